"""An interval's flows, given the number of calls that it had and their mean handle time.

The chain draws its calls at random, so its flows F are a mean over counts and handle times that
vary with some variance σ². A report says which ones came up. The flows G at just those satisfy
F = G + σ²G″/2, and so G = F − σ²F″/2 to the same order. F″ comes from the interval solved again
with a little more and a little less of each. The state at the interval's end is treated likewise.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.day.flows import Calls, Flows
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.day.state import State, moved

# The variants of an interval: as it is, with more and fewer calls, with longer and shorter ones.
MORE_CALLS = np.array([0.0, 1.0, -1.0, 0.0, 0.0])
SERVICE_TIMES = np.array([1.0, 1.04, 0.96])
SERVICE_TIME_OF = np.array([0, 0, 0, 1, 2])
VARIANTS = len(MORE_CALLS)
SPREADS = 0.3  # how far the count is moved, in standard deviations
_MOST_CHANGE = (-1.0, 6.0)  # of a flow's log. Only flows that are all but 0 reach it
_TINY = 1e-100


def _fates(calls: Calls) -> Any:
    """Parts that add up to all attempts, and that no correction may make negative."""
    at_once = calls.offered - calls.waited
    return np.stack(
        [
            calls.blocked,
            at_once,
            calls.answered_within - at_once,
            calls.offered - calls.hangs_up - calls.answered_within,
            calls.hangs_up_within,
            calls.hangs_up - calls.hangs_up_within,
            calls.answered_wait,
        ],
        axis=1,
    )


def _calls(fates: Any, before: Calls) -> Calls:
    blocked, at_once, in_time, late, early, lost, wait = fates
    waited, hangs_up = in_time + late + early + lost, early + lost

    def share(part: Any, whole: Any) -> Any:
        return part[0] / np.where(whole[0] > _TINY, whole[0], 1.0)

    return Calls(
        offered=at_once + waited,
        blocked=blocked,
        waited=waited,
        hangs_up=hangs_up,
        answered_within=at_once + in_time,
        answered_wait=wait,
        hangs_up_within=early,
        retried=blocked * share(before.retried, before.blocked),
        redialled=hangs_up * share(before.redialled, before.hangs_up),
    )


def excess_weights(
    calls: Calls, volume: Array, count: Array, is_counted: Array, measured_share: Array
) -> Array:
    """The weights of the variants that add up to σ²F″/2, of shape (`VARIANTS`, batch).

    ``volume`` is that of each variant, and must not change. ``measured_share`` is the share of the
    calls served whose mean handle time is known exactly.
    """
    served, step = calls.offered - calls.hangs_up, SERVICE_TIMES[1] - 1
    answered = jnp.maximum(served[0], 1.0)
    by_count = is_counted / (2 * SPREADS**2)
    # The mean of a exponential times has the relative variance 1/a.
    by_time = measured_share / (2 * answered * step**2)
    # Long calls leave fewer answered to divide by, so that mean is also too long on average.
    skew = (measured_share > 0) * (served[4] - served[3]) / (2 * step * answered) ** 2
    own = -2 * (by_count + by_time)
    weights = jnp.stack([own, by_count, by_count, by_time + skew, by_time - skew])
    # Repeats make the volume itself bend. The first attempts then shift, to keep it as it is.
    rise = volume[1] - volume[2]
    shift = (weights * volume).sum(0) * rise / (rise**2 + 1e-2 * SPREADS**2 * (count + 1))
    return (weights - MORE_CALLS[:, None] * shift[None]) * (count > 0)[None]


def _excess(weights: Array, variants: Array) -> Array:
    return (weights[(slice(None), *[None] * (variants.ndim - 2))] * variants).sum(0)


def _ratio(excess: Array, value: Array, noise: float) -> Array:
    return excess * value / (value**2 + noise**2)


def _shrinking(ratio: Array) -> Array:
    """1 − ``ratio`` to first order, but positive."""
    return ratio.__array_namespace__().exp(-ratio.clip(*_MOST_CHANGE))


def flows_given(flows: Flows, weights: Any, count: Any, counts_blocked: Any) -> Flows:
    """From ``flows`` of shape (`VARIANTS`, batch), in NumPy."""

    def corrected(x: Any) -> Any:
        return x[0] * _shrinking(_ratio(_excess(weights, x), x[0], 1e-9))

    first, every = (_calls(corrected(_fates(x)), x) for x in (flows.first, flows.calls))
    # The chain's calls may differ from the count, as when repeats alone exceed it. Shares hold.
    counted = every.offered + counts_blocked * every.blocked
    scale = np.where(count > 0, count / np.maximum(counted, _TINY), 1.0)
    attempts = flows.first.offered[0] + flows.first.blocked[0]
    keep = attempts / np.maximum(first.offered + first.blocked, _TINY)
    return Flows(
        time=flows.time[0],
        agents=flows.agents[0],
        service_rate=flows.service_rate[0],
        busy=np.minimum(corrected(flows.busy), flows.agents[0]),
        queue=corrected(flows.queue) * scale,
        orbit=corrected(flows.orbit),
        first=jax.tree.map(lambda x: x * keep, first),
        calls=jax.tree.map(lambda x: x * scale, every),
    )


def state_given(states: State, weights: Array, orbit: Orbit) -> State:
    """The state at the end, from those of the variants, which lie end to end along the batch."""
    lanes = weights.shape[1]
    state = jax.tree.map(lambda x: x[..., :lanes], states)
    low, weight = jax.tree.map(lambda x: jnp.tile(x, VARIANTS), (state.low, state.weight))
    rows = lax.cond((low != states.low).any(), moved, lambda x, _: x, states.rows, low - states.low)
    if orbit.is_weighted:
        rows = orbit.reweighted(rows, states.weight, weight)
    excess = _excess(weights, jnp.moveaxis(rows.reshape(*rows.shape[:2], VARIANTS, lanes), 2, 0))
    # The chance of each level stays positive, and the orbit at that level moves to first order.
    chance, too_much = (orbit.moments(x, state.weight)[0][:, None] for x in (state.rows, excess))
    ratio = _ratio(too_much, chance, 1e-6)
    rows, chance = (x * _shrinking(ratio) for x in (state.rows * (1 + ratio) - excess, chance))
    rows = rows if orbit.counted else rows.at[:, :1].set(chance)
    return state._replace(rows=rows / orbit.moments(rows, state.weight)[0].sum(0)[None, None])
