"""The solver on a flat batch of points whose window and wait table are known."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.accuracy import errors as accuracy
from qbdjax.core.accuracy.errors import Errors
from qbdjax.core.accuracy.orbit_error import orbit_error
from qbdjax.core.blocks.assembly import Blocks, assemble
from qbdjax.core.blocks.bases import Weight
from qbdjax.core.blocks.levels import Levels, at_top, tabulate
from qbdjax.core.blocks.orbit_size import choose_weight
from qbdjax.core.blocks.paper_tail import diverges, tail_rates
from qbdjax.core.blocks.window import Window, is_geometric
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import MEASURES, Chain, Measures, counted_fraction, measure
from qbdjax.core.methods import Method, Paper, Spectral, block_size
from qbdjax.core.quadrature.tables import WaitTable
from qbdjax.core.recursion.forward import forward_rows
from qbdjax.core.recursion.stationary import Steady, stationary
from qbdjax.core.steady.chain import build_chain
from qbdjax.core.steady.tiles import map_tiles, tile_size

# An idle centre is solved at this load, where every ratio is at its limit, slope included.
_EPSILON = 1e-30


class Estimated(NamedTuple):
    measures: Measures
    errors: Errors
    unstable: Array
    weight: Weight  # about the law of the orbit
    counted: Array  # see `counted_fraction`


def regular(center: CallCenter) -> CallCenter:
    """The centre with the zeros replaced that would make a block singular."""
    lam, mu = center.arrival_rate, center.service_rate
    return dataclasses.replace(
        center,
        arrival_rate=lam + lax.stop_gradient(jnp.maximum(_EPSILON * mu - lam, 0)),
        retrial_rate=jnp.where(center.retrial_rate > 0, center.retrial_rate, mu),
    )


def blocks_of(center: CallCenter, method: Method, window: Window, levels: Levels) -> Blocks:
    """The blocks of a `regular` centre, a spectral basis being centred on its orbit."""
    if not isinstance(method, Spectral):
        return assemble(center, method, window, levels, None)
    weight = choose_weight(center, window, levels, method.modes)
    return assemble(center, method, window, levels, weight)


def _is_unstable(
    center: CallCenter, method: Method, blocks: Blocks, never_hangs_up: Array
) -> Array:
    """With a full centre and a large orbit, callers must leave for good faster than they come."""
    lam, levels = center.arrival_rate, blocks.levels
    is_full = at_top(levels, levels.number) == center.capacity
    jammed = is_full & (center.retrial_prob == 1) & (lam >= at_top(levels, levels.leave))
    # In an endless queue, (1 − p)/p callers hang up for each one served, p being S(∞).
    p, zeta = never_hangs_up, center.agents * center.service_rate
    leaving = zeta * (
        (1 - center.feedback_prob) * jnp.where(center.redial_prob < 1, p, 1.0)
        + (1 - center.redial_prob) * (1 - p)
    )
    endless = (center.capacity == jnp.inf) & (
        lam * jnp.where(center.redial_prob < 1, p, 1.0) >= leaving
    )
    unstable = jammed | endless
    return (
        unstable | diverges(*tail_rates(center, levels)) if isinstance(method, Paper) else unstable
    )


def _finish(center: CallCenter, values: Measures) -> Measures:
    """Exact limits at λ = 0, and no rounding past 0 or 1. Derivatives pass through."""

    def settle(value: Array, name: str) -> Array:
        declared = MEASURES[name]
        settled = jnp.clip(value, 0, 1 if declared.is_share else None)
        settled = jnp.where(center.arrival_rate == 0, declared.when_idle, settled)
        return lax.stop_gradient(settled) + (value - lax.stop_gradient(value))

    return Measures(*map(settle, values, MEASURES))


def solve_rows(
    given: CallCenter,
    window: Window,
    table: WaitTable,
    start: Array | None = None,
    *,
    method: Method,
    levels: int,
) -> tuple[Estimated, Blocks, Array]:
    """One tile of `solve_window`, with its blocks and its rows xᵢ.

    See `tabulate` for ``start``.
    """
    center = regular(given)
    geometric = is_geometric(center, table.never_hangs_up) & (window.high == center.agents)
    blocks = blocks_of(center, method, window, tabulate(center, window, table, levels, start))
    x, steady = stationary(blocks.balance())
    chain, share = build_chain(center, method, blocks, x, geometric)
    values = measure(chain)
    errors = _estimate_errors(
        method, *lax.stop_gradient((blocks, steady, chain, values, table)), geometric
    )
    if isinstance(method, Paper) and method.recursion == "forward":
        stable, x = values, forward_rows(blocks)
        chain, share = build_chain(center, method, blocks, x, geometric)
        values = measure(chain)
        lost = lax.stop_gradient(accuracy.distance(center.service_rate, values, stable))
        # Single probabilities lose more digits than the measures, which average them.
        errors = errors._replace(orbit=errors.orbit + 1000 * lost)
    broken = ~jnp.isfinite(sum(values) + errors.orbit)
    errors = Errors(
        jnp.where(broken, jnp.inf, errors.orbit),
        *(jnp.nan_to_num(e, nan=jnp.inf) for e in errors[1:]),
    )
    unstable = _is_unstable(center, method, blocks, table.never_hangs_up)
    weight = blocks.weight or Weight(values.mean_orbit, jnp.zeros_like(values.mean_orbit))
    unstable &= given.arrival_rate > 0
    solved = Estimated(_finish(given, values), errors, unstable, weight, counted_fraction(chain))
    return solved, blocks, x * share[None, None]


def solve_tile(*points: Any, method: Method, levels: int) -> Estimated:
    """`solve_rows`, for callers who want the measures alone."""
    return solve_rows(*points, method=method, levels=levels)[0]


def _estimate_errors(
    method: Method,
    blocks: Blocks,
    steady: Steady,
    chain: Chain,
    values: Measures,
    table: WaitTable,
    geometric: Array,
) -> Errors:
    center, levels = chain.center, blocks.levels
    return Errors(
        orbit_error(
            method,
            blocks,
            steady,
            chain,
            values,
            lambda x: build_chain(center, None, blocks, x, geometric)[0],
        ),
        *accuracy.window_errors(center, levels, chain, values, geometric),
        accuracy.quadrature_error(table.error_estimate, values),
    )


def floats_per_point(method: Method, levels: int) -> tuple[int, int]:
    """What a solve stores and what it works on at a time, as `tile_size` counts them."""
    size = block_size(method)
    return levels * size**2, (size + min(levels, 128) // 64) ** 2


def solve_window(
    center: CallCenter,
    window: Window,
    table: WaitTable,
    method: Method,
    levels: int,
    tile: int | None = None,
) -> Estimated:
    """Solve valid points on windows of at most ``levels`` levels. Points are the first axis."""
    tile = tile or tile_size(*floats_per_point(method, levels))
    floats = levels * (block_size(method) + 4) * (block_size(method) + 2)  # as XLA counts for a GPU
    solve = partial(solve_tile, method=method, levels=levels)
    return map_tiles(solve, tile, center, window, table, floats=floats)
