"""Abandonment rates and waits by queue length (Movaghar, Queueing Systems 29, 1998)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.inputs import as_float, flatten_law, law_shape
from qbdjax.core.parameters import Value
from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.integrals import BLOCK, FINE, GaussRule, integrate_block
from qbdjax.core.steady.tiles import map_tiles, tile_size


class WaitingTimes(NamedTuple):
    """The fate of a caller who finds all agents busy and n others on hold, along the last axis.

    ``next_rate`` is γ with n + 1 on hold; the caller hangs up with chance γ/(γ + sμ).
    ``answered_within`` is P(answered within the threshold), and ``answered_wait`` is
    E[wait; answered]. ``error_estimate`` (relative) and ``never_hangs_up`` have no such axis.
    """

    next_rate: Array
    answered_within: Array
    answered_wait: Array
    error_estimate: Array
    never_hangs_up: Array


def _one_table(
    law: Patience, zeta: Array, threshold: Array, first: Array, *, places: int, rule: GaussRule
) -> WaitingTimes:
    blocks = -(-places // BLOCK)
    count = -(-places // blocks)
    ready = law.prepared(1 / zeta)
    starts = first + count * jnp.arange(blocks, dtype=float)
    parts = jax.vmap(lambda n: integrate_block(ready, zeta, threshold, n, count, rule))(starts)
    sums = jax.tree.map(lambda x: x.ravel()[:places], parts)
    whole = sums.hangs_up + sums.answered
    valid = jnp.all(jnp.array([rule.holds for rule in law.rules()] or [True])) & (zeta > 0)
    return WaitingTimes(
        jnp.where(valid, zeta * sums.hangs_up / sums.answered, jnp.nan),
        jnp.where(valid, sums.answered_in_time / whole, jnp.nan),
        jnp.where(valid, sums.wait_if_answered / whole, jnp.nan),
        sums.error.max(),
        law.never_hangs_up(),
    )


def wait_tile(
    law: Patience, zeta: Array, threshold: Array, first: Array, *, places: int, rule: GaussRule
) -> WaitingTimes:
    """One tile of `wait_table`."""
    return jax.vmap(partial(_one_table, places=places, rule=rule))(law, zeta, threshold, first)


@partial(jax.jit, static_argnames=("places", "rule"))
def wait_table(
    law: Patience, zeta: Array, threshold: Array, first: Array, places: int, rule: GaussRule = FINE
) -> WaitingTimes:
    """The table for n = ``first``, ... of each point. Every array has its points first."""
    tables = partial(wait_tile, places=places, rule=rule)
    knots = jax.eval_shape(jax.vmap(lambda one, z: one.prepared(1 / z).knots()), law, zeta).shape[1]
    nodes = rule.order * (20 + knots) * -(-places // BLOCK)
    return map_tiles(tables, tile_size(400 * nodes), law, zeta, threshold, first)


@jax.jit(static_argnames=("places",))
def _from_empty(law: Patience, zeta: Array, threshold: Array, *, places: int) -> WaitingTimes:
    return wait_table(law, zeta, threshold, jnp.zeros_like(zeta), places)


def waiting_times(
    patience: Patience, total_service_rate: Value, answer_within: Value, places: int
) -> WaitingTimes:
    """What awaits a caller who finds n = 0, ..., ``places`` − 1 others on hold.

    ``total_service_rate`` is agents × service rate, and ``places`` is static. Array arguments
    broadcast, and n is the last axis of the result. Invalid parameters give NaN.
    """
    law = patience.as_arrays(as_float)
    zeta, threshold = as_float(total_service_rate), as_float(answer_within)
    shape = jnp.broadcast_shapes(law_shape(law), zeta.shape, threshold.shape)
    zeta, threshold = (jnp.broadcast_to(x, shape).ravel() for x in (zeta, threshold))
    table = _from_empty(flatten_law(law, shape), zeta, threshold, places=max(places, 1))
    return jax.tree.map(
        lambda x: x[:, :places].reshape(*shape, places) if x.ndim > 1 else x.reshape(shape), table
    )


def abandonment_rates(patience: Patience, total_service_rate: Value, places: int) -> Array:
    """γ with n = 0, ..., ``places`` callers on hold, along the last axis; γ is 0 at n = 0."""
    rates = waiting_times(patience, total_service_rate, 0.0, places).next_rate
    return jnp.concatenate([jnp.zeros((*rates.shape[:-1], 1)), rates], axis=-1)
