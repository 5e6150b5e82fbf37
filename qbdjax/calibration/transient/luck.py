"""An interval's flows, given the number of calls that it had and their mean handle time.

The chain draws its calls at random, so its flows F are a mean over counts and handle times that
vary with some variance σ². A report says which ones came up. The flows G at just those satisfy
F = G + σ²G″/2, and so G = F − σ²F″/2 to the same order. F″ comes from the interval crossed again
with a little more and a little less of each.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.day.flows import Calls, Flows

# The variants of an interval: as it is, with more and fewer calls, with longer and shorter ones.
MORE_CALLS = np.array([0.0, 1.0, -1.0, 0.0, 0.0])
SERVICE_TIMES = np.array([1.0, 1.04, 0.96])
SERVICE_TIME_OF = np.array([0, 0, 0, 1, 2])
VARIANTS = len(MORE_CALLS)
SPREADS = 0.3  # how far the count is moved, in standard deviations
_MOST_CHANGE = (-1.0, 6.0)  # of a flow's log. Only flows that are all but 0 reach it
_TINY = 1e-100


def counted(calls: Calls, counts_blocked: Array) -> Array:
    """The calls that the report counts."""
    return calls.offered + jnp.where(counts_blocked, calls.blocked, 0.0)


def _fates(calls: Calls) -> Array:
    """Parts that add up to all attempts, and that no correction may make negative."""
    at_once = calls.offered - calls.waited
    return jnp.stack(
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


def _calls(fates: Array, before: Calls) -> Calls:
    blocked, at_once, in_time, late, early, lost, wait = fates
    waited, hangs_up = in_time + late + early + lost, early + lost

    def share(part: Array, whole: Array) -> Array:
        return part[0] / jnp.where(whole[0] > _TINY, whole[0], 1.0)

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


def given_counts(
    flows: Flows, count: Array, counts_blocked: Array, own_share: Array, weight: Array
) -> Flows:
    """From ``flows`` of shape (`VARIANTS`, batch). A ``weight`` of 0 leaves them as they are."""
    calls = flows.calls
    answered = jnp.maximum(calls.offered[0] - calls.hangs_up[0], 1.0)
    by_count = weight / (2 * SPREADS**2)
    by_time = weight * own_share**2 / (2 * answered * (SERVICE_TIMES[1] - 1) ** 2)

    def excess(x: Array) -> Array:
        """σ²F″/2."""
        return by_count * (x[1] + x[2] - 2 * x[0]) + by_time * (x[3] + x[4] - 2 * x[0])

    # Repeats make the count itself bend. The first attempts then shift, to keep it the report's.
    volume = counted(calls, counts_blocked)
    rise = volume[1] - volume[2]
    shift = excess(volume) * rise / (rise**2 + 1e-2 * SPREADS**2 * (count + 1))

    def corrected(x: Array) -> Array:
        change = excess(x) - shift * (x[1] - x[2])
        is_there = x[0] > 1e-12
        ratio = jnp.where(is_there, change / jnp.where(is_there, x[0], 1.0), 0.0)
        return x[0] * jnp.exp(-jnp.clip(ratio, *_MOST_CHANGE))

    first, every = (_calls(corrected(_fates(x)), x) for x in (flows.first, calls))
    # Where luck brought fewer calls than the repeats alone should, the shares still hold.
    scale = jnp.where(count > 0, count / jnp.maximum(counted(every, counts_blocked), _TINY), 1.0)
    attempts = flows.first.offered[0] + flows.first.blocked[0]
    keep = attempts / jnp.maximum(first.offered + first.blocked, _TINY)
    return Flows(
        *(x[0] for x in flows[:3]),
        busy=jnp.minimum(corrected(flows.busy), flows.agents[0]),
        queue=corrected(flows.queue) * scale,
        orbit=corrected(flows.orbit),
        first=jax.tree.map(lambda x: x * keep, first),
        calls=jax.tree.map(lambda x: x * scale, every),
    )
