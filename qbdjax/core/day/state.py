"""The state between two intervals, and what a change of agents does to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.orbit import Orbit, Weight
from qbdjax.core.day.rates import absent
from qbdjax.core.recursion.linalg import over_levels

# When a fraction of an agent leaves a full centre, the queue may outgrow its room by a few places.
OVERFLOW = 4


class Truncation(NamedTuple):
    """The worst truncation error so far by cause, in the terms of the tolerance.

    The error of the orbit's modes is not among them: it takes a second solve with fewer.
    """

    levels: Array  # the window is too short
    places: Array  # the queue outgrows the wait table
    steps: Array  # the degree is too low for the steps; infinite if the steps broke down


class State(NamedTuple):
    """The distribution of a flat batch at one moment. The batch is the last axis of every array."""

    rows: Array  # (levels, orbit size, batch)
    weight: Weight  # about which the orbit is expanded
    low: Array  # the level of the first row
    agents: Array
    truncation: Truncation


def empty_state(orbit: Orbit, levels: int, batch: int) -> State:
    """Nobody present, nobody in the orbit, and no agents yet."""
    none = jnp.zeros(batch)
    rows = jnp.zeros((levels, orbit.size, batch)).at[0, 0].set(1.0)
    return State(rows, Weight(none, none), none, none, Truncation(none, none, none))


def level_numbers(state: State) -> Array:
    return state.low[None] + jnp.arange(len(state.rows), dtype=float)[:, None]


def moved(rows: Array, rise: Array) -> Array:
    """The rows in a window that starts higher by ``rise``, which differs from point to point."""
    source = jnp.arange(len(rows), dtype=float)[:, None] + rise[None]
    index = jnp.clip(source, 0, len(rows) - 1)
    found = jnp.take_along_axis(rows, index.astype(jnp.int32)[:, None], 0, mode="clip")
    return jnp.where((index == source)[:, None], found, 0.0)


def _shifted(rows: Array, by: int) -> Array:
    """`linalg.shift` along the levels, as a gather, which XLA vectorises."""
    source = np.arange(len(rows)) - by
    index = source.clip(0, len(rows) - 1)
    return rows.at[index].get(mode="promise_in_bounds") * (index == source)[:, None, None]


def means(state: State, orbit: Orbit) -> tuple[Array, Array]:
    """The mean level, and the mean number of callers in the orbit."""
    probability, returning = orbit.moments(state.rows, state.weight)
    return over_levels(probability * level_numbers(state)), over_levels(returning)


def change_agents(
    state: State, center: CallCenter, orbit: Orbit, most_leaving: int | None = None
) -> State:
    """The state once ``center.agents`` are on duty.

    Agents who come change nothing. Those who leave go one by one, each any of those on duty, and
    finish their call outside the chain; a last fraction f of an agent leaves with the chance f.
    Reverse-mode derivatives need the static bound ``most_leaving``.
    """
    before, after = absent(state.agents), absent(center.agents)
    state = _after_leaving(state._replace(low=state.low - before), center, orbit, most_leaving)
    low = lax.stop_gradient(jnp.round(state.low + before))

    # The levels now stand for other numbers of callers. Each number is shared between the two
    # nearest levels, so as to keep its mean. Level 0 is the empty centre, whatever the fraction.
    row, move = jnp.arange(len(state.rows))[:, None], (after - before)[None]
    move = jnp.where((row == 0) & (low == 0)[None], after[None], move)
    rises, falls = jnp.where(move > 0, move, 0.0), jnp.where(move > 0, 0.0, -move)
    up = state.rows * jnp.where(row < len(row) - 1, rises, 0.0)[:, None]
    down = state.rows * jnp.where(row > 0, falls, 0.0)[:, None]
    rows = state.rows - up - down + _shifted(up, 1) + _shifted(down, -1)
    return state._replace(rows=rows, low=low)


def _after_leaving(
    state: State, center: CallCenter, orbit: Orbit, most_leaving: int | None
) -> State:
    """Here the levels are numbers of callers, whole or not."""
    levels = len(state.rows)
    row = jnp.arange(levels, dtype=float)[:, None]
    leaving = state.agents - center.agents
    # The window slides down with the mass: in step with the share of agents who are in a call.
    probability, _ = orbit.moments(lax.stop_gradient(state.rows), state.weight)
    on_duty = lax.stop_gradient(state.agents)
    in_call = over_levels(probability * jnp.minimum(level_numbers(state), on_duty[None]))
    pace = in_call / jnp.maximum(on_duty, 1e-9)

    def one_leaves(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        gone, rows, low, lost = carry
        left = leaving - gone
        amount = jnp.where(left >= 1, 1.0, jnp.where(left > 0, left, 0.0))
        present = jnp.where(left > 0, state.agents - gone, 1.0)[None]
        number = jnp.where(low[None] + row > 0, low[None] + row, 0.0)
        chance = amount[None] * jnp.where(number < present, number / present, 1.0)
        slides = (left > 0) & (low > 0) & (state.low - low + 0.5 < pace * (gone + 1))
        falls = rows * chance[:, None]
        stays = rows - falls
        falls += center.feedback_prob[None, None] * orbit.joined(falls, state.weight)
        rows = jnp.where(
            slides[None, None], _shifted(stays, 1) + falls, stays + _shifted(falls, -1)
        )
        dropped = jnp.where(slides[None], stays[-1], falls[0])
        lost += jnp.abs(orbit.moments(lax.stop_gradient(dropped[None]), state.weight)[0][0])
        return gone + 1, rows, low - slides, lost

    def unfinished(carry: tuple[Array, ...]) -> Array:
        return (leaving > carry[0]).any()

    def if_unfinished(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        return lax.cond(unfinished(carry), jax.checkpoint(one_leaves), lambda same: same, carry)

    carry: tuple[Array, ...] = (jnp.zeros(()), state.rows, state.low, jnp.zeros_like(state.low))
    if most_leaving is None:
        carry = lax.while_loop(unfinished, one_leaves, carry)
    elif most_leaving:
        carry = lax.fori_loop(0, most_leaving, if_unfinished, carry)
    gone, rows, low, lost = carry
    lost = jnp.where(leaving > gone, jnp.inf, lost * levels)
    truncation = state.truncation._replace(levels=jnp.maximum(state.truncation.levels, lost))
    return State(rows, state.weight, low, center.agents, truncation)
