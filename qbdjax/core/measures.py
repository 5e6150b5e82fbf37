"""The measures. Each is declared once, here, as a function of the solved chain.

The formulas take NumPy's arrays as well as JAX's, so that a day's few numbers need no compiler.
"""

from collections import namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jax import Array

from qbdjax.core.center import SERVICE_LEVEL_RULES, CallCenter
from qbdjax.core.parameters import Dimension, Value
from qbdjax.core.pytrees import pytree
from qbdjax.core.recursion.linalg import over_levels


def _summed(x: Array) -> Array:
    return x.sum(0) if isinstance(x, np.ndarray) else over_levels(x)


@pytree
@dataclass(frozen=True)
class Chain:
    """A solved batch of centres. The arrays have shape (levels, batch)."""

    center: CallCenter
    probability: Array  # πᵢ
    orbit: Array  # E[j; level i]
    attempts: Array  # oᵢ, the flow of first and repeated attempts that find level i
    busy: Array  # agents at work
    queue: Array  # callers on hold
    is_full: Array
    hangs_up: Array  # of a caller who gets a line at level i: the chance of hanging up,
    answered_within: Array  # the chance of an answer within the threshold,
    answered_wait: Array  # E[wait; answered],
    hangs_up_within: Array  # and the chance of hanging up within the threshold

    def where(self, condition: Array, yes: Value, no: Value) -> Array:
        return self.probability.__array_namespace__().where(condition, yes, no)

    def mean(self, value: Array) -> Array:
        return _summed(self.probability * value)

    def offered(self, value: Array | float = 1.0) -> Array:
        """The flow of attempts that get a line, each counted ``value`` times."""
        return _summed(self.where(self.is_full, 0.0, self.attempts * value))

    @cached_property
    def blocked(self) -> Array:
        return _summed(self.where(self.is_full, self.attempts, 0.0))


class Measure(NamedTuple):
    long_name: str
    dimension: Dimension
    is_share: bool
    formula: Callable[[Chain], Array]
    when_idle: float  # the limit as the arrival rate goes to 0


MEASURES: dict[str, Measure] = {}
_Formula = Callable[[Chain], Array]


def _measure(
    long_name: str, kind: Dimension | None = None, when_idle: float = 0.0
) -> Callable[[_Formula], _Formula]:
    """Declare a measure of dimension ``kind``; without one it is a share between 0 and 1."""

    def declare(formula: _Formula) -> _Formula:
        MEASURES[formula.__name__] = Measure(
            long_name, kind or "number", kind is None, formula, when_idle
        )
        return formula

    return declare


@_measure("mean callers in service or on hold", "number")
def mean_in_system(c: Chain) -> Array:
    return mean_busy(c) + mean_queue(c)


@_measure("mean busy agents", "number")
def mean_busy(c: Chain) -> Array:
    return c.mean(c.busy)


@_measure("mean callers on hold", "number")
def mean_queue(c: Chain) -> Array:
    return c.mean(c.queue)


@_measure("mean callers who will call again", "number")
def mean_orbit(c: Chain) -> Array:
    return _summed(c.orbit)


@_measure("agent occupancy")
def occupancy(c: Chain) -> Array:
    return mean_busy(c) / c.center.agents


@_measure("chance that a first attempt is blocked")
def p_block(c: Chain) -> Array:
    return c.mean(c.is_full.astype(float))


@_measure("chance that a first attempt hangs up")
def p_abandon(c: Chain) -> Array:
    return c.mean(c.where(c.is_full, 0.0, c.hangs_up))


@_measure("chance that a first attempt is lost")
def p_loss(c: Chain) -> Array:
    return (1 - c.center.retrial_prob) * p_block(c) + (1 - c.center.redial_prob) * p_abandon(c)


@_measure("rate of all attempts", "rate")
def attempt_rate(c: Chain) -> Array:
    return c.offered() + c.blocked


@_measure("rate of attempts that get a line", "rate")
def offered_rate(c: Chain) -> Array:
    return c.offered()


@_measure("share of attempts blocked")
def blocked_fraction(c: Chain) -> Array:
    return c.blocked / attempt_rate(c)


@_measure("share of offered calls that wait")
def waited_fraction(c: Chain) -> Array:
    return c.offered((c.busy == c.center.agents[None]).astype(float)) / c.offered()


@_measure("share of offered calls abandoned")
def abandoned_fraction(c: Chain) -> Array:
    return c.offered(c.hangs_up) / c.offered()


@_measure("service level", when_idle=1.0)
def service_level(c: Chain) -> Array:
    # The smaller of the two shares keeps its digits, and those of its derivatives.
    rule = SERVICE_LEVEL_RULES[c.center.service_level_rule]
    met, counted = rule(1.0, c.answered_within, c.hangs_up, c.hangs_up_within)
    hit, miss = c.offered(met), c.offered(counted - met)
    return c.where(hit < miss, hit / (hit + miss), 1 - miss / (hit + miss))


@_measure("mean wait of offered calls", "time")
def mean_wait(c: Chain) -> Array:
    return mean_queue(c) / c.offered()


@_measure("average speed of answer", "time")
def asa(c: Chain) -> Array:
    return c.offered(c.answered_wait) / (mean_busy(c) * c.center.service_rate)


@_measure("share of callers who give up for good")
def unresolved_fraction(c: Chain) -> Array:
    center = c.center
    lost = (1 - center.retrial_prob) * c.blocked + (1 - center.redial_prob) * c.offered(c.hangs_up)
    return lost / center.arrival_rate


def counted_fraction(c: Chain) -> Array:
    """The share of offered calls that the service level counts under its rule."""
    rule = SERVICE_LEVEL_RULES[c.center.service_level_rule]
    return c.offered(rule(1.0, c.answered_within, c.hangs_up, c.hangs_up_within)[1]) / c.offered()


# What the engine can return. Users never see the last, which weighs service levels in a mixture.
OUTPUTS = (*MEASURES, "counted_fraction")

if TYPE_CHECKING:
    Measures = Any  # a type checker cannot know fields that are declared at run time
else:
    Measures = namedtuple("Measures", MEASURES)
    Measures.__doc__ = "The value of every measure, by name."


def measure(chain: Chain) -> Measures:
    return Measures(*(declared.formula(chain) for declared in MEASURES.values()))
