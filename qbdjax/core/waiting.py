"""Abandonment rates and waits by queue length (Movaghar, Queueing Systems 29, 1998)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.inputs import as_float, flatten_law, law_shape
from qbdjax.core.parameters import Value
from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.tables import wait_table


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


@jax.jit(static_argnames=("places",))
def _from_empty(law: Patience, zeta: Array, threshold: Array, *, places: int) -> WaitingTimes:
    table = wait_table(law, zeta, threshold, jnp.zeros_like(zeta), places)
    return WaitingTimes(*(getattr(table, name) for name in WaitingTimes._fields))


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
