"""The error that comes from writing the orbit in few numbers.

Both bases leave out one flow: what the next mode would feed back into the last one, or the callers
who find a counted orbit full. That flow is estimated, put through the factors of the solve, and the
change that it makes in the measures is the error to first order. The safety factors are held
against true errors by ``sweeps/accuracy.py``.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from qbdjax.core.accuracy.errors import distance
from qbdjax.core.blocks.assembly import Blocks
from qbdjax.core.blocks.bases import meixner
from qbdjax.core.blocks.window import FLOOR
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import Chain, Measures, measure
from qbdjax.core.methods import Method, Paper, Spectral
from qbdjax.core.recursion.linalg import over_levels, shift, total
from qbdjax.core.recursion.operations import factor, substitute
from qbdjax.core.recursion.stationary import Steady

_ROUNDING = 4e-14
_LARGE = 32  # numbers for the orbit

# From a source in the rows' equations to the change in the measures, and in the levels' masses.
_Effect = Callable[[Array], tuple[Array, Array]]


def orbit_error(
    method: Method,
    blocks: Blocks,
    steady: Steady,
    chain: Chain,
    values: Measures,
    chain_of: Callable[[Array], Chain],
) -> Array:
    """The estimate. ``chain_of`` builds the chain of other rows x, without the paper's tail."""
    center, rows = chain.center, steady.rows

    def effect(source: Array, before: Measures = values) -> tuple[Array, Array]:
        change = steady.response(source)
        change -= rows * over_levels(change[:, 0])[None, None]
        in_levels = over_levels((change[:, 0] / (jnp.abs(rows[:, 0]) + FLOOR)) ** 2)
        changed = measure(chain_of(rows + change))
        return distance(center.service_rate, changed, before), jnp.sqrt(in_levels)

    if rows.shape[1] == 1 or method == Spectral(2):
        error = _crude(center, blocks, chain)
    elif isinstance(method, Spectral):
        # First order says too little where modes converge slowly: where callers dial many times
        # for a line, and where so many modes are needed at all.
        dialled = jnp.maximum(jnp.abs(values.attempt_rate / values.offered_rate), 1)
        safety = dialled * (method.modes / 16 if method.modes >= _LARGE else 1)
        error = safety * _missing_modes(blocks, rows, effect) + _rounding(blocks, chain, values)
    else:
        error = _overflow(center, blocks, rows, effect, isinstance(method, Paper))
    if rows.shape[1] >= _LARGE:
        # Large blocks lose digits of small measures. What the rows leave unbalanced shows how many.
        unbalanced = steady.balance.after(rows).at[0, 0].set(0.0)
        error += 3 * effect(unbalanced, measure(chain_of(rows)))[0]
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


def _rows_of(numbers: dict[int, Array], size: int) -> Array:
    """Rows of ``size`` numbers, which are 0 but for those given."""
    place = jnp.arange(size)[None, :, None]
    return total([jnp.where(place == n, values[:, None], 0.0) for n, values in numbers.items()])


def _missing_modes(blocks: Blocks, rows: Array, effect: _Effect) -> Array:
    """The next two modes are solved for, together with the last two, on which they act back."""
    assert blocks.weight is not None
    size = rows.shape[1]
    edge = blocks._replace(basis=meixner(4, *blocks.weight, first=size - 2)).generator()
    before, last = rows[:, -2], rows[:, -1]
    truncated = {
        2: edge.between(before, 0, 2) + edge.between(last, 1, 2),
        3: edge.between(last, 1, 3),
    }
    missing = -substitute(edge, factor(edge), _rows_of(truncated, 4))[:, 2]
    in_measures, in_levels = effect(_rows_of({size - 1: edge.between(missing, 2, 1)}, size))
    # The levels' masses guard against a change in the measures that passes through 0 by chance.
    return 2 * in_measures + jnp.minimum(0.2 * in_levels, 20 * in_measures)


def _overflow(
    center: CallCenter, blocks: Blocks, rows: Array, effect: _Effect, stays_at_level: bool
) -> Array:
    """Each caller who finds the orbit full is put in its last place, as if that were free."""
    levels = blocks.levels
    size, edge = rows.shape[1], rows[:, -1]
    rejoining = edge * levels.rejoin
    blocked = jnp.where(levels.is_top, edge * (blocks.retries * center.arrival_rate)[None], 0.0)
    landing = shift(rejoining, -1, 0) + blocked
    leaving = rejoining + blocked if stays_at_level else landing
    place = jnp.arange(size)[None, :, None]
    source = jnp.where(place == size - 1, landing[:, None], 0.0)
    source -= jnp.where(place == size - 2, leaving[:, None], 0.0)
    source = jnp.where(place == 0, -rejoining[:, None] if stays_at_level else 0.0, source)

    last, both = over_levels(rows[:, -2:])[::-1]
    # The last place is found by subtraction, so a mass below rounding says nothing of the decay.
    decay = jnp.where(last > 1e-15, jnp.clip(last / jnp.maximum(both - last, 1e-300), 0, 0.99), 0.5)
    return 2 * effect(source)[0] / (1 - decay) ** 2
