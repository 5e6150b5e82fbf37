"""The error that comes from writing the orbit in few numbers.

Both bases leave out one flow: what the next mode would feed back into the last one, or the callers
who find a counted orbit full. That flow is estimated, put through the factors of the solve, and the
change that it makes in the measures is the error to first order. The safety factors are held
against true errors by ``sweeps/accuracy.py``.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.accuracy.errors import distance
from qbdjax.core.blocks.assembly import Blocks
from qbdjax.core.blocks.bases import mode_scales
from qbdjax.core.blocks.window import FLOOR
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import Chain, Measures, measure
from qbdjax.core.methods import Method, Paper, Spectral
from qbdjax.core.recursion.linalg import over_levels, pick, shift
from qbdjax.core.recursion.stationary import Solver, substitute

_ROUNDING = 4e-14


def orbit_error(
    method: Method,
    blocks: Blocks,
    solver: Solver,
    chain: Chain,
    values: Measures,
    chain_of: Callable[[Array], Chain],
) -> Array:
    """The estimate. ``chain_of`` builds the chain of other rows x, without the paper's tail."""
    center = chain.center

    def change(source: Array) -> Array:
        rows = solver.rows - substitute(blocks, solver.factors, source)
        changed = measure(chain_of(rows * solver.scales[:, None]))
        return distance(center.service_rate, changed, values)

    if solver.rows.shape[1] == 1 or method == Spectral(2):
        error = _crude(center, blocks, chain)
    elif isinstance(method, Spectral):
        error = _missing_mode(center, blocks, solver, change) + _rounding(blocks, chain, values)
    else:
        error = _overflow(center, blocks, solver, change, isinstance(method, Paper))
    return error + _ROUNDING


def _inflow(center: CallCenter, blocks: Blocks, chain: Chain) -> Array:
    """The flow into the orbit, counting blocked callers who stay in it."""
    top = over_levels(jnp.where(blocks.levels.is_top, chain.attempts, 0.0))
    return over_levels(chain.probability * blocks.levels.rejoin) + blocks.retries * top


def _crude(center: CallCenter, blocks: Blocks, chain: Chain) -> Array:
    """With so few numbers, only an orbit that is all but empty can be vouched for."""
    drain = jnp.minimum(center.retrial_rate, center.arrival_rate)
    return jnp.minimum(_inflow(center, blocks, chain) / (drain * FLOOR), 1.0)


def _rounding(blocks: Blocks, chain: Chain, values: Measures) -> Array:
    """A tiny, slow orbit is a difference of large flows: see how well it balances its inflow."""
    center, levels = chain.center, blocks.levels
    lumped = levels.is_top & (chain.queue > jnp.maximum(levels.number - center.agents[None], 0))
    gap = _inflow(center, blocks, chain) / center.retrial_rate - values.mean_orbit
    return jnp.where(lumped.any(0), 0.0, 2 * jnp.abs(gap) / (jnp.abs(values.mean_orbit) + FLOOR))


def _missing_mode(
    center: CallCenter, blocks: Blocks, solver: Solver, change: Callable[[Array], Array]
) -> Array:
    """The last two modes stand in for the next one, which retrials would carry up a level."""
    assert blocks.weight is not None
    rows, size = solver.rows, solver.rows.shape[1]
    coupling = center.retrial_rate * size * mode_scales(size, *blocks.weight)[-1]
    is_last = (jnp.arange(size) == size - 1)[None, :, None]

    def change_by(mode: Array) -> Array:
        flow = shift(mode, 1, 0) / solver.factors.ratios - jnp.where(blocks.levels.is_open, mode, 0)
        return change(jnp.where(is_last, (coupling[None] * flow)[:, None], 0.0))

    before, last = lax.map(lambda n: change_by(pick(rows, n, 1)), jnp.arange(size - 2, size))
    sizes = over_levels(jnp.abs(rows[:, -4:] * solver.scales[:, None]))
    decay = jnp.sqrt(sizes[-2:].sum(0) / (sizes[:2].sum(0) + 1e-300))
    decay = jnp.clip(decay, 0.4, 0.95)
    return 3 * decay / (1 - decay) * jnp.maximum(last, decay * before)


def _overflow(
    center: CallCenter,
    blocks: Blocks,
    solver: Solver,
    change: Callable[[Array], Array],
    stays_at_level: bool,
) -> Array:
    """Each caller who finds the orbit full is put in its last place, as if that were free."""
    levels, rows = blocks.levels, solver.rows
    size, edge = rows.shape[1], rows[:, -1]
    rejoining = edge * levels.rejoin
    blocked = jnp.where(levels.is_top, edge * (blocks.retries * center.arrival_rate)[None], 0.0)
    landing = shift(rejoining * solver.factors.ratios, -1, 0) + blocked
    leaving = rejoining + blocked if stays_at_level else landing
    place = jnp.arange(size)[None, :, None]
    source = jnp.where(place == size - 1, landing[:, None], 0.0)
    source -= jnp.where(place == size - 2, leaving[:, None], 0.0)
    source = jnp.where(place == 0, -rejoining[:, None] if stays_at_level else 0.0, source)

    last, both = over_levels(rows[:, -2:] * solver.scales[:, None])[::-1]
    # The last place is found by subtraction, so a mass below rounding says nothing of the decay.
    decay = jnp.where(last > 1e-15, jnp.clip(last / jnp.maximum(both - last, 1e-300), 0, 0.99), 0.5)
    return 2 * change(source) / (1 - decay) ** 2
