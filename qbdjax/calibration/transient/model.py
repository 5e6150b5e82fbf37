"""One interval of some pieces of a report: from their state at its start, to its measures.

The agents and the service time follow from the report as in a steady fit, with no carry-over. The
rate of first attempts λ is the one at which the chain, with its repeats, has the report's volume.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.calibration.intervals.likelihood import OUTCOMES
from qbdjax.calibration.intervals.model import Sizes, effective
from qbdjax.calibration.intervals.wait_grid import WaitGrid
from qbdjax.calibration.transient import luck
from qbdjax.calibration.transient.timeline import Stretches
from qbdjax.core.center import CallCenter
from qbdjax.core.day.flows import measures_of
from qbdjax.core.day.integration import integrate
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.rates import Waits, absent
from qbdjax.core.day.state import State, Truncation, change_agents, empty_state, means
from qbdjax.core.measures import Measures

_MOST_BLOCKED = 100.0  # first attempts for each call that is counted
_MOST_STEPS = 30


class Controls(NamedTuple):
    """What may change without another compilation."""

    degree: Any
    modes: np.ndarray  # in use
    closed: np.ndarray  # the relative gap in volume at which the search for λ ends
    luck: np.ndarray  # `Timeline.has_luck`, as numbers


class Crossed(NamedTuple):
    measures: Measures
    arrival_rate: Array
    slips: Truncation
    gap: Array  # of the volume, where λ is free to close it
    fails: Array  # no demand gives the report's volume


def _center(values: Mapping[str, Array], now: Stretches, rule: str) -> CallCenter:
    time, available = effective(values, now.handle_time, now.agents, jnp)
    agents, same = jnp.where(now.agents > 0, available, 0.0), jnp.zeros_like(time)
    return CallCenter(
        arrival_rate=same,
        service_rate=1 / time,
        agents=agents,
        capacity=jnp.minimum(agents + values["waiting_room"], values["capacity"]),
        retrial_rate=same + 1 / values["retrial_time"],
        service_level_rule=rule,
        retrial_prob=same + values["retrial_prob"],
        feedback_prob=same + values["feedback_prob"],
        redial_prob=same + values["redial_prob"],
        answer_within=same + values["answer_within"],
    )


def _with_inherited_calls(
    center: CallCenter, present: Array, now: Stretches
) -> tuple[CallCenter, Array]:
    """The centre with the service time of the calls that it serves, and the share that is its own.

    A row's handle time is that of its own calls. Those ``present`` at first have the last row's.
    """
    time = 1 / center.service_rate
    own = now.offered * (1 + jnp.expm1(-now.length / time) * time / now.length)
    served = jnp.minimum(own + present, center.agents * now.length / time)
    inherited = jnp.clip(present / jnp.maximum(served, 1e-9), 0, 1)
    time += inherited * (now.earlier_handle_time - now.handle_time)
    return dataclasses.replace(center, service_rate=1 / time), 1 - inherited


def _waits(grid: WaitGrid, center: CallCenter) -> Waits:
    """The tables of every variant. Those that differ only in their calls share one."""
    lanes, places = len(center.agents), grid.coefficients.shape[-1]
    zeta = ((center.agents * center.service_rate)[None] / luck.SERVICE_TIMES[:, None]).ravel()
    table = grid.at(jnp.where(zeta > 0, zeta, jnp.exp(grid.middle)))
    closed: tuple = (grid.closed[0] * np.arange(1.0, places + 1)[None], 0.0, 0.0, grid.closed[1])
    columns = [jnp.where(zeta[:, None] > 0, x, y) for x, y in zip(table, closed, strict=False)]
    start = (luck.SERVICE_TIME_OF[:, None] * lanes + np.arange(lanes)).ravel() * places
    return Waits(jnp.stack(columns).reshape(len(columns), -1), jnp.asarray(start), places)


def _count(now: Stretches) -> tuple[Array, Array]:
    counts_blocked = ~jnp.isnan(now.blocked)
    return now.offered + jnp.where(counts_blocked, now.blocked, 0.0), counts_blocked


def _first_attempts(
    state: State, center: CallCenter, now: Stretches, waits: Waits, orbit: Orbit, controls: Controls
) -> tuple[Array, Array]:
    """λ, by secants on a volume that is all but linear in it, and the gap that is left."""
    count, counts_blocked = _count(now)
    unit = jnp.maximum(count, 1e-9)

    def step(search: tuple) -> tuple:
        steps, share, before, gap_before = search
        trial = dataclasses.replace(center, arrival_rate=share * count / now.length)
        flows = integrate(state, trial, now.length, waits, orbit, controls.degree)[1]
        gap = jnp.where(count > 0, luck.counted(flows.calls, counts_blocked) / unit - 1, 0.0)
        slope = jnp.where(steps > 0, (gap - gap_before) / (share - before), 1.0)
        proposal = share - gap / jnp.where(slope > 1e-6, slope, 1.0)
        proposal = jnp.clip(proposal, 0, jnp.minimum(3 * share + 1, _MOST_BLOCKED))
        is_open = (jnp.abs(gap) > controls.closed) & (steps < _MOST_STEPS)
        return steps + 1, jnp.where(is_open, proposal, share), share, gap

    start = (jnp.zeros(()), 0 * count + 0.9 - 0.9 * center.feedback_prob, 0 * count - 1, 0 * count)
    _, share, _, gap = lax.while_loop(lambda x: (x[1] != x[2]).any(), step, start)
    return share * count / now.length, gap


def _interval(
    values: Mapping[str, Array],
    grid: WaitGrid,
    state: State,
    nudge: Array,
    now: Stretches,
    controls: Controls,
    sizes: Sizes,
) -> tuple[State, Crossed, Array]:
    """With λ higher by ``nudge`` than its root. The last result is the volume that it gives."""
    orbit, lanes = Orbit(sizes.modes, used=controls.modes), len(now.length)
    center, (count, counts_blocked) = _center(values, now, sizes.rule), _count(now)
    state = state._replace(truncation=jax.tree.map(jnp.zeros_like, state.truncation))
    state, missing = change_agents(state, center, orbit), absent(center.agents)
    center, own_share = _with_inherited_calls(center, means(state, orbit)[0] - missing, now)
    waits = _waits(grid, center)
    rate, gap = count / now.length, 0 * count
    if sizes.modes > 1 or sizes.has_lines:
        own = state, center, now, waits._replace(start=waits.start[:lanes])
        rate, gap = _first_attempts(*lax.stop_gradient(own), orbit, controls)
    is_free = (rate > 0) & (rate * now.length < 0.999 * _MOST_BLOCKED * count)
    fails, rate = (gap < 0) & ~is_free, rate + jnp.where(is_free, nudge, 0.0)

    def each(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.tile(x, luck.VARIANTS), tree)

    change = jnp.minimum(luck.SPREADS * jnp.sqrt(count) / now.length, rate)
    times = luck.SERVICE_TIMES[luck.SERVICE_TIME_OF, None]
    variants = dataclasses.replace(
        each(center),
        arrival_rate=(rate[None] + luck.MORE_CALLS[:, None] * change[None]).ravel(),
        service_rate=(center.service_rate[None] / times).ravel(),
    )
    crossed = integrate(each(state), variants, each(now.length), waits, orbit, controls.degree)
    slips, flows = jax.tree.map(lambda x: x.reshape(-1, lanes), (crossed[0].truncation, crossed[1]))
    weights = luck.excess_weights(flows.calls, count, counts_blocked, own_share, controls.luck)
    measures = measures_of(center, luck.flows_given(flows, weights, count, counts_blocked))
    worst = jax.tree.map(lambda x: x.max(0), slips)
    return (
        luck.state_given(crossed[0], weights, orbit),
        Crossed(measures, rate, worst, jnp.where(is_free, jnp.abs(gap), 0.0), fails),
        luck.counted(flows.calls, counts_blocked)[0],
    )


def advance(
    states: tuple[State, State],
    values: tuple[dict[str, Array], dict[str, Array]],
    grids: tuple[WaitGrid, WaitGrid],
    now: Stretches,
    controls: Controls,
    *,
    sizes: Sizes,
) -> tuple[tuple[State, State], Crossed, Array]:
    """The next states, the interval's results, and the slopes of its outcomes.

    Each pair is a value and its slopes, which have a first axis for the parameters and may have no
    entries. The root λ is differentiated implicitly: one more slope, in λ itself, tells how far it
    must move to keep the volume.
    """
    here, directions = zip(values, grids, states, strict=True)
    count, lanes = len(directions[2].low), len(now.length)

    def function(*arguments: Any) -> tuple[tuple, Crossed]:
        state, crossed, volume = _interval(*arguments, now, controls, sizes)  # type: ignore[arg-type,call-arg]
        outcomes = jnp.stack([getattr(crossed.measures, x.measure) for x in OUTCOMES.values()])
        return (state, outcomes, volume), crossed

    def along(*direction: Any) -> tuple:
        return jax.jvp(function, (*here, jnp.zeros(lanes)), direction, has_aux=True)

    if not count:
        (state, outcomes, _), crossed = function(*here, jnp.zeros(lanes))
        moves = directions[2], jnp.zeros((0, *outcomes.shape))
    elif sizes.modes == 1 and not sizes.has_lines:  # λ is the volume itself
        found = jax.vmap(along, out_axes=(None, 0, None))(*directions, jnp.zeros((count, lanes)))
        (state, *_), (*moves, _), crossed = found
    else:
        padded = jax.tree.map(lambda x: jnp.concatenate([x, 0 * x[:1]]), directions)
        nudges = jnp.zeros((count + 1, lanes)).at[-1].set(1.0)
        found = jax.vmap(along, out_axes=(None, 0, None))(*padded, nudges)
        (state, *_), (*moves, volume), crossed = found
        move = -volume[:-1] / jnp.where(volume[-1:] > 0, volume[-1:], jnp.inf)
        moves = jax.tree.map(
            lambda x: x[:-1] + x[-1:] * jnp.expand_dims(move, range(1, x.ndim - 1)), moves
        )
    # A piece that broke down starts afresh, so that one absurd row does not spoil the rest.
    is_sound = jnp.isfinite(state.rows.sum((0, 1))) & (crossed.slips.steps < jnp.inf)
    fresh = empty_state(Orbit(sizes.modes), sizes.levels, lanes)
    state = jax.tree.map(lambda x, y: jnp.where(_like(is_sound, x), x, y), state, fresh)
    slopes = jax.tree.map(lambda x: jnp.where(_like(is_sound, x), x, 0.0), moves[0])
    return (state, slopes), crossed, moves[1]


def _like(by_lane: Array, array: Array) -> Array:
    return jnp.expand_dims(by_lane, range(array.ndim - 1))
