"""What happens at each level of a window: the rates down, and the fate of a caller who arrives."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks.window import Window, first_place
from qbdjax.core.center import CallCenter
from qbdjax.core.quadrature.tables import WaitTable
from qbdjax.core.recursion.linalg import over_levels


class Levels(NamedTuple):
    """Arrays of shape (levels, batch), from the window's lowest level up.

    A window that is shorter than the arrays is followed by rows that the chain never reaches.
    """

    number: Array  # i, the callers present
    leave: Array  # bᵢ: the rate down at which the caller is gone for good
    rejoin: Array  # eᵢ: the rate down at which the caller joins the orbit
    is_open: Array  # the chain can go up from here
    is_top: Array
    height: Array  # (batch,): the levels in the window
    hangs_up: Array  # of a caller who gets a line here: the chance of hanging up,
    answered_within: Array  # the chance of an answer within the threshold,
    answered_wait: Array  # E[wait; answered],
    hangs_up_within: Array  # and the chance of hanging up within the threshold


def tabulate(
    center: CallCenter, window: Window, table: WaitTable, count: int, start: Array | None = None
) -> Levels:
    """The ``count`` levels from the bottom of each point's window.

    The table has a row for each point, from its `first_place` on. Points may instead share one
    flat table, in which that place is at the index ``start``.
    """
    s, mu = center.agents[None], center.service_rate[None]
    beta, delta = center.feedback_prob[None], center.redial_prob[None]
    row = jnp.arange(count, dtype=float)[:, None]
    unclipped = window.low[None] + row
    number = jnp.minimum(unclipped, window.high[None])
    # From one level lower: γ belongs to the queue that the last caller found.
    lower = window.low[None] + jnp.arange(-1, count, dtype=float)[:, None]
    place = jnp.minimum(lower, window.high[None]) - s - first_place(center, window)[None]

    if start is None:
        start = jnp.arange(len(center.agents)) * table.next_rate.shape[1]

    def look_up(column: Array, otherwise: float) -> Array:
        index = (start[None] + jnp.clip(place, 0, column.shape[-1] - 1)).astype(jnp.int32)
        return jnp.where(place >= 0, column.ravel().at[index].get(mode="clip"), otherwise)

    rates = look_up(table.next_rate, 0.0)
    gamma, next_gamma = rates[:-1], rates[1:]
    served = jnp.minimum(number, s) * mu
    # Nobody goes down from the bottom of the window.
    above_bottom = jnp.where(row > 0, 1.0, 0.0)
    return Levels(
        number=number,
        leave=above_bottom * ((1 - beta) * served + (1 - delta) * gamma),
        rejoin=above_bottom * (beta * served + delta * gamma),
        is_open=unclipped < window.high[None],
        is_top=unclipped == window.high[None],
        height=jnp.minimum(window.high - window.low + 1, count),
        hangs_up=next_gamma / (next_gamma + s * mu),
        answered_within=look_up(table.answered_within, 1.0)[1:],
        answered_wait=look_up(table.answered_wait, 0.0)[1:],
        hangs_up_within=look_up(table.hangs_up_within, 0.0)[1:],
    )


def at_top(levels: Levels, values: Array) -> Array:
    """Each point's value at the top of its window."""
    return over_levels(jnp.where(levels.is_top, values, 0.0))
