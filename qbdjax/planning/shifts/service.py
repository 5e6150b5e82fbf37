"""What people on duty deliver through the day, as a schedule's targets count it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qbdjax.planning.delivery import by_day
from qbdjax.planning.problem import Problem
from qbdjax.planning.repeating import Repeating
from qbdjax.planning.search.day import first_attempts_through_the_day
from qbdjax.planning.search.model import Model
from qbdjax.planning.targets import Target, on_enough_days, read_targets

_FLOOR = 0.6
_FLOOR_SHARE = 0.75
_GAMMA_SCENARIOS = 16  # about as many as the rule for demand_cv takes
_OFFERED_SOLVES = 20  # about as many as it takes to find the first attempts


class Goal(NamedTuple):
    """With a budget, the highest service level; without, the lowest cost."""

    targets: Sequence[Target]
    daily_targets: Sequence[Target]
    budget: float | None


def default_floor(level: float, most: float = 1.0) -> list[Target]:
    """The target in every interval, where only a service ``level`` over whole days is sought."""
    percent = math.floor(100 * min(_FLOOR, _FLOOR_SHARE * level, most) + 1e-9)
    return read_targets(f"service_level>={percent}%", "s")


class Service(NamedTuple):
    """Records. A batch has its rosters along the first axis."""

    by_row: np.ndarray
    by_day: np.ndarray
    overall: np.ndarray

    def of(self, roster: int) -> "Service":
        return Service._make(each[roster] for each in self)

    def split(self, count: int) -> list["Service"]:
        return list(map(Service, *(np.split(each, count) for each in self)))


class Evaluator:
    """Its rosters have the people on duty in each row. The ``problem`` has all of the targets."""

    def __init__(self, problem: Problem, goal: Goal, shrinkage: float, repeats: bool) -> None:
        self._problem, self._goal, self._repeats = problem, goal, repeats
        self._shrinkage, self._rows = shrinkage, problem.forecast.timeline.of_row
        self._model = Model(problem)
        self._first_attempts: dict[bytes, np.ndarray] = {}
        self.day = problem.forecast.day[self._rows]
        sought = problem.to_meet.forecast
        self.scenarios = _GAMMA_SCENARIOS if sought.demand_cv else sought.demand.rates.shape[1]
        self.solves_per_roster = self.scenarios + _OFFERED_SOLVES * sought.offered

    def agents(self, on_duty: np.ndarray) -> np.ndarray:
        """On the phones, in each interval of the timeline. A fit itself counts its lines."""
        centre = self._problem.centre
        agents = self._problem.forecast.timeline.spread((on_duty * (1 - self._shrinkage)).round(9))
        return agents if centre.is_fit else np.minimum(agents, centre.lines)

    def problem(self, on_duty: np.ndarray) -> Problem:
        """With the first attempts of one roster."""
        problem = self._problem
        if problem.forecast.offered:
            rate = self._rate(on_duty)
            problem = problem.with_first_attempts(
                np.where(np.isnan(rate), problem.forecast.demand.rate, rate)
            )
        return Repeating.of(problem) if self._repeats else problem

    def _rate(self, on_duty: np.ndarray) -> np.ndarray:
        """NaN where so few people and their lines cannot be offered the forecast's calls."""
        if (key := (1.0 * on_duty).tobytes()) not in self._first_attempts:
            rate = first_attempts_through_the_day(self._problem, self.agents(on_duty))
            self._first_attempts[key] = rate
        return self._first_attempts[key]

    def __call__(self, rosters: np.ndarray, near: np.ndarray | None = None) -> Service:
        """An estimate may take the first attempts of one roster ``near`` them all."""
        if near is not None or not self._problem.forecast.offered:
            return self._service(self.problem(rosters[0] if near is None else near), rosters)
        parts = [self._service(self.problem(each), each[None]) for each in rosters]
        service = Service._make(map(np.concatenate, zip(*parts, strict=True)))
        service.by_row[np.isnan([self._rate(each)[self._rows] for each in rosters])] = np.nan
        return service

    def _service(self, problem: Problem, rosters: np.ndarray) -> Service:
        sought, goal, agents = problem.to_meet, self._goal, self.agents(rosters)
        records, overall, scenarios = sought.deliver(agents)
        centre, forecast = sought.centre, sought.forecast
        days = by_day(centre, forecast, records)
        if forecast.confidence:
            single_days = by_day(centre, forecast, scenarios, axis=-2)
            days = on_enough_days(goal.daily_targets, days, single_days, forecast.confidence)
            records = replace(sought, targets=goal.targets).against_targets(records, scenarios)
        self._model.correct_ideal_values(records, agents, goal.targets)
        self._model.correct_ideal_values(days, np.zeros(days.shape), goal.daily_targets)
        if goal.budget is not None and sought is not problem:  # it buys service for all days
            overall = problem.deliver(agents).overall
        return Service(records[:, self._rows], days, overall)
