"""Solve centres and days whose demand has a gamma factor with mean 1, to a tolerance.

Each point is solved at the nodes of its `GammaRule`, and the step is halved until two levels agree.
Only the sums over the nodes are kept, so memory does not grow with their number.
"""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.day.inputs import DAY_TOLERANCE, day_shape
from qbdjax.core.inputs import center_shape, flatten_center, is_valid
from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import MIN_TOLERANCE, MIXTURE_TOLERANCE, Method, default_tolerance
from qbdjax.core.parameters import DEMAND_CV, MAX_CV, Value
from qbdjax.core.status import Status
from qbdjax.engine.day.days import solve_days
from qbdjax.engine.demand.overload import critical_rate, with_limits
from qbdjax.engine.demand.scenarios import (
    AGENTS,
    FIRST_ATTEMPTS,
    SMALLEST_CV,
    GammaRule,
    Sums,
    needed_to_mix,
    slope_terms,
    terms,
)
from qbdjax.engine.packing import take
from qbdjax.engine.resolution import unit_of
from qbdjax.engine.steady.points import gradient_name, solve_points

Results = dict[str, np.ndarray]

_OVERALL = "overall_"
_LAST_LEVEL = 7  # 1,024 nodes
_AT_ONCE = 2**16  # steady points or intervals in a call of the engine


class _Steady(NamedTuple):
    """Flat steady points. Their results have one column."""

    center: CallCenter
    method: Method | None
    options: dict[str, Any]

    @property
    def service_rate(self) -> np.ndarray:
        return self.center.service_rate[:, None]

    @property
    def arrival_rate(self) -> np.ndarray:
        return self.center.arrival_rate[:, None]

    def rule(self, rows: np.ndarray, cv: np.ndarray, tolerance: float) -> GammaRule:
        """Its nodes crowd where the centre becomes unstable, or else where its load is 100%."""
        center = take(self.center, rows)
        rate, width = center.arrival_rate, 2 / np.sqrt(center.agents)
        full = (1 - center.feedback_prob) * center.agents * center.service_rate
        rule = GammaRule.of(cv, tolerance, critical_rate(center) / rate, width, kink=True)
        smooth = GammaRule.of(cv, tolerance, full / rate, width)
        return GammaRule(*np.where(rule.kink > 0, rule, smooth))

    def first_level(self, rows: np.ndarray, rule: GammaRule) -> Value:
        return 1

    def solve(self, rows: np.ndarray, factors: Value, **asked: Any) -> Results:
        center = take(self.center, rows)
        center = dataclasses.replace(center, arrival_rate=center.arrival_rate * factors)
        # The solver takes longest over a centre that has no solution, so it is given none.
        unstable = (center.arrival_rate >= critical_rate(center)) & is_valid(center)
        stable = dataclasses.replace(center, agents=np.where(unstable, np.nan, center.agents))
        solved = solve_points(stable, self.method, **asked, **self.options)
        solved["status"][unstable] = Status.UNSTABLE
        solved = with_limits(solved, center, asked["gradients"])
        return {name: values[:, None] for name, values in solved.items()}


class _Days(NamedTuple):
    """Flat days. Their results have a column for each interval, and a last one for the whole."""

    center: CallCenter
    length: np.ndarray
    method: Method | None
    options: dict[str, Any]

    def _with_mean(self, values: np.ndarray) -> np.ndarray:
        mean = (values * self.length).sum(1) / self.length.sum(1)
        return np.column_stack([values, mean])

    @property
    def service_rate(self) -> np.ndarray:
        return self._with_mean(self.center.service_rate)

    @property
    def arrival_rate(self) -> np.ndarray:
        return self._with_mean(self.center.arrival_rate)

    def rule(self, rows: np.ndarray, cv: np.ndarray, tolerance: float) -> GammaRule:
        return GammaRule.of(cv, tolerance)

    def first_level(self, rows: np.ndarray, rule: GammaRule) -> Value:
        """Each interval turns at a factor of its own. Coarser levels could agree by chance."""
        spacing = rule.width * rule.step * np.sqrt(self.center.agents[rows].max(1)) / 2
        return np.clip(np.log2(spacing), 1, _LAST_LEVEL)

    def solve(self, rows: np.ndarray, factors: Value, **asked: Any) -> Results:
        center = take(self.center, rows)
        center = dataclasses.replace(center, arrival_rate=center.arrival_rate * factors[:, None])
        solved = solve_days(center, self.length[rows], self.method, **asked, **self.options)
        blank = np.full(center.agents.shape, np.nan)
        return {
            (own := name.replace(_OVERALL, "", 1)): np.column_stack([solved.get(own, blank), whole])
            for name, whole in solved.items()
            if _OVERALL in name
        }


class _Mixture:
    """The sums of some points, over the nodes of the levels so far."""

    def __init__(self, points: _Steady | _Days, cv: np.ndarray, asked: "_Asked") -> None:
        self.points, self.cv, self.asked = points, cv, asked
        self.names = needed_to_mix(asked.measures)
        self.rates, self.units = points.arrival_rate, points.service_rate
        # For each measure: its `Sums`, then the slopes of the first two in each parameter.
        self.sums = np.zeros((len(self.names), 4 + 2 * len(asked.gradients), *self.rates.shape))
        self.invalid = np.zeros(len(cv), bool)

    def refine(self) -> Results:
        rows, tolerance = np.arange(len(self.cv)), self.asked.tolerance
        rule = self.points.rule(rows, self.cv, tolerance)
        first_level = np.broadcast_to(self.points.first_level(rows, rule), rows.shape)
        aim = tolerance / 10 if self.asked.gradients else tolerance
        gap, error = np.zeros((2, *self.rates.shape))
        for level in range(_LAST_LEVEL + 1):
            before = self._values(rows)
            self._add(rows, take(rule, rows), level)
            # Two levels can agree by chance, but hardly when the two before were far apart.
            earlier, gap[rows] = gap[rows] / 100, self._distance(rows, before)
            of_rule, of_nodes = np.maximum(gap[rows], earlier), self._node_error(rows)
            error[rows] = of_rule + of_nodes
            goes_on = ((error[rows] > aim) & (of_rule > of_nodes / 4)).any(1)
            rows = rows[(goes_on | (level < first_level[rows])) & ~self.invalid[rows]]
            if not len(rows):
                break
        return self._results(error)

    def _add(self, rows: np.ndarray, rule: GammaRule, level: int) -> None:
        nodes, at_once = rule.nodes(level), max(_AT_ONCE // self.rates.shape[1], 1)
        for first in range(0, len(nodes[0]), at_once):
            point, factor, weight = (x[first : first + at_once] for x in nodes)
            at = rows[point]
            solved = self.points.solve(
                at,
                factor,
                measures=self.names,
                gradients=[name for name in self.asked.gradients if name != DEMAND_CV],
                tolerance=self.asked.node_tolerance,
            )
            self.invalid[at[(solved["status"] == Status.INVALID).any(1)]] = True
            factor, weight = factor[:, None], weight[:, None]
            solved |= {FIRST_ATTEMPTS: self.rates[at] * factor, AGENTS: np.ones(())}
            slopes = [self._slopes(name, solved, at, factor) for name in self.asked.gradients]
            starts = np.flatnonzero(np.diff(at, prepend=-1))
            for sums, name in zip(self.sums, self.names, strict=True):
                parts = [*terms(name, solved, weight)]
                for moved, relative in slopes:
                    parts += slope_terms(name, solved, weight, moved, relative)
                sums[:, at[starts]] += np.add.reduceat(parts, starts, axis=1)

    def _slopes(
        self, parameter: str, solved: Results, at: np.ndarray, factor: np.ndarray
    ) -> tuple[dict[str, Value], Value]:
        """The slopes in ``parameter`` of the nodes' measures, and of the log of their weights."""
        slopes: dict[str, Value] = dict.fromkeys((*self.names, FIRST_ATTEMPTS, AGENTS), 0.0)
        if parameter == DEMAND_CV:  # the nodes stay, and the gamma density moves
            return slopes, 2 / self.cv[at, None] ** 3 * (factor - 1 - np.log(factor))
        scale = 1.0
        if parameter == "arrival_rate":
            # With no calls, a share counts by the calls that it would get.
            slopes[FIRST_ATTEMPTS] = scale = factor * np.where(self.rates[at] == 0, factor, 1.0)
        elif parameter == "demand":
            slopes[FIRST_ATTEMPTS] = solved[FIRST_ATTEMPTS]
        return slopes | {x: scale * solved[gradient_name(x, parameter)] for x in self.names}, 0.0

    def _values(self, rows: np.ndarray) -> np.ndarray:
        return self.sums[:, 0, rows] / self.sums[:, 1, rows]

    def _distance(self, rows: np.ndarray, before: np.ndarray) -> np.ndarray:
        gaps = [
            abs(new - old) / (abs(new) + unit_of(name, self.units[rows]))
            for name, new, old in zip(self.names, self._values(rows), before, strict=True)
        ]
        return np.nan_to_num(gaps).max(0)

    def _node_error(self, rows: np.ndarray) -> np.ndarray:
        errors = [
            Sums(*sums[:4, rows]).error(unit_of(name, self.units[rows]))
            for name, sums in zip(self.names, self.sums, strict=True)
        ]
        return np.max(errors, axis=0)

    def _results(self, error: np.ndarray) -> Results:
        results, unbounded, sound = {}, np.zeros(error.shape, bool), error <= self.asked.tolerance
        for name in self.asked.measures:
            sums = self.sums[self.names.index(name)]
            results[name] = value = sums[0] / sums[1]
            unbounded |= np.isnan(sums[0])
            moved = zip(self.asked.gradients, sums[4::2], sums[5::2], strict=True)
            for parameter, above, below in moved:
                slope = results[gradient_name(name, parameter)] = (above - value * below) / sums[1]
                sound &= np.isfinite(slope) | np.isnan(value)
        has_none = np.isnan([results[name] for name in self.asked.measures]).all(0)
        status = np.select(
            [self.invalid[:, None], unbounded, sound],
            [Status.INVALID, Status.UNSTABLE, Status.OK],
            Status.INACCURATE,
        )
        error = np.where(has_none & unbounded, np.nan, error)
        return results | {"error_estimate": error, "status": status}


class _Asked(NamedTuple):
    measures: tuple[str, ...]
    gradients: tuple[str, ...]
    tolerance: float  # of the mixture
    exact_tolerance: float  # of a point with no uncertainty

    @property
    def node_tolerance(self) -> float:
        return max(min(self.exact_tolerance, self.tolerance / 10), MIN_TOLERANCE)


def _mixed(
    points: _Steady | _Days, cv: np.ndarray, asked: _Asked, advance: Callable[[int], object]
) -> Results:
    """The results of flat points, by column. Points with no uncertainty are left out, as NaN."""
    shape = points.arrival_rate.shape
    slopes = [gradient_name(name, x) for x in asked.gradients for name in asked.measures]
    results = {x: np.full(shape, np.nan) for x in (*asked.measures, *slopes, "error_estimate")}
    results["status"] = np.full(shape, Status.INVALID, np.int8)
    varying = np.flatnonzero((cv >= SMALLEST_CV) & (cv <= MAX_CV))
    at_once = max(_AT_ONCE // (8 * shape[1]), 1)
    for first in range(0, len(varying), at_once):
        rows = varying[first : first + at_once]
        some = points._replace(center=take(points.center, rows))
        some = some._replace(length=some.length[rows]) if isinstance(some, _Days) else some
        for name, values in _Mixture(some, cv[rows], asked).refine().items():
            results[name][rows] = values
        advance(len(rows))
    return results


def _with_exact(
    mixed: Results, is_exact: np.ndarray, solve: Callable[[np.ndarray], Results]
) -> Results:
    """With the points that have no uncertainty filled in. Their slopes in it are 0."""
    if is_exact.any():
        exact = solve(np.flatnonzero(is_exact))
        for name, values in mixed.items():
            values[is_exact] = exact[name]
    return mixed


def _flat_in_cv(solved: Results, measures: Sequence[str], gradients: Sequence[str]) -> Results:
    """A mixture differs from its mean by a term in cv², so at 0 it has no slope."""
    names = [x for x in solved if x.removeprefix(_OVERALL) in measures and DEMAND_CV in gradients]
    return solved | {gradient_name(name, DEMAND_CV): 0 * solved[name] for name in names}


def mix_points(
    center: CallCenter,
    demand_cv: Value,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    mixture_tolerance: float = MIXTURE_TOLERANCE,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] = (),
    advance: Callable[[int], object] = lambda _: None,
    **options: Any,
) -> Results:
    """`solve_points`, over all the calls of days whose first attempts have a gamma factor.

    ``demand_cv`` broadcasts with the centre, and may be one of the ``gradients``. Where it is 0,
    the results are those of `solve_points`, to ``tolerance``. Elsewhere an ``ok`` measure is within
    ``mixture_tolerance``·(|value| + 1), with times in handle times. If one of the ``measures`` has
    no bound on some days, it is NaN and the status is ``unstable``; the others keep their values.
    """
    asked = _Asked(
        tuple(MEASURES if measures is None else measures),
        tuple(gradients),
        mixture_tolerance,
        tolerance or default_tolerance(method),
    )
    center, cv = as_arrays(center, partial(np.asarray, dtype=float)), np.asarray(demand_cv, float)
    shape = np.broadcast_shapes(center_shape(center), cv.shape)

    def exact(center: CallCenter) -> Results:
        own = [name for name in gradients if name != DEMAND_CV]
        given: dict[str, Any] = {"tolerance": tolerance, "measures": measures, "advance": advance}
        solved = solve_points(center, method, gradients=own, **given, **options)
        return _flat_in_cv(solved, asked.measures, gradients)

    if not cv.any() and shape == center_shape(center):
        return exact(center)
    flat, cv = flatten_center(center, shape, np), np.broadcast_to(cv, shape).ravel()
    points = _Steady(flat, method, options | {"advance": lambda _: advance(0)})
    with np.errstate(all="ignore"):
        mixed = {name: x[:, 0] for name, x in _mixed(points, cv, asked, advance).items()}
    mixed = _with_exact(mixed, (cv >= 0) & (cv < SMALLEST_CV), lambda x: exact(take(flat, x)))
    return {name: values.reshape(shape) for name, values in mixed.items()}


def mix_days(
    center: CallCenter,
    interval: Value,
    demand_cv: Value,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    mixture_tolerance: float = MIXTURE_TOLERANCE,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] = (),
    advance: Callable[[int], object] = lambda _: None,
    **options: Any,
) -> Results:
    """`solve_days`, as `mix_points`. A day has one factor, and ``demand_cv`` no interval axis."""
    asked = _Asked(
        tuple(MEASURES if measures is None else measures),
        tuple(gradients),
        mixture_tolerance,
        tolerance or DAY_TOLERANCE,
    )
    convert = partial(np.asarray, dtype=float)
    center, length, cv = as_arrays(center, convert), convert(interval), convert(demand_cv)
    *shape, intervals = np.broadcast_shapes(day_shape(center, length), (*cv.shape, 1))

    def exact(center: CallCenter, length: np.ndarray) -> Results:
        own = [name for name in gradients if name != DEMAND_CV]
        given: dict[str, Any] = {"tolerance": tolerance, "measures": measures, "advance": advance}
        solved = solve_days(center, length, method, gradients=own, **given, **options)
        return _flat_in_cv(solved, asked.measures, gradients)

    length = np.broadcast_to(length, (*shape, intervals))
    if not cv.any():
        return exact(center, length)
    flat = take(
        flatten_center(center, length.shape, np), np.arange(length.size).reshape(-1, intervals)
    )
    length, cv = length.reshape(-1, intervals), np.broadcast_to(cv, shape).ravel()
    days = _Days(flat, length, method, options | {"advance": lambda _: advance(0)})
    with np.errstate(all="ignore"):
        columns = _mixed(days, cv, asked, lambda count: advance(count * intervals))
    mixed = {}
    for name, values in columns.items():
        slope = "d_" if name.startswith("d_") else ""
        mixed[slope + _OVERALL + name.removeprefix(slope)] = values[:, -1]
        if name.removeprefix(slope).split("_d_")[0] not in WHOLE_DAY_ONLY:
            mixed[name] = values[:, :-1]
    is_exact = (cv >= 0) & (cv < SMALLEST_CV)
    mixed = _with_exact(mixed, is_exact, lambda rows: exact(take(flat, rows), length[rows]))
    return {name: x.reshape((*shape, *x.shape[1:])) for name, x in mixed.items()}
