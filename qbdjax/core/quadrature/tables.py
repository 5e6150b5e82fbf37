"""Wait tables: the fate of a caller by the length of the queue that they find."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.integrals import (
    BLOCK,
    FINE,
    GaussRule,
    Integrals,
    integrate_block,
    panel_edges,
)
from qbdjax.core.steady.tiles import map_tiles, tile_size

COLUMNS = 4  # the fields of a table that have a value for each queue length
# In service times: so long that only those who never hang up are still on hold.
FOREVER = 1e9


class WaitTable(NamedTuple):
    """For a caller who finds all agents busy and n others on hold, along the last axis."""

    next_rate: Array  # γ with n + 1 on hold
    answered_within: Array  # the chance of an answer within the threshold
    answered_wait: Array  # E[wait; answered]
    hangs_up_within: Array  # the chance of hanging up within the threshold
    error_estimate: Array  # relative, of the whole table
    never_hangs_up: Array  # S(∞)


def _one_table(law: Patience, zeta: Array, parts: Integrals, places: int) -> WaitTable:
    sums = jax.tree.map(lambda x: x.ravel()[:places], parts)
    whole = sums.hangs_up + sums.answered
    valid = jnp.all(jnp.array([rule.holds for rule in law.rules()] or [True])) & (zeta > 0)
    return WaitTable(
        jnp.where(valid, zeta * sums.hangs_up / sums.answered, jnp.nan),
        jnp.where(valid, sums.answered_in_time / whole, jnp.nan),
        jnp.where(valid, sums.wait_if_answered / whole, jnp.nan),
        jnp.where(valid, sums.hangs_up_in_time / whole, jnp.nan),
        sums.error.max(),
        law.never_hangs_up(),
    )


def _closed_table(
    law: Patience, service_rate: Array, threshold: Array, first: Array, table: WaitTable
) -> WaitTable:
    """With no agents, each caller on hold hangs up at the rate 1/(mean patience).

    If some never hang up, the rates are those of agents who answer one call in `FOREVER`.
    """
    scale, none = jax.lax.stop_gradient(1 / service_rate), jnp.zeros_like(table.next_rate)
    waiting = jnp.where(table.never_hangs_up > 0, 1.0, first + jnp.arange(1.0, len(none) + 1))
    rate = waiting * law.cdf(FOREVER * scale) / law.integral(FOREVER * scale)
    early = law.cdf(jnp.clip(threshold, 1e-30 * scale, FOREVER * scale))
    return WaitTable(rate, none, none, none + early, none[0], table.never_hangs_up)


def wait_tile(
    law: Patience,
    zeta: Array,
    threshold: Array,
    first: Array,
    closed: Array | None = None,
    *,
    places: int,
    rule: GaussRule,
) -> WaitTable:
    """One tile of `wait_table`."""
    blocks = -(-places // BLOCK)
    count = -(-places // blocks)
    ready = jax.vmap(lambda one, z: one.prepared(1 / z))(law, zeta)

    def block(start: Array) -> Integrals:
        edges = panel_edges(ready, zeta, start, count, rule.depth)
        integrate = partial(integrate_block, count=count, rule=rule)
        return jax.vmap(integrate)(ready, zeta, threshold, start, *edges)

    starts = first[None] + count * jnp.arange(blocks, dtype=float)[:, None]
    parts = jax.vmap(block, out_axes=1)(starts)
    table = jax.vmap(partial(_one_table, places=places))(law, zeta, parts)
    if closed is None:
        return table
    limits = jax.vmap(_closed_table)(ready, zeta, threshold, first, table)
    return jax.tree.map(lambda a, b: jax.vmap(jnp.where)(closed, a, b), limits, table)


@partial(jax.jit, static_argnames=("places", "rule"))
def wait_table(
    law: Patience,
    zeta: Array,
    threshold: Array,
    first: Array,
    places: int,
    rule: GaussRule = FINE,
    closed: Array | None = None,
) -> WaitTable:
    """The table for n = ``first``, ... of each point. Every array has its points first.

    A point that is ``closed`` has no agents, and its ``zeta`` is the service rate of one.
    """
    tables = partial(wait_tile, places=places, rule=rule)
    knots = jax.eval_shape(jax.vmap(lambda one, z: one.prepared(1 / z).knots()), law, zeta).shape[1]
    nodes = rule.order * (20 + knots) * -(-places // BLOCK)
    return map_tiles(
        tables, tile_size(400 * nodes), law, zeta, threshold, first, closed, floats=64 * nodes
    )
