"""The compiled program of a day with given volumes: from a state, through some intervals."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm

from qbdjax.core.center import CallCenter
from qbdjax.core.day.flows import Calls, Flows
from qbdjax.core.day.integration import integrate
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.rates import Waits, absent
from qbdjax.core.day.state import State, Truncation, change_agents, empty_state, means
from qbdjax.core.parameters import Value
from qbdjax.engine.offered import sampling_noise as noise
from qbdjax.engine.offered.interpolation import WaitGrid
from qbdjax.engine.offered.solver import Shared

MOST_BLOCKED = 100.0  # first attempts for each call that is counted
_MOST_STEPS = 30


class Volume(NamedTuple):
    """The first attempts are those at which the chain's calls, so weighted, add up to ``total``."""

    total: Value
    offered: Value
    blocked: Value
    abandoned: Value

    def of(self, calls: Calls) -> Array:
        """Of ``calls`` with any axes before the batch."""
        parts = zip(self[1:], (calls.offered, calls.blocked, calls.hangs_up), strict=True)
        return sum(jnp.broadcast_to(weight, x.shape) * x for weight, x in parts)  # type: ignore[return-value]


class DayIntervals(NamedTuple):
    """Intervals with no break between them. One of no length is padding."""

    length: Value
    count: Value  # the offered calls, and the blocked ones if ``counts_blocked``
    counts_blocked: Value
    volume: Volume
    agents: Value
    service_time: Value
    inherited_time: Value  # the service time of the callers who are present at the start
    is_counted: Value  # the count is the number that came, not a mean or a forecast
    is_measured: Value  # likewise, the service time is the mean of just those calls


class Integrated(NamedTuple):
    """For each of the variants that `sampling_noise` needs, along the last axis."""

    flows: Flows
    weight: Value
    arrival_rate: Value
    truncation: Truncation
    gap: Value  # between the volume and the given one, as a share of the count


# Both go in and out as one array each, since XLA compiles a routine for every separate one.
_NONE: Any = (0,) * len(Calls._fields)
_INTERVALS: Any = jax.tree.structure(DayIntervals(0, 0, 0, Volume(0, 0, 0, 0), 0, 0, 0, 0, 0))
_FLOWS = Flows._make((*_NONE[:6], Calls(*_NONE), Calls(*_NONE)))
INTEGRATED: Any = jax.tree.structure(Integrated(_FLOWS, 0, 0, Truncation(*_NONE[:3]), 0))


def _with_inherited_calls(
    center: CallCenter, present: Array, now: DayIntervals
) -> tuple[CallCenter, Array]:
    """The centre with the service time of the calls that it serves, and the share of its own.

    The two service times are weighted by their effects on the interval's mean number of callers, as
    in M/M/∞. A call that arrives late has most of its effect in the next interval.
    """
    time = now.service_time
    m, load = now.length / time, now.count * time / now.length
    spread = jnp.sqrt(load) + 1e-9
    z = (center.agents - load) / spread
    carried = load - spread * (norm.pdf(z) - z * norm.cdf(-z))  # E min(N, s), for a normal N
    carried = jnp.maximum(carried, jnp.minimum(load, center.agents) / 2)
    of_present = jnp.maximum(present * (-jnp.expm1(-m) - m * jnp.exp(-m)), 0)
    of_own = jnp.maximum(carried * (2 * m + (m + 2) * jnp.expm1(-m)), 0)
    inherited = of_present / jnp.maximum(of_present + of_own, 1e-30)
    time += inherited * (now.inherited_time - time)
    return dataclasses.replace(center, service_rate=1 / time), 1 - inherited


def _waits(grid: WaitGrid, center: CallCenter) -> Waits:
    """The tables of every variant. Those that differ only in their calls share one."""
    lanes, places = len(center.agents), grid.coefficients.shape[-1]
    zeta = ((center.agents * center.service_rate)[None] / noise.SERVICE_TIMES[:, None]).ravel()
    table = grid.at(jnp.where(zeta > 0, zeta, jnp.exp(grid.middle)))
    columns = jnp.where(zeta[None, :, None] > 0, jnp.stack(table[:4]), grid.closed[:, None])
    start = (noise.SERVICE_TIME_OF[:, None] * lanes + np.arange(lanes)).ravel() * places
    return Waits(columns.reshape(len(columns), -1), jnp.asarray(start), places)


def _gap(now: DayIntervals, volume: Array) -> Array:
    return jnp.where(now.count > 0, (volume - now.volume.total) / jnp.maximum(now.count, 1e-9), 0)


def _first_attempts(flows_at: Any, now: DayIntervals, feedback: Array, closed: Array) -> Array:
    """λ, by secants on a volume that is all but linear in it."""
    usual = now.count / now.length

    def step(search: tuple) -> tuple:
        steps, is_open, share, before, gap_before = search
        gap = _gap(now, now.volume.of(flows_at(share * usual).calls))
        slope = jnp.where(steps > 0, (gap - gap_before) / (share - before), 1.0)
        proposal = share - gap / jnp.where(slope > 1e-6, slope, 1.0)
        proposal = jnp.clip(proposal, 0, jnp.minimum(3 * share + 1, MOST_BLOCKED))
        proposal = jnp.where(is_open, proposal, share)
        is_open = (jnp.abs(gap) > closed) & (proposal != share) & (steps < _MOST_STEPS)
        return steps + 1, is_open, proposal, share, gap

    share = 0.95 * (now.volume.total / jnp.maximum(now.count, 1e-9) + 0.01) * (1 - feedback)
    start = (jnp.zeros(()), now.count > 0, share, share - 1, 0 * share)
    return lax.while_loop(lambda search: search[1].any(), step, start)[2] * usual


def _interval(
    state: State,
    now: DayIntervals,
    shared: Shared,
    grid: WaitGrid,
    controls: Array,
    orbit: Orbit,
    is_implicit: bool,
) -> tuple[State, Integrated]:
    degree, lanes = controls[1].astype(int), len(now.length)
    center = shared.center(0.0, 1 / now.service_time, now.agents)
    state = state._replace(truncation=jax.tree.map(jnp.zeros_like, state.truncation))
    state = change_agents(state, center, orbit)
    present = means(state, orbit)[0] - absent(center.agents)
    center, own_share = _with_inherited_calls(center, present, now)
    waits, rate = _waits(grid, center), now.count / now.length

    def flows_at(rate: Array) -> Flows:
        trial = dataclasses.replace(center, arrival_rate=rate)
        own = waits._replace(start=waits.start[:lanes])
        return integrate(state, trial, now.length, own, orbit, degree)[1]

    if is_implicit:
        rate = _first_attempts(flows_at, now, center.feedback_prob, controls[2])

    def each(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.tile(x, noise.VARIANTS), tree)

    change = jnp.minimum(noise.SPREADS * jnp.sqrt(now.count) / now.length, rate)
    variants = dataclasses.replace(
        each(center),
        arrival_rate=(rate[None] + noise.MORE_CALLS[:, None] * change[None]).ravel(),
        service_rate=(
            center.service_rate[None] / noise.SERVICE_TIMES[noise.SERVICE_TIME_OF, None]
        ).ravel(),
    )
    states, flows = integrate(each(state), variants, each(now.length), waits, orbit, degree)
    steps, calls = jax.tree.map(
        lambda x: x.reshape(-1, lanes), (states.truncation.steps, flows.calls)
    )
    volume = now.volume.of(calls)
    weights = noise.excess_weights(
        calls, volume, now.count, now.is_counted, now.is_measured * own_share
    )
    state = noise.state_given(states, weights, orbit)
    # A segment that broke down starts afresh, so that one absurd row does not spoil the rest.
    is_sound = jnp.isfinite(state.rows.sum((0, 1))) & (steps.max(0) < jnp.inf)
    state = jax.tree.map(
        lambda x, fresh: jnp.where(jnp.expand_dims(is_sound, range(x.ndim - 1)), x, fresh),
        state,
        empty_state(orbit, len(state.rows), lanes),
    )
    truncation = states.truncation._replace(steps=jnp.where(is_sound[None], steps, jnp.inf).ravel())
    gap = each(_gap(now, volume[0]) * is_implicit)
    return state, Integrated(flows, weights.ravel(), variants.arrival_rate, truncation, gap)


def intervals(
    points: tuple[State, Array],
    shared: Shared,
    grid: WaitGrid,
    controls: Array,
    *,
    counted: bool,
    is_implicit: bool,
) -> tuple[State, Array]:
    """The last state, and the leaves of `Integrated`: (segments, intervals, leaves, variants).

    The ``points`` are the first state, and the leaves of `DayIntervals`: (segments, intervals,
    leaves). The ``controls`` are the modes in use, the degree, and the gap at which the search for
    λ ends. Unless it ``is_implicit``, λ is the volume itself.
    """
    state, stretch = jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), points)
    orbit, (steps, _, lanes) = Orbit(state.rows.shape[1], counted, controls[0]), stretch.shape

    def one(n: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        now = _INTERVALS.unflatten(list(stretch[n]))
        now = now._replace(length=jnp.where(now.length > 0, now.length, 1e-6 * now.service_time))
        state, found = _interval(carry[0], now, shared, grid, controls, orbit, is_implicit)
        return state, carry[1].at[n].set(jnp.stack(jax.tree.leaves(found)))

    found = jnp.zeros((steps, INTEGRATED.num_leaves, noise.VARIANTS * lanes))
    state, found = lax.fori_loop(0, (stretch[:, 0] > 0).any(1).sum(), one, (state, found))
    results = state, found.reshape(steps, -1, noise.VARIANTS, lanes)
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)
