"""Scenarios of demand, and the measures over all the calls of all of them. Plain NumPy.

A share or a wait is a ratio of two flows, such as calls abandoned over calls offered. Over several
scenarios it is the ratio of the summed flows. A mean of the ratios would flatter the centre, since
the bad days have more callers.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import MIXTURE_TOLERANCE
from qbdjax.core.parameters import Value
from qbdjax.core.status import Status
from qbdjax.engine.resolution import unit_of

COUNTED = "counted_fraction"  # of the offered calls, the share that the service level counts
FIRST_ATTEMPTS, AGENTS, ANSWERED = "first_attempts", "agents", "answered_fraction"
# The flow that each ratio is taken over, as a product. The other measures are means over time.
DENOMINATORS = {
    "occupancy": (AGENTS,),
    **dict.fromkeys(("p_block", "p_abandon", "p_loss", "unresolved_fraction"), (FIRST_ATTEMPTS,)),
    "blocked_fraction": ("attempt_rate",),
    **dict.fromkeys(
        ("waited_fraction", "abandoned_fraction", "mean_wait", COUNTED), ("offered_rate",)
    ),
    "service_level": ("offered_rate", COUNTED),
    "asa": ("offered_rate", ANSWERED),
}
# Added to every denominator, so that scenarios with no calls at all count by their weights.
EPSILON = 1e-200


class Scenarios(NamedTuple):
    """``weights`` that add up to 1, and ``factors`` on first attempts, perhaps by interval too."""

    weights: np.ndarray
    factors: np.ndarray  # (scenarios,) or (scenarios, intervals)

    @classmethod
    def exact(cls) -> "Scenarios":
        """The forecast, taken as exact."""
        return cls(np.ones(1), np.ones(1))

    def first_attempts(self, rates: np.ndarray) -> np.ndarray:
        """The rates of shape (intervals,) in each scenario: (scenarios, intervals)."""
        return self.factors.reshape(len(self.weights), -1) * rates


def needed_to_mix(measures: Iterable[str]) -> tuple[str, ...]:
    """The measures to solve for, so that these can be mixed, and the result mixed again."""
    names = list(dict.fromkeys(measures))
    for name in names:  # which grows
        for part in DENOMINATORS.get(name, ()):
            part = "abandoned_fraction" if part == ANSWERED else part
            if part not in (*names, FIRST_ATTEMPTS, AGENTS):
                names.append(part)
    return tuple(names)


class Sums(NamedTuple):
    """What one measure adds up to. The sums of several sets of scenarios add up, field by field."""

    numerator: np.ndarray  # NaN if the measure has no bound
    denominator: np.ndarray
    numerator_error: np.ndarray
    denominator_error: np.ndarray

    @property
    def value(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.numerator / self.denominator

    def error(self, unit: Value) -> np.ndarray:
        """The scenarios' own errors, over |value| + ``unit``. It is 0 where there is no value."""
        with np.errstate(invalid="ignore"):
            error = self.numerator_error + unit * self.denominator_error
            error = error / (abs(self.numerator) + unit * self.denominator)
        return np.where(np.isnan(self.value), 0.0, np.where(np.isnan(error), np.inf, error))


def _denominator_parts(name: str, solved: Mapping[str, Value]) -> list[Value]:
    return [
        1 - solved["abandoned_fraction"] if part == ANSWERED else solved[part]
        for part in DENOMINATORS.get(name, ())
    ]


def terms(name: str, solved: Mapping[str, Value], weights: Value) -> Sums:
    """Each scenario's part in the `Sums`. ``solved`` has `FIRST_ATTEMPTS` and `AGENTS` too."""
    value, has_failed = solved[name], solved["status"] >= Status.UNSTABLE
    with np.errstate(invalid="ignore"):
        flow = weights * (math.prod(_denominator_parts(name, solved)) + EPSILON)
        counts = (weights > 0) & (has_failed | ~np.isnan(value * flow))
        is_share = name not in MEASURES or MEASURES[name].is_share
        error = np.fmin(solved["error_estimate"], 1.0) if is_share else solved["error_estimate"]
        parts = flow * value, flow, flow * abs(value) * error, flow * error
    return Sums(*(np.where(counts, part, 0.0) for part in parts))


def slope_terms(
    name: str,
    solved: Mapping[str, Value],
    weights: Value,
    slopes: Mapping[str, Value],
    log_weight_slope: Value,
) -> list[np.ndarray]:
    """The slopes of the numerator and the denominator in `terms`, from those of ``solved``."""
    parts, flow = _denominator_parts(name, solved), terms(name, solved, weights).denominator
    moved = [
        -slopes["abandoned_fraction"] if part == ANSWERED else slopes[part]
        for part in DENOMINATORS.get(name, ())
    ]
    change = sum(x * math.prod(parts[:n] + parts[n + 1 :]) for n, x in enumerate(moved))
    # Scenarios with no calls count by their weights, which no parameter of the centre moves.
    change = np.where(flow > 2 * EPSILON * weights, weights * change, 0) + flow * log_weight_slope
    found = flow * slopes[name] + change * solved[name], change
    return [np.where(flow == 0, 0.0, part) for part in found]


def mix(
    solved: Mapping[str, np.ndarray],
    first_attempts: Value,
    weights: Value,
    *,
    axis: int = 0,
    measures: Iterable[str] | None = None,
    agents: Value = 1.0,
    service_rate: Value = 1.0,
    tolerance: float = MIXTURE_TOLERANCE,
) -> dict[str, np.ndarray]:
    """The measures over all the scenarios along ``axis``, with ``error_estimate`` and ``status``.

    ``solved`` is the engine's result for `needed_to_mix` measures, after `with_limits` if some
    scenarios may have no steady state. ``weights`` lie along ``axis``, and need not add up to 1.
    To pool intervals, give their lengths as weights, and their ``agents`` for the occupancy. The
    other arguments broadcast to the measures.

    A scenario in which a measure has no meaning, such as a closed interval, does not count for it.
    A measure with no bound in some scenario is NaN. The status is then ``unstable`` if it is one of
    ``measures`` (by default all), and the others keep their values. The error is in units of
    |value| + 1, with times in handle times. It counts each scenario's by its part in the result.
    """
    status = solved["status"]
    along = np.reshape(weights, [-1 if n == axis % status.ndim else 1 for n in range(status.ndim)])
    given = {**solved, FIRST_ATTEMPTS: first_attempts, AGENTS: agents}
    names = [name for name in (*MEASURES, COUNTED) if name in solved]
    sums = {name: Sums(*(x.sum(axis) for x in terms(name, given, along))) for name in names}
    asked = names if measures is None else list(measures)
    mean_rate = np.broadcast_to(service_rate, status.shape).mean(axis)
    error = np.max([sums[name].error(unit_of(name, mean_rate)) for name in asked], axis=0)
    worst = np.where(along > 0, status, Status.OK).max(axis)
    unbounded = np.any([np.isnan(sums[name].numerator) for name in asked], axis=0)
    mixed = np.select(
        [worst == Status.INVALID, unbounded, (worst == Status.OK) | (error <= tolerance)],
        [Status.INVALID, Status.UNSTABLE, Status.OK],
        Status.INACCURATE,
    )
    values = {name: each.value for name, each in sums.items()}
    is_blank = np.isnan([values[name] for name in asked]).all(0) & (mixed >= Status.UNSTABLE)
    error = np.where(is_blank, np.nan, error)
    return values | {"error_estimate": error, "status": mixed.astype(np.int8)}


# ---- One gamma factor with mean 1 ----

_FIRST_STEPS = 8
SMALLEST_CV = 1e-7  # below this, a mixture is its mean to the last digits


class GammaRule(NamedTuple):
    """Nested trapezoid rules for the mean over a gamma factor f, one for each point.

    The nodes are evenly spaced in t, where log f = centre + width·(sinh t − kink·t). So they crowd
    about the centre, where a large centre's service level drops from 1 to 0. With ``kink`` = 1 the
    map is flat there, which smooths a corner in the measures. Each level halves the step.
    """

    shape: np.ndarray  # 1/cv²
    centre: np.ndarray
    width: np.ndarray
    kink: np.ndarray
    step: np.ndarray  # at level 0
    low: np.ndarray  # the range of t
    high: np.ndarray

    @classmethod
    def of(
        cls,
        cv: Value,
        tolerance: float = MIXTURE_TOLERANCE,
        turn: Value = 1.0,
        width: Value = np.inf,
        kink: Value = False,
    ) -> "GammaRule":
        """The measures change most within ``width`` of log ``turn``, and may have a ``kink`` there.

        The quietest days that are left out are a thousandth of the ``tolerance``. The busiest hold
        a millionth of it of the calls, since their queues may be thousands long.
        """
        from scipy.special import gammainccinv, gammaincinv

        cv, turn, width, kink = np.broadcast_arrays(*map(np.atleast_1d, (cv, turn, width, kink)))
        shape = cv**-2.0
        lowest = np.log(np.maximum(gammaincinv(shape, tolerance / 1e3) / shape, 1e-300))
        highest = np.log(gammainccinv(shape + 1, tolerance / 1e6) / shape)
        with np.errstate(all="ignore"):
            is_inside = (np.log(turn) > lowest) & (np.log(turn) < highest)
            centre = np.where(is_inside, np.log(turn), 0.0)
        smooth = np.minimum(6 * cv, 1.5)
        width, kink = (
            np.where(is_inside, np.minimum(width, smooth), smooth),
            1.0 * (kink & is_inside),
        )
        low, high = (_inverse((end - centre) / width, kink) for end in (lowest, highest))
        return cls(shape, centre, width, kink, (high - low) / _FIRST_STEPS, low, high)

    def nodes(self, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes that ``level`` adds: the point, the factor and the weight of each.

        The weights of all levels have one scale, which the caller divides out.
        """
        step = self.step[:, None] / 2**level
        number = np.ceil(self.low[:, None] / step) + np.arange(_FIRST_STEPS * 2**level + 1)
        is_new = (number * step <= self.high[:, None]) & ((number % 2 == 1) | (level == 0))
        point, _ = np.nonzero(is_new := is_new & ((number != 0) | (self.kink[:, None] == 0)))
        t, kink = (number * step)[is_new], self.kink[point]
        y = self.centre[point] + self.width[point] * (np.sinh(t) - kink * t)
        return point, np.exp(y), np.exp(self.shape[point] * (y - np.expm1(y))) * (np.cosh(t) - kink)


def _inverse(x: np.ndarray, kink: np.ndarray) -> np.ndarray:
    """The t at which sinh t − kink·t is x, by Newton's method from beyond it."""
    t = np.where(kink, np.arcsinh(x + np.cbrt(6 * x)), np.arcsinh(x))
    for _ in range(6):
        t = t - (np.sinh(t) - kink * t - x) / np.maximum(np.cosh(t) - kink, 1e-12)
    return t


def gamma_scenarios(cv: float, level: int = 1, tolerance: float = MIXTURE_TOLERANCE) -> Scenarios:
    """About 8·2^``level`` scenarios for a gamma factor, in rising order.

    Each level holds the factors of the one before. To refine, raise it until the measures agree.
    """
    if cv < SMALLEST_CV:
        return Scenarios.exact()
    rule = GammaRule.of(cv, tolerance)
    _, factors, weights = np.concatenate([rule.nodes(n) for n in range(level + 1)], axis=1)
    order = np.argsort(factors)
    return Scenarios(weights[order] / weights.sum(), factors[order])


def gamma_quantiles(cv: float, shares: np.ndarray) -> np.ndarray:
    """The factors on demand that so large ``shares`` of the days stay below."""
    from scipy.special import gammaincinv

    return gammaincinv(cv**-2, shares) * cv**2
