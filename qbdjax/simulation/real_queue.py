"""The real queue, one attempt at a time, with a deadline per caller.

Service is first come, first served, so later calls cannot change an attempt's fate. It is settled
on arrival: the caller is answered when the first agent comes free, unless their patience ends
sooner, and the time of any further call is booked at once. Random numbers come in as arguments.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.parameters import Value

OUTCOMES = ("answered", "abandoned", "blocked")
ANSWERED, ABANDONED, BLOCKED = range(3)


class Rota(NamedTuple):
    """A centre through a cycle of equal intervals, which repeats for ever in both directions."""

    interval: Value
    service_time: Value  # by interval
    capacity: Value  # by interval
    off_duty: Value  # by interval and agent: the intervals until that agent is next on duty
    return_probs: Value  # by outcome
    return_time: Value


class State(NamedTuple):
    """What earlier attempts have booked."""

    agent_free: Value  # when each agent's last call ends; infinity for a seat that nobody has
    line_free: Value  # the same for each line; none are kept if the room is unlimited
    # The orbit is a square table of return times, infinity in an empty place. Each row's earliest
    # and latest time find the next caller, or an empty place, without a search of the whole table.
    due: Value
    earliest: Value
    latest: Value
    who: Value
    callers: Value  # first attempts so far


class Draws(NamedTuple):
    """One of each for every step. Only as many first attempts are used as come up."""

    first_attempt: Value  # rising times
    patience: Value
    work: Value  # exponential, of mean 1
    delay: Value  # likewise
    coin: Value  # uniform


class Attempts(NamedTuple):
    time: Value
    outcome: Value
    wait: Value
    handle_time: Value
    returns_at: Value  # infinity for a caller who does not call again
    is_first: Value
    caller: Value
    agent: Value
    no_line: Value  # the state is too small, so this attempt and all later ones are void
    no_place: Value  # likewise, for the orbit


def _interval_of(rota: Rota, time: Array) -> tuple[Array, Array]:
    """The number of the interval, and its place in the cycle."""
    number = jnp.floor(time / rota.interval)
    length = len(rota.capacity)
    return number, (number - length * jnp.floor(number / length)).astype(jnp.int32)


def _first_agent(rota: Rota, agent_free: Array, now: Array) -> tuple[Array, Array]:
    """Who can take a call first, and when. Of idle agents it is the one who has rested longest."""
    ready = jnp.maximum(agent_free, now)
    if len(rota.off_duty) > 1:
        number, place = _interval_of(rota, jnp.where(ready < jnp.inf, ready, now))
        away = rota.off_duty[place, jnp.arange(len(ready))]
        ready = jnp.where(away > 0, jnp.maximum(ready, (number + away) * rota.interval), ready)
    agent = jnp.argmin(jnp.where(ready > now, ready, agent_free))
    return agent, ready[agent]


def _put(values: Array, index: Array, value: Array, when: Array | bool = True) -> Array:
    return jnp.where((jnp.arange(len(values)) == index) & when, value, values)


def _attempt(rota: Rota, state: State, draw: Draws) -> tuple[State, Attempts]:
    is_first = draw.first_attempt <= state.earliest.min()
    # A repeat keeps its place in the orbit, and a first attempt is offered an empty one.
    row = jnp.argmin(jnp.where(is_first, -state.latest, state.earliest))
    due, who = state.due[row], state.who[row]
    column = jnp.argmin(jnp.where(is_first, -due, due))
    now = jnp.where(is_first, draw.first_attempt, due[column])
    caller = jnp.where(is_first, state.callers, who[column])

    place = _interval_of(rota, now)[1]
    present = (state.line_free > now).sum()
    agent, start = _first_agent(rota, state.agent_free, now)
    blocked = present >= rota.capacity[place]
    answered = ~blocked & (start - now <= draw.patience)
    outcome = jnp.where(blocked, BLOCKED, jnp.where(answered, ANSWERED, ABANDONED))
    wait = jnp.where(blocked, 0.0, jnp.minimum(start - now, draw.patience))
    handle_time = jnp.where(answered, draw.work * rota.service_time[place], 0.0)
    leaves = now + wait + handle_time
    returns = draw.coin < rota.return_probs[outcome]
    returns_at = jnp.where(returns, leaves + draw.delay * rota.return_time, jnp.inf)

    line_free, no_line = state.line_free, jnp.array(False)
    if len(line_free):
        no_line = ~blocked & (present == len(line_free))
        line_free = _put(line_free, jnp.argmin(line_free), leaves, ~blocked)
    no_place = is_first & (due[column] < jnp.inf)
    due = _put(due, column, returns_at)
    state = State(
        _put(state.agent_free, agent, leaves, answered),
        line_free,
        state.due.at[row].set(due),
        _put(state.earliest, row, due.min()),
        _put(state.latest, row, due.max()),
        state.who.at[row].set(_put(who, column, caller)),
        state.callers + is_first,
    )
    return state, Attempts(
        now, outcome, wait, handle_time, returns_at, is_first, caller, agent, no_line, no_place
    )


def advance(rota: Rota, states: State, draws: Draws) -> tuple[State, Attempts]:
    """The next attempts of a batch of replications, which run along the first axis."""

    def one(start: State, draws: Draws) -> tuple[State, Attempts]:
        def step(state: State, draw: Draws) -> tuple[State, Attempts]:
            pending = draws.first_attempt[state.callers - start.callers]
            return _attempt(rota, state, draw._replace(first_attempt=pending))

        return jax.lax.scan(step, start, draws)

    return jax.vmap(one)(states, draws)
