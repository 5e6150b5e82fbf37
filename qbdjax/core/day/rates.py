"""What happens at each level of a window, for any number of agents from 0 up, whole or not.

With s agents the chain has ⌈s⌉, and its level i > 0 stands for i − (⌈s⌉ − s) callers. All agents
are then busy at a whole level, as in the usual extension of Erlang's formulas, and the places in
the queue stay whole. Levels of whole callers would put a kink in the measures at each whole s,
which stalls a fit and makes its standard errors too small.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.center import CallCenter
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.tables import FOREVER, WaitTable


class Waits(NamedTuple):
    """Wait tables end to end, each from an empty queue on. Points may share one.

    ``columns`` are those of `WaitTable`, for the total service rate of the point's interval. The
    queue is cut off at ``places`` − 1 callers, so a limited room needs its size plus one.
    """

    columns: Array  # (COLUMNS, all places)
    start: Array  # (batch,): where each point's table begins
    places: Value  # its length: one number, or one for each point


class Rates(NamedTuple):
    """Arrays of shape (levels, batch), from the window's lowest level up."""

    busy: Array
    queue: Array
    down: Array  # bᵢ + eᵢ
    rejoin: Array  # eᵢ
    has_line: Array  # the chance that an attempt gets a line,
    up: Array  # and the same but for 0 at the top of the window
    waits: Array  # of a caller who gets a line: the chance of waiting,
    hangs_up: Array  # and the columns of `Chain`
    answered_within: Array
    answered_wait: Array
    hangs_up_within: Array


def look_up(waits: Waits, name: str, place: Array, otherwise: float = 0.0) -> Array:
    """A column at whole places of shape (rows, batch), and ``otherwise`` where an agent is free."""
    last = jnp.broadcast_to(waits.places - 1, waits.start.shape)
    index = (waits.start[None] + jnp.clip(place, 0, last[None])).astype(jnp.int32)
    column = waits.columns[WaitTable._fields.index(name)]
    return jnp.where(place >= 0, column.at[index].get(mode="clip"), otherwise)


def absent(agents: Array) -> Array:
    """The fraction of an agent who is not there, and holds that fraction of a level."""
    return jnp.ceil(agents) - agents


def full_level(center: CallCenter) -> Array:
    """The level at which no line is free. Below a fractional one, a line is free by chance."""
    level = center.capacity + absent(center.agents)
    rounding = jax.lax.stop_gradient(jnp.round(level) - level)
    return level + jnp.where(jnp.abs(rounding) < 1e-9, rounding, 0.0)


def level_rates(center: CallCenter, waits: Waits, low: Array, high: Array, levels: int) -> Rates:
    s, k, mu = center.agents[None], full_level(center)[None], center.service_rate[None]
    row = jnp.arange(levels, dtype=float)[:, None]
    number = low[None] + row
    place = number - jnp.ceil(s)

    gamma = look_up(waits, "next_rate", jnp.concatenate([place[:1] - 1, place]))
    outflow = gamma[1:] + jnp.where(s > 0, s, 1 / FOREVER) * mu
    busy = jnp.where(number > 0, s + jnp.minimum(place, 0), 0.0)
    served, hung_up = (jnp.where(row > 0, flow, 0.0) for flow in (busy * mu, gamma[:-1]))
    has_line = jnp.where(number + 1 < k, 1.0, jnp.where(number < k, k - number, 0.0))
    return Rates(
        busy=busy,
        queue=jnp.maximum(place, 0),
        down=served + hung_up,
        rejoin=center.feedback_prob[None] * served + center.redial_prob[None] * hung_up,
        has_line=has_line,
        up=jnp.where(number < high[None], has_line, 0.0),
        waits=jnp.where(place >= 0, 1.0, 0.0),
        hangs_up=gamma[1:] / outflow,
        answered_within=look_up(waits, "answered_within", place, 1.0),
        answered_wait=look_up(waits, "answered_wait", place),
        hangs_up_within=look_up(waits, "hangs_up_within", place),
    )
