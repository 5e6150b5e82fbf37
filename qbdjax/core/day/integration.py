"""Integrating one interval in steps, and a run of intervals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.flows import SUMS, Flows, flows_of
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.rates import Waits
from qbdjax.core.day.state import State, Truncation, change_agents
from qbdjax.core.day.step import take_step
from qbdjax.core.parameters import Value

DEGREE = 16
_MOST_TRIES = 2000
_SHORTEST = 1e-8  # of the interval


class _Progress(NamedTuple):
    state: State  # its truncation errors are the sums of this interval's steps
    sums: Array
    left: Array  # the share of the interval that is still to come
    share: Array  # and that of the next try
    tries: Array


def integrate(
    state: State,
    center: CallCenter,
    length: Array,
    waits: Waits,
    orbit: Orbit,
    degree: Value = DEGREE,
    steps: int | None = None,
) -> tuple[State, Flows]:
    """The state at the end of an interval, and the interval's flows. Call `change_agents` first.

    ``center`` and ``length`` are flat. By default each point takes the steps that it needs, which
    serves jit, vmap and forward-mode derivatives; ``degree`` may then be traced. Reverse mode needs
    a static number of equal ``steps``. No point's result depends on the others in the batch.
    """
    none = jnp.zeros_like(state.low)
    is_broken = ~(state.truncation.steps < jnp.inf)

    def attempt(now: _Progress) -> _Progress:
        after, sums, ratio = take_step(now.state, center, now.share * length, waits, orbit, degree)
        truncation = Truncation(*map(jnp.add, now.state.truncation, after.truncation))
        after, sums = after._replace(truncation=truncation), now.sums + sums
        if steps:
            return now._replace(state=after, sums=sums)
        # Where no step is short enough, the point is marked, and runs out the day in long ones.
        gives_up = (now.share < _SHORTEST) | (now.tries >= _MOST_TRIES)
        failed = is_broken | ~(now.state.truncation.steps < jnp.inf)
        accepted = (now.left > 0) & ((ratio <= 1) | gives_up | failed)
        after = after._replace(
            truncation=truncation._replace(steps=truncation.steps + jnp.where(gives_up, jnp.inf, 0))
        )
        kept = jax.tree.map(
            lambda new, old: jnp.where(jnp.expand_dims(accepted, range(new.ndim - 1)), new, old),
            (after, sums, now.left - now.share),
            now[:3],
        )
        # The ratio can be nearly flat in the length, so a step that fails is at least halved.
        most = jnp.where(accepted, 3.0, 0.5)
        wanted = now.share * jnp.clip(jnp.nan_to_num(0.85 / ratio, nan=0.0), 0.2, most)
        parts = jnp.where(gives_up | failed, 1.0, jnp.maximum(jnp.ceil(kept[2] / wanted), 1))
        share = jnp.where(kept[2] > 0, kept[2] / parts, 0.0)
        return _Progress._make((*kept, share, now.tries + 1))

    fresh = state._replace(truncation=Truncation(none, none, none))
    now = _Progress(fresh, jnp.zeros((SUMS, len(none))), none + 1, none + 1 / (steps or 1), none[0])
    if steps:
        now = lax.fori_loop(0, steps, lambda _, now: attempt(now), now)
    else:
        now = lax.while_loop(lambda now: (now.left > 0).any(), attempt, now)
    truncation = Truncation(*map(jnp.maximum, state.truncation, now.state.truncation))
    return now.state._replace(truncation=truncation), flows_of(center, length, now.sums)


def run_day(
    state: State,
    center: CallCenter,
    length: Array,
    waits: Waits,
    orbit: Orbit,
    degree: Value = DEGREE,
    steps: int | None = None,
    most_leaving: int | None = None,
) -> tuple[State, Flows, Truncation]:
    """The last state, and each interval's flows and truncation errors.

    The centre's fields, ``length`` and ``waits.start`` have the shape (intervals, batch).
    """

    def one(state: State, interval: tuple) -> tuple[State, tuple[Flows, Truncation]]:
        now, length, start = interval
        state = change_agents(state, now, orbit, most_leaving)
        state, flows = integrate(
            state, now, length, waits._replace(start=start), orbit, degree, steps
        )
        return state, (flows, state.truncation)

    # Reverse mode integrates each interval again rather than keep every step's terms in memory.
    body: Any = jax.checkpoint(one, prevent_cse=False) if steps else one
    found: Any = lax.scan(body, state, (center, length, waits.start))
    return found[0], *found[1]
