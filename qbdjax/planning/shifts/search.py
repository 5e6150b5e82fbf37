"""The search for a schedule: integer programmes propose, and the day's solution decides.

Each round measures the `Response` around the last schedule, and asks for the best one nearby under
that estimate. Where the answer misses a target, the estimate is corrected and it is asked again.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qbdjax.planning.shifts.patterns import Patterns
from qbdjax.planning.shifts.programmes import OutOfTime, Programme, Solution, components, solve
from qbdjax.planning.shifts.response import Response
from qbdjax.planning.shifts.service import Evaluator, Goal, Service, default_floor
from qbdjax.planning.targets import Target, all_met

SERVICE_LEVEL = Target("service_level", 1, 0.0, False, "")
_STEP = 0.12  # the finest, as a share of the square root of the people on duty
_ROUNDS = 12
_ATTEMPTS = 6
_PROGRESS = 1e-3  # a round that saves a smaller share of the cost counts as none
_LARGE = 50_000  # people on duty, summed over the intervals and the scenarios
_LARGE_PROGRESS = 0.03  # where rounds are so dear. Each saves a small part of what the last did
_SPARE = 0.2  # what a margin beyond a daily target is worth, as a share of its cost
_PENALTY = 100  # of a missing person in one interval, in dearest shifts
_BATCH = 8192  # intervals, between two looks at the clock
_MOST_LISTED = 200_000
_MOST_SOLVED = 30_000  # intervals, to try every schedule


class Trial(NamedTuple):
    """A schedule, solved through the day."""

    people: np.ndarray
    cost: float
    on_duty: np.ndarray
    service: Service
    failed_rows: np.ndarray
    failed_days: np.ndarray

    @property
    def is_valid(self) -> bool:
        return not (self.failed_rows.any() or self.failed_days.any())


class _Estimate(NamedTuple):
    """What a programme knows of the queue. It is exact at the schedule ``known``."""

    least: np.ndarray  # people on duty
    most: np.ndarray
    points: np.ndarray  # numbers of people, between which each row has these slopes:
    daily: Sequence[np.ndarray] = ()  # of the margin of each daily target,
    service: np.ndarray | None = None  # and of the service level, where that is the aim
    known: Trial | None = None


class Search:
    """``best`` is the best valid schedule so far, and ``last`` the last that was tried.

    ``report`` is told how many rosters have been solved, and the schedule that is `found`.
    """

    def __init__(
        self,
        patterns: Patterns,
        evaluator: Evaluator,
        goal: Goal,
        deadline: float,
        report: Callable[[int, Trial | None], None],
    ) -> None:
        self.patterns, self.evaluator, self.goal = patterns, evaluator, goal
        self._deadline, self._report = deadline, report
        day = self._day = evaluator.day
        self._has_calls = patterns.calendar.has_calls
        self._days = sparse.csr_array((np.ones(len(day)), (day, np.arange(len(day)))))
        self._open_days = self._days @ self._has_calls > 0
        self._nobody = np.zeros(len(patterns.cost), int)
        self.best: Trial | None = None
        self.last: Trial | None = None
        self.tried, self.is_proved = 0, False

        # Days that no shift joins are separate problems, and each keeps its own best.
        touched = sparse.vstack(
            [self._days @ abs(patterns.on_duty), patterns.links, patterns.limits]
        )
        of_row, self._part = components(touched)
        self._part_of_day = of_row[: len(self._open_days)]
        self._best_parts = self._nobody.copy()
        self._part_costs = np.full(of_row.max() + 1, math.inf)
        self._part_costs[np.setdiff1d(np.arange(of_row.max() + 1), self._part)] = 0

    @property
    def found(self) -> Trial | None:
        """The best valid schedule so far, if it is within any budget."""
        return self.best if self.goal.budget is None or self._merit(self.best) >= 0 else None

    def check_the_time(self) -> None:
        """The time limit waits for a first valid schedule."""
        if self.found and time.monotonic() >= self._deadline:
            raise OutOfTime

    def run(self, needs: np.ndarray) -> None:
        """``needs`` are people on duty who would about meet the targets in each row."""
        goal = self.goal
        start = None if goal.budget is None else self._spread_evenly(needs)
        if start and start.is_valid and not goal.targets:
            self._add_floor(start)
        if start is None or not start.is_valid:
            least = needs if goal.targets else 1.0 * self._has_calls
            self._lower_the_cost(self.try_out(self.cover(least).people), least)
        if goal.budget is not None and self.found:
            self._raise_the_service(self.found)
        self._try_all()

    def cover(self, needs: np.ndarray) -> Solution:
        """The cheapest schedule with so many people on duty, as far as the shifts allow."""
        estimate = _Estimate(needs, needs + math.inf, needs[None])
        return self._solve(estimate, self._nobody, self._nobody == 0, wide=True)

    def try_out(self, people: np.ndarray) -> Trial:
        """Solve a schedule, and keep it or those of its days that are the best so far."""
        trial = self.last = self._trial(people)
        self._keep(trial)
        costs = self._costs_of_parts(people)
        better = ~self._failed_parts(trial) & (costs < self._part_costs * (1 - 1e-9))
        self._part_costs[better] = costs[better]
        self._best_parts = np.where(better[self._part], people, self._best_parts)
        if self._part_costs.sum() < (self.best.cost if self.best else math.inf) * (1 - 1e-9):
            joined = self._trial(self._best_parts)
            self._keep(joined)
            if not joined.is_valid:  # callers who return the next morning join even these
                self._part_costs[self._failed_parts(joined)] = math.inf
        self._report(self.tried, self.found)
        return trial

    def _lower_the_cost(self, start: Trial, needs: np.ndarray) -> None:
        """From ``start``, until nothing more is saved or the budget is met."""
        size, trial, misses = (2 if self.goal.daily_targets else 1), start, math.inf
        for _ in range(_ROUNDS):
            if self.best and self.best.cost <= (self.goal.budget or 0):
                return
            before, missed_before, cost = self.best, misses, trial.cost
            trial = self._round(trial, needs, size, spend=False)
            if self.best:
                stalled = before and self.best.cost > before.cost * (1 - _PROGRESS)
            else:
                stalled = (misses := self._shortfall(trial)) > 0.99 * missed_before
            is_new = self.best is not before and self._is_large(trial)
            if is_new and self.best and self.best.cost > cost * (1 - _LARGE_PROGRESS):
                return
            if stalled and size == 1:
                return
            if stalled or self._is_near(trial):
                size = 1

    def _spread_evenly(self, needs: np.ndarray) -> Trial:
        """Spend the budget so that the shortfall or surplus against ``needs`` is alike all day."""
        steps = np.array([-math.inf, -6, -3, -2, -1.5, -1, -0.7, -0.4, 0, 0.5, 1, 2, 4])[:, None]
        points = (needs + steps * np.sqrt(needs.clip(1))).round().clip(1) * self._has_calls
        slopes = 0.45 ** np.arange(len(steps) - 1)[:, None] * self._has_calls
        estimate = _Estimate(points[0], needs + math.inf, points, service=slopes)
        return self.try_out(self._solve(estimate, self._nobody, self._nobody == 0).people)

    def _add_floor(self, even: Trial) -> None:
        """A budget alone would give up the quiet hours. The floor is one that ``even`` meets."""
        lowest = even.service.by_row["service_level"][self._has_calls].min()
        floor = default_floor(float(even.service.overall["service_level"]), lowest)
        best, self.best, self.goal = self.best or even, even, self.goal._replace(targets=floor)
        self._keep(self._checked(best.people, best.service))

    def _raise_the_service(self, start: Trial) -> None:
        """From ``start``, until the budget buys no more."""
        size, trial = 2, start
        for _ in range(_ROUNDS):
            before = self._merit(self.best)
            trial = self._round(trial, trial.on_duty, size, spend=True)
            if self._merit(self.best) <= before + _PROGRESS / 5:
                if size == 1:
                    return
                size = 1

    def _try_all(self) -> None:
        """Try every schedule that could be better, if there are few. That proves the best."""
        patterns, budget = self.patterns, self.goal.budget
        if budget is None:
            budget = self.best.cost * (1 - 2e-9) if self.best else math.inf
        people = patterns.all_schedules(budget * (1 + 1e-9), _MOST_LISTED)
        if people is None:
            return
        people = people[np.argsort(people @ patterns.cost, kind="stable")]
        rosters = people @ patterns.on_duty.T
        staffed = np.flatnonzero((rosters[:, self._has_calls] > 0).all(1))
        chosen = staffed[np.sort(np.unique(rosters[staffed], axis=0, return_index=True)[1])]
        if rosters[chosen].size * self.evaluator.solves_per_roster > _MOST_SOLVED:
            return
        if len(chosen):
            service = self._solved(rosters[chosen])
            for n, each in enumerate(chosen):
                self._keep(self._checked(people[each], service.of(n)))
        self.is_proved = True

    def _round(self, start: Trial, needs: np.ndarray, size: int, *, spend: bool) -> Trial:
        """Improve on ``start`` by at most a few steps of this ``size`` in each interval."""
        goal, on_duty = self.goal, start.on_duty
        step = size * np.maximum(_STEP * np.sqrt(on_duty), 1).round()
        if goal.daily_targets or spend:
            centre, steps = on_duty, [-3, -1, 1, 3]
        else:  # a surplus that the shifts leave is of no interest
            centre, steps = np.minimum(on_duty, needs), [-1, 1]
        points = centre + np.outer(steps, step)
        points[0] = np.minimum(points[0], needs - step)
        points = np.where(self._has_calls, points.clip(1), on_duty)
        response = Response(self._solved, on_duty, start.service, points, self._day)
        estimate = _Estimate(
            least=response.points[0] * self._has_calls,
            most=on_duty + math.inf,
            points=response.points,
            daily=[response.slopes(target) for target in goal.daily_targets],
            service=response.slopes(SERVICE_LEVEL) * self._share_of_calls(start) if spend else None,
            known=start,
        )
        self._bound_rows(estimate, response, np.flatnonzero(self._has_calls), start)
        self._reach = start.on_duty, step

        trial, free = start, self._nobody == 0
        for attempt in range(_ATTEMPTS):
            people = self._solve(estimate, trial.people, free, wide=size == 1).people
            hopeful = spend | (self._costs_of_parts(people) < self._part_costs * (1 - 1e-9))
            if not hopeful.any() or np.array_equal(people, trial.people):
                break
            trial = self.try_out(people)
            free = self._near_failures(trial) & (hopeful & self._failed_parts(trial))[self._part]
            if not free.any():
                break
            estimate = estimate._replace(known=trial)
            self._bound_rows(estimate, response, np.flatnonzero(trial.failed_rows), trial)
            if attempt >= _ATTEMPTS // 2:  # stop moving people, which makes new failures
                np.maximum(estimate.least, trial.on_duty * self._has_calls, out=estimate.least)
        return trial

    def _is_large(self, trial: Trial) -> bool:
        return self.evaluator.scenarios * trial.on_duty.sum() > _LARGE

    def _is_near(self, trial: Trial) -> bool:
        """Whether the last round moved less than it could have."""
        before, step = self._reach
        return bool(np.mean(abs(trial.on_duty - before) / step) < 1)

    def _bound_rows(
        self, estimate: _Estimate, response: Response, rows: np.ndarray, known: Trial
    ) -> None:
        """Narrow ``least`` and ``most`` to the numbers that would meet the rows' targets."""
        targets = self.goal.targets
        for row in rows if targets else ():
            had, record = known.on_duty[row], known.service.by_row[row]
            low, high = estimate.points[[0, -1], row]
            people = np.arange(low, high + 1)
            margins = response.margins(targets, row, np.append(had, people))
            error = np.nan_to_num([t.margin(record[t.measure]) for t in targets] - margins[:, 0])
            passes = margins[:, 1:] + error[:, None] >= 0
            for target, meets in zip(targets, passes, strict=True):
                fails = not target.accepts(record[target.measure])
                if target.is_an_upper_limit_on_demand:
                    least = people[meets].min(initial=high)
                    estimate.least[row] = max(estimate.least[row], least, (had + 1) * fails)
                elif fails or not meets[-1]:
                    most = min(people[meets].max(initial=low), had - 1 if fails else math.inf)
                    estimate.most[row] = min(estimate.most[row], most)

    def _solve(
        self, estimate: _Estimate, people: np.ndarray, free: np.ndarray, *, wide: bool = False
    ) -> Solution:
        deadline = self._deadline if self.found else math.inf
        return solve(self._programme(estimate), people, free, deadline, wide=wide)

    def _programme(self, estimate: _Estimate) -> Programme:
        """People above the least fill segments between the points, which earn their slopes.

        Every demand has a slack at a high price, so that there is always a solution.
        """
        patterns, least, points = self.patterns, estimate.least, estimate.points
        widths = np.diff(np.maximum(points, least), axis=0)
        earns = bool(estimate.daily) or estimate.service is not None
        segment, row = np.nonzero(widths * earns)
        filled = sparse.coo_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), (len(least), len(row))
        )
        capped = np.flatnonzero(np.isfinite(estimate.most))
        # Each is: people's factors, segments' factors, and the least value of their sum.
        demands: list[tuple[Any, Any, np.ndarray]] = [
            (patterns.on_duty, -filled, least),
            (-patterns.on_duty[capped], None, -estimate.most[capped]),
        ]
        for target, slopes in zip(self.goal.daily_targets, estimate.daily, strict=False):
            assert estimate.known
            days = self._days[self._open_days]
            margin = target.margin(estimate.known.service.by_day[target.measure][self._open_days])
            lost = _earned(points, slopes, estimate.known.on_duty) - _earned(points, slopes, least)
            unit = np.maximum(days @ slopes.mean(0) / (days @ self._has_calls), 1e-12)
            earned = sparse.diags_array(1 / unit) @ days @ (filled * slopes[segment, row])
            demands.append((None, earned, (days @ lost - np.nan_to_num(margin)) / unit + 0.01))
        lower = np.concatenate([each[2] for each in demands])
        prices = np.full(len(lower), _PENALTY * patterns.cost.max())
        prices[len(least) + len(capped) :] /= 10

        rules, upper = [patterns.links, patterns.limits], [0 * patterns.links.sum(1), patterns.most]
        per_person = patterns.cost.sum() / patterns.on_duty[:, patterns.cost > 0].sum()
        # Of two schedules that cost the same, the one with more to spare is the better start.
        spare = sum((each[1].sum(0) for each in demands[2:]), np.zeros(len(row)))
        objective = [patterns.cost, -_SPARE * per_person * spare / max(len(demands) - 2, 1), prices]
        if estimate.service is not None:
            rules.append(sparse.csc_array(patterns.cost[None]))
            upper.append(np.array([self.goal.budget]))
            # In the units of the cost, which only decides between schedules that serve alike.
            worth = per_person / max(estimate.service[:, self._has_calls].mean(), 1e-9)
            objective[:2] = 1e-4 * patterns.cost, -worth * estimate.service[segment, row]
        stated = sparse.block_array([list(each[:2]) for each in demands])
        rule_matrix = sparse.vstack(rules, "csr")
        rule_matrix.resize(rule_matrix.shape[0], stated.shape[1])
        return Programme(
            objective=np.concatenate(objective),
            matrix=sparse.block_array(
                [[stated, sparse.eye_array(len(lower))], [rule_matrix, None]], format="csc"
            ),
            lower=np.append(lower, np.zeros(rule_matrix.shape[0])),
            upper=np.concatenate([lower + math.inf, *upper]),
            most=np.concatenate([patterns.cost + math.inf, widths[segment, row], lower + math.inf]),
            day=patterns.day,
            cost=patterns.cost,
        )

    def _solved(self, rosters: np.ndarray, near: np.ndarray | None = None) -> Service:
        parts, batches = [], math.ceil(rosters.size * self.evaluator.scenarios / _BATCH)
        for some in np.array_split(rosters, min(batches, len(rosters))):
            self.check_the_time()
            parts.append(self.evaluator(some, near))
            self.tried += len(some)
            self._report(self.tried, self.found)
        return Service._make(map(np.concatenate, zip(*parts, strict=True)))

    def _trial(self, people: np.ndarray) -> Trial:
        return self._checked(people, self._solved((self.patterns.on_duty @ people)[None]).of(0))

    def _checked(self, people: np.ndarray, service: Service) -> Trial:
        on_duty, goal = self.patterns.on_duty @ people, self.goal
        is_served = (on_duty > 0) & ~np.isnan(service.by_row["offered_rate"])
        rows = self._has_calls & ~(all_met(goal.targets, service.by_row) & is_served)
        days = self._open_days & ~all_met(goal.daily_targets, service.by_day)
        return Trial(people, float(self.patterns.cost @ people), on_duty, service, rows, days)

    def _merit(self, trial: Trial | None) -> float:
        """Any schedule within the budget is above any that is not."""
        if trial is None or not trial.is_valid:
            return -math.inf
        is_affordable = trial.cost <= (self.goal.budget or 0) * (1 + 1e-9)
        return float(trial.service.overall["service_level"]) if is_affordable else -trial.cost

    def _keep(self, trial: Trial) -> None:
        if self._merit(trial) > self._merit(self.best):
            self.best = trial

    def _costs_of_parts(self, people: np.ndarray) -> np.ndarray:
        return np.bincount(self._part, self.patterns.cost * people, len(self._part_costs))

    def _failing_days(self, trial: Trial) -> np.ndarray:
        return trial.failed_days | (self._days @ trial.failed_rows > 0)

    def _failed_parts(self, trial: Trial) -> np.ndarray:
        failed = self._part_of_day[self._failing_days(trial)]
        return np.isin(np.arange(len(self._part_costs)), failed)

    def _near_failures(self, trial: Trial) -> np.ndarray:
        """The variables of each day with a shift that works where a target is missed."""
        rows, days = trial.failed_rows | trial.failed_days[self._day], self.patterns.day
        return np.isin(days, days[rows @ self.patterns.on_duty > 0])

    def _share_of_calls(self, trial: Trial) -> np.ndarray:
        """For each row, that of its day."""
        calls = self._days @ np.nan_to_num(trial.service.by_row["offered_rate"])
        return (calls / calls.sum())[self._day]

    def _shortfall(self, trial: Trial) -> float:
        """By how much the targets are missed in all, each as a share of its bound."""
        service, total = trial.service, 0.0
        for targets, records in (
            (self.goal.targets, service.by_row[trial.failed_rows]),
            (self.goal.daily_targets, service.by_day[trial.failed_days]),
        ):
            for target in targets:
                misses = -target.margin(records[target.measure]) / (target.bound or 1)
                total += np.nan_to_num(misses, nan=1).clip(0).sum()
        return total


def _earned(points: np.ndarray, slopes: np.ndarray, people: np.ndarray) -> np.ndarray:
    """In each row, from its first point up to so many people."""
    return (slopes * np.diff(np.minimum(points, people), axis=0)).sum(0)
