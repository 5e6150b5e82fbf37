"""What an interval adds up to, and the measures of one interval or of many together."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.rates import Rates
from qbdjax.core.measures import MEASURES, Chain, Measures, counted_fraction, measure
from qbdjax.core.recursion.linalg import over_levels

# It compares flows that do not balance within an interval.
WHOLE_DAY_ONLY = ("unresolved_fraction",)
# With no first attempts and fewer repeated ones than this, there are no calls to take shares of.
FEWEST_CALLS = 1e-3
_EPSILON = 1e-30
_FATES = ("hangs_up", "answered_within", "answered_wait", "hangs_up_within")
SUMS = 3 + 2 * (3 + len(_FATES))


class Calls(NamedTuple):
    """Expected numbers of attempts, by what becomes of them."""

    offered: Array
    blocked: Array
    waited: Array
    hangs_up: Array
    answered_within: Array
    answered_wait: Array  # the time that the answered calls wait, in all
    hangs_up_within: Array
    retried: Array  # of the blocked, those who will call again
    redialled: Array  # and of those who hang up


class Flows(NamedTuple):
    """Integrals over time. Those of several intervals add up, leaf by leaf."""

    time: Array
    agents: Array
    service_rate: Array
    busy: Array
    queue: Array
    orbit: Array
    first: Calls  # first attempts
    calls: Calls  # all attempts


def level_sums(center: CallCenter, rates: Rates, probability: Array, orbit: Array) -> Array:
    """The `SUMS` sums over the levels that `flows_of` needs, from P(i) and E[j; i]."""
    line = rates.has_line
    fates = [line, 1 - line, *(line * getattr(rates, name) for name in ("waits", *_FATES))]
    terms = [probability * rates.busy, probability * rates.queue, orbit]
    terms += [weight * fate for weight in (probability, orbit) for fate in fates]
    return over_levels(jnp.stack(terms, 1))


def flows_of(center: CallCenter, length: Array, sums: Array) -> Flows:
    """From the integrals of `level_sums` over an interval."""
    lam, mu = center.arrival_rate, center.service_rate
    lam += lax.stop_gradient(jnp.maximum(_EPSILON * mu - lam, 0))  # shares take their limits at 0
    by_time, by_orbit = jnp.split(sums[3:], 2)

    def calls(counts: Array) -> Calls:
        returning = center.retrial_prob * counts[1], center.redial_prob * counts[3]
        return Calls._make((*counts, *returning))

    first = lam[None] * by_time
    both = calls(first), calls(first + center.retrial_rate[None] * by_orbit)
    return Flows._make((length, center.agents * length, mu * length, *sums[:3], *both))


def _ratio(a: Array, b: Array, otherwise: float = 0.0) -> Array:
    xp, usable = b.__array_namespace__(), abs(b) > 1e-100
    return xp.where(usable, a / xp.where(usable, b, 1.0), otherwise)


def _chain(center: CallCenter, flows: Flows) -> Chain:
    """A chain of five levels with the same means as the flows.

    Two levels hold the time with and without a free line. Three hold the attempts that are
    answered at once, that wait, and that are blocked.
    """
    time, first, calls = flows.time, flows.first, flows.calls
    xp = time.__array_namespace__()
    none, arrivals = xp.zeros_like(time), first.offered + first.blocked
    agents, busy = xp.maximum(flows.agents / time, _EPSILON), flows.busy / time
    busy = xp.where(busy == 0, 1e-90, busy)
    # An epsilon of calls is offered and answered even with no lines or agents, to keep 0/0 out.
    offered = xp.where(calls.offered == 0, _EPSILON * arrivals, calls.offered)
    answered = xp.where(offered == calls.hangs_up, _EPSILON * offered, offered - calls.hangs_up)
    fates = {}
    for name in _FATES:
        of_first = _ratio(getattr(first, name), first.offered)
        of_all = getattr(calls, name) / offered * xp.where(flows.agents > 0, 1.0, 1 - 1e-14)
        fates[name] = xp.stack([of_first, none, of_all, of_all, none])
    attempts = [none, none, offered - calls.waited, calls.waited, calls.blocked]
    return Chain(
        center=dataclasses.replace(
            center,
            arrival_rate=arrivals / time,
            # Calls answered and calls finished do not balance, and the measures mean the first.
            service_rate=answered / time / busy,
            agents=agents,
        ),
        probability=xp.stack([first.offered, first.blocked, none, none, none]) / arrivals[None],
        orbit=xp.stack([flows.orbit / time, none, none, none, none]),
        attempts=xp.stack(attempts) / time[None],
        busy=xp.stack([busy, busy, none, agents, agents]),
        queue=xp.stack([flows.queue / time] * 5),
        is_full=xp.stack([none, none + 1, none, none, none + 1]) > 0,
        **fates,
    )


def measures_of(center: CallCenter, flows: Flows) -> Measures:
    """The measures of flat flows, of one interval or of a sum. For NumPy or JAX.

    The flows carry all that changes with the intervals, so ``center`` may be that of any of them.
    """
    return Measures(*outputs_of(center, flows)[:-1])


def outputs_of(center: CallCenter, flows: Flows) -> tuple[Array, ...]:
    """The `OUTPUTS`. Each but the last is NaN where it has no meaning."""
    chain, xp = _chain(center, flows), flows.time.__array_namespace__()

    def weighted_by(calls: Calls) -> Measures:
        returning = dataclasses.replace(
            chain.center,
            retrial_prob=_ratio(calls.retried, calls.blocked),
            redial_prob=_ratio(calls.redialled, calls.hangs_up),
        )
        return measure(dataclasses.replace(chain, center=returning))

    closed = flows.agents == 0
    no_first = flows.first.offered + flows.first.blocked < 2 * _EPSILON * flows.service_rate
    no_calls = no_first & (flows.calls.offered + flows.calls.blocked < FEWEST_CALLS)

    def settle(name: str, value: Array) -> Array:
        declared = MEASURES[name]
        settled = xp.minimum(value, 1) if declared.is_share else value
        settled = xp.where(settled < 1e6 * _EPSILON, 0.0, settled)
        of_calls = declared.is_share or declared.dimension == "time"
        if of_calls and name != "occupancy" and not name.startswith("p_"):
            value = xp.where(no_calls, declared.when_idle, value)
            settled = xp.where(no_calls, declared.when_idle, settled)
        if xp is jnp:  # derivatives pass through
            settled = lax.stop_gradient(settled) + (value - lax.stop_gradient(value))
        blank = closed & (no_first | (name in ("asa", "occupancy"))) if of_calls else False
        return xp.where(blank, xp.nan, settled)

    values = weighted_by(flows.calls)._replace(p_loss=weighted_by(flows.first).p_loss)
    return *map(settle, MEASURES, values), counted_fraction(chain)
