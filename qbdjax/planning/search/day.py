"""A plan through the day: search it in segments, verify it whole, and search again where needed.

The search runs at one resolution, and a segment of a long forecast starts from an empty centre some
time before the intervals that it keeps. Solving the plan to the tolerance shows the error of both.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.day.inputs import day_distance
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.engine.batches import spread
from qbdjax.engine.day.segments import Days, cut
from qbdjax.engine.day.settings import Causes, Setting, enlarged, first_settings
from qbdjax.engine.day.stepping import Stepper
from qbdjax.engine.demand.scenarios import gamma_scenarios, unit_of
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.threads import in_threads
from qbdjax.planning.delivery import FIRST_ATTEMPTS, Delivered
from qbdjax.planning.problem import Problem
from qbdjax.planning.search.model import Model
from qbdjax.planning.search.steady import Needs
from qbdjax.planning.search.stepping import CHOICE, Task, search_segments
from qbdjax.planning.targets import all_met

_JOB = 64  # the most states that one thread takes side by side
_ROUNDS = 10
_LEAST_WARM_UP = 16
_FAR_OFF = 100  # in tolerances: a search that is further off is repeated, whatever it decided
_MOST_LEVELS = 5  # of the rule for a gamma factor


class DayPlan(NamedTuple):
    needs: Needs  # for every interval of the timeline
    delivered: Delivered


class _Planner:
    """With a ``roster``, only the first attempts behind its offered calls are sought."""

    def __init__(self, problem: Problem, guess: np.ndarray, *, is_roster: bool = False) -> None:
        self.problem, self.model, self._guess = problem, Model(problem), guess
        centre, forecast, count = problem.centre, problem.forecast, len(guess)
        self._devices, self._is_roster = find_devices(choose_device(centre.device)), is_roster
        # A large centre's service level is nearly a step in the factor, and needs more scenarios.
        steepness = max(forecast.demand_cv * math.sqrt(guess.max()), 1)
        self._level = min(1 + math.ceil(math.log2(steepness)), _MOST_LEVELS)
        size = count * len(self._task().weights)
        self._request = Request.days(centre.method, problem.tolerance, (), size)
        center = centre.at(
            forecast.demand.rate, *centre.effective(forecast.demand.handle_time, guess)
        )
        length = forecast.timeline.length / centre.in_seconds("time")
        whole = Days(spread(center, (), (count,)), length[None])
        self.segments = cut(whole, np.zeros(1, int), problem.tolerance)
        self._settings = first_settings(whole.center, self._request) * len(self.segments.day)
        self.choices = np.zeros(count, CHOICE)
        self._search(np.arange(len(self.segments.day)), guess if is_roster else np.nan * guess)

    def _task(self) -> Task:
        forecast = self.problem.forecast
        if (factors := forecast.demand.factors) is None:
            weights, factors = gamma_scenarios(forecast.demand_cv, self._level)
        else:
            weights = np.ones(factors.shape[1])
        factors = np.broadcast_to(factors, (len(self._guess), len(weights)))
        if forecast.offered and forecast.is_uncertain:
            weights, factors = np.append(0, weights), np.insert(factors, 0, 1.0, axis=1)
        return Task(self.model, factors, weights, self._guess)

    def _search(self, which: np.ndarray, settled: np.ndarray) -> None:
        """Search the segments numbered ``which``. Their warm-ups take any ``settled`` agents."""
        task = self._task()

        def job(number: int, given: tuple[Setting, np.ndarray]) -> None:
            device = self._devices[number % len(self._devices)]
            stepper, some = Stepper(given[0], self._request, device), take(self.segments, given[1])
            with jax.enable_x64(True), np.errstate(all="ignore"):
                found = search_segments(task, stepper, some, settled, self._is_roster)
            for row, begin, keep, end in zip(found, *some[1:], strict=True):
                self.choices[keep:end] = row[keep - begin : end - begin]

        with in_threads(job, self._jobs(which, len(task.weights)), self._devices) as done:
            list(done)

    def _jobs(self, which: np.ndarray, scenarios: int) -> Iterator[tuple[Setting, np.ndarray]]:
        for setting in dict.fromkeys(self._settings[n] for n in which):
            alike = np.array([n for n in which if self._settings[n] == setting])
            states = len(alike) * scenarios
            jobs = 1 if states <= 8 else min(2 * -(-states // (2 * _JOB)), len(alike))
            yield from ((setting, some) for some in np.array_split(alike, jobs))

    def verified(self) -> tuple[Delivered, np.ndarray, np.ndarray]:
        """What the plan delivers, that as the targets count it, and where it stays unsure."""
        problem, choices, solved = self.problem, self.choices, np.empty(0)
        for attempt in range(_ROUNDS + 1):
            rate = choices["reached"][FIRST_ATTEMPTS]
            plan = np.array([choices["on_duty"], np.where(np.isnan(rate), self._volume, rate)])
            if not np.array_equal(solved, plan):
                solved, delivered = plan, problem.with_first_attempts(plan[1]).deliver(plan[0])
            compared = problem.against_targets(delivered.records, delivered.scenarios)
            pair = ([each[name] for name in MEASURES] for each in (choices["reached"], compared))
            gap = np.where(np.isnan(rate), 0.0, day_distance(compared["service_rate"], *pair))
            compared = self._with_ties(compared, gap)
            is_off, inaccurate = compared["status"] != Status.OK, self._inaccurate(compared, gap)
            # The verification cannot fault a search that lies within its own error.
            curable = inaccurate & ~(gap <= delivered.records["error_estimate"] * is_off)
            if attempt == _ROUNDS or not self._search_again(curable, gap, attempt):
                break
        return delivered, compared, inaccurate | (is_off & (choices["agents"] != 0))

    @property
    def _volume(self) -> np.ndarray:
        return self.problem.forecast.demand.rate

    def _with_ties(self, verified: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """The records of the verification, or of the search if a tie fell the other way there."""
        verified, searched, targets = verified.copy(), self.choices["reached"], self.problem.targets
        self.model.correct_ideal_values(verified, self.choices["on_duty"], targets)
        for target in targets:
            if target.measure in WHOLE_DAY_ONLY:  # each interval's, over its own first attempts
                verified[target.measure] = searched[target.measure]
        tie = ~all_met(targets, verified) & (gap <= self.problem.tolerance)
        for target in targets:
            verified[target.measure][tie] = searched[target.measure][tie]
        verified["error_estimate"][tie] = np.maximum(verified["error_estimate"], gap)[tie]
        verified[FIRST_ATTEMPTS] = searched[FIRST_ATTEMPTS]
        return verified

    def _inaccurate(self, verified: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """Whether an error of the search beyond the tolerance may have changed each choice."""
        targets, tolerance, choices = self.problem.targets, self.problem.tolerance, self.choices
        if self._is_roster:
            return gap > tolerance
        fewer = choices["one_fewer"]
        error = gap + np.nan_to_num(fewer["error_estimate"])
        too_few = (choices["agents"] == 1) | np.isnan(fewer[FIRST_ATTEMPTS])
        for target in targets:
            value, unit = fewer[target.measure], unit_of(target.measure, verified["service_rate"])
            too_few |= -target.margin(value) > 3 * error * (abs(value) + unit)
        unsure = (gap > tolerance) & ~all_met(targets, verified)
        unsure |= (error > tolerance) & ~too_few & (choices["agents"] > 0)
        return (unsure | (gap > _FAR_OFF * tolerance)) & (choices["agents"] != 0)

    def _search_again(self, inaccurate: np.ndarray, gap: np.ndarray, attempt: int) -> bool:
        """Search the segments in doubt from further back or more finely. False if none can be."""
        which, cv = [], self.problem.forecast.demand_cv
        more_scenarios = cv > 0 and self._level < _MOST_LEVELS
        for n, (begin, keep, end) in enumerate(zip(*self.segments[1:], strict=True)):
            rows = keep + np.flatnonzero(inaccurate[keep:end])
            if not len(rows):
                continue
            setting = self._settings[n]
            starts_wrong = begin > 0 and gap[keep] > self.problem.tolerance
            if starts_wrong:
                self.segments.begin[n] = max(begin - max(keep - begin, _LEAST_WARM_UP), 0)
            if not starts_wrong or attempt >= _ROUNDS // 3:
                causes = _causes(self.choices[keep:end], self.choices[rows], gap[rows].max())
                self._settings[n] = enlarged(setting, causes, self._request)
            if starts_wrong or more_scenarios or self._settings[n] != setting:
                which.append(n)
        self._level += more_scenarios
        if not self._is_roster:
            self._guess = np.where(
                self.choices["unrounded"] > 0, self.choices["unrounded"], self._guess
            )
        self._search(np.array(which, int), self.choices["on_duty"].copy())
        return bool(which)


def _causes(segment: np.ndarray, unsure: np.ndarray, gap: float) -> Causes:
    errors = np.nan_to_num(segment["truncation"], nan=np.inf).max(0)
    # With one agent fewer the queue is longer, and may be all that outgrew its room in the solver.
    errors[:2] = errors[:2].clip(np.nan_to_num(unsure["one_fewer"]["error_estimate"]).max())
    orbit = np.nan_to_num(segment["reached"]["mean_orbit"]).max()
    return Causes(gap if gap > 10 * errors.sum() else 0.0, *errors, orbit)  # type: ignore[call-arg]


def plan_day(problem: Problem, guess: np.ndarray) -> DayPlan:
    """Each interval gets the fewest agents that meet the targets, given those before it."""
    with np.errstate(all="ignore"):
        planner = _Planner(problem, guess)
        delivered, compared, inaccurate = planner.verified()
    choices = planner.choices
    compared[np.isnan(choices["agents"])] = np.nan
    needs = Needs(
        choices["agents"], choices["unrounded"], compared, choices["limiting"], inaccurate
    )
    return DayPlan(needs, delivered)


def first_attempts_through_the_day(problem: Problem, agents: np.ndarray) -> np.ndarray:
    """The rates at which a roster is offered the forecast's calls. NaN where it cannot be."""
    with np.errstate(all="ignore"):
        planner = _Planner(problem.taken_as_exact(), agents, is_roster=True)
        return planner.verified()[1][FIRST_ATTEMPTS]
