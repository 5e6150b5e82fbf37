"""A schedule: how many people work each shift, so that the targets are met through the day."""

import math
import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.options import ReadOptions
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.config.section import checked_quantity
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.parameters import NON_NEGATIVE, POSITIVE, Parameter
from qbdjax.errors import InputError
from qbdjax.model.centre import Centre, read_centre
from qbdjax.planning.lost_callers import warnings_of
from qbdjax.planning.needs import erlang_c_needs, find_plan
from qbdjax.planning.problem import (
    DemandOptions,
    Problem,
    read_problem,
    read_shrinkage,
    with_shrinkage,
)
from qbdjax.planning.shifts.kinds import Shifts, read_shifts
from qbdjax.planning.shifts.patterns import Calendar, Patterns
from qbdjax.planning.shifts.programmes import OutOfTime
from qbdjax.planning.shifts.reasons import check_covered, check_reachable, why_none
from qbdjax.planning.shifts.result import Comparison, schedule_result, schedule_warnings
from qbdjax.planning.shifts.search import Search, Trial
from qbdjax.planning.shifts.service import Evaluator, Goal, default_floor
from qbdjax.planning.targets import DEFAULT_TARGET, Target, read_targets


class ScheduleOptions(NamedTuple):
    """Each is the argument of `schedule` with that name."""

    targets: str | Iterable[str] | None = None
    daily_targets: str | Iterable[str] | None = None
    budget: float | str | None = None
    shrinkage: float | str = 0.0
    time_limit: float | str | None = None


def schedule(
    forecast: Any,
    model: Source,
    shifts: Source,
    *,
    targets: str | Iterable[str] | None = None,
    daily_targets: str | Iterable[str] | None = None,
    budget: float | str | None = None,
    shrinkage: float | str = 0.0,
    time_limit: float | str | None = None,
    history: Any = None,
    history_reading: Any = None,
    confidence: float | str | None = None,
    offered: bool = False,
    overrides: Overrides = (),
    device: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """The numbers of people on each shift that meet the targets, at the lowest cost found.

    ``shifts`` is a shifts file, or a mapping of the same form. ``targets`` hold in every interval,
    and ``daily_targets`` over each whole day. With neither, the target is ``service_level>=0.8``.
    Daily targets alone get a floor of ``service_level>=60%`` in every interval, or of three
    quarters of a daily service level if that is less. With a ``budget``, the aim is the highest
    service level at no more than that cost for the whole forecast. A budget alone gets a floor too.

    ``shrinkage`` is the share of the time on duty, outside the breaks, that is not spent on the
    phones. After ``time_limit`` (seconds, or as in ``"2 min"``) or a KeyboardInterrupt, the best
    valid schedule so far is returned. The other arguments are those of `staff`.

    The result has ``people`` along ``shift``, with each one's name, times and breaks. Along
    ``interval`` it has ``on_duty``, ``agents`` and the measures that they deliver through the day,
    in seconds. Its attributes include ``cost``, ``overall_service_level``, ``erlang_c_cost``, and
    ``proved_best``, which is 1 only if no schedule is better.
    """
    asked = ScheduleOptions(targets, daily_targets, budget, shrinkage, time_limit)
    demand = DemandOptions(history, history_reading, confidence, offered)
    centre = read_centre(model, overrides, device, "A schedule")
    result = make_schedule(forecast, centre, read_shifts(shifts), asked, demand, options)
    for warning in (*warnings_of(result), *schedule_warnings(result)):
        warnings.warn(warning, stacklevel=2)
    return result


def make_schedule(
    data: Any,
    centre: Centre,
    shifts: Shifts,
    asked: ScheduleOptions,
    demand: DemandOptions,
    reading: ReadOptions,
    report: Callable[[int, Trial | None], None] = lambda tried, best: None,
) -> xr.Dataset:
    """`schedule`, with no warnings. ``report`` is told the count of rosters tried, and the best."""
    deadline = time.monotonic() + _read_time_limit(asked.time_limit)
    goal, shrinkage = _read_goal(asked, centre), read_shrinkage(asked.shrinkage)
    stated = [target.text for target in (*goal.targets, *goal.daily_targets)]
    if demand.confidence is not None and not stated:
        raise InputError("A confidence is the share of days that meet the targets. Give a target.")
    problem = read_problem(data, centre, stated or DEFAULT_TARGET, True, demand, reading)
    patterns = Patterns(shifts, Calendar.of(problem.forecast.rows))
    check_covered(patterns, shifts, problem.forecast)
    evaluator = Evaluator(problem, goal, shrinkage, patterns.calendar.period > 0)
    search = Search(patterns, evaluator, goal, deadline, report)
    outcome = _search(search, problem, shrinkage)
    if search.found is None:
        raise why_none(search, outcome.needed, shifts, problem.forecast)
    result = schedule_result(search, outcome)
    has_floor = search.goal.targets and not asked.targets and (goal.daily_targets or goal.budget)
    return result.assign_attrs(shrinkage=shrinkage, default_floor=int(bool(has_floor)))


def _search(search: Search, problem: Problem, shrinkage: float) -> Comparison:
    """Erlang C's cover comes first, since it is quickly found and mostly valid."""
    rows = problem.forecast.timeline.of_row

    def people(agents: np.ndarray) -> np.ndarray:
        return with_shrinkage(agents[rows], shrinkage)

    outcome = Comparison(people(erlang_c_needs(problem).agents), np.full(len(rows), np.nan))
    try:
        if not np.isnan(outcome.erlang_c_needed).any():
            cover = search.cover(outcome.erlang_c_needed)
            outcome.erlang_c, outcome.erlang_c_bound = search.try_out(cover.people), cover.bound
        search.check_the_time()
        plan = find_plan(_for_needs(problem, search.goal))
        exact = plan.needs.unrounded if shrinkage else plan.needs.agents
        outcome.needed = people(exact)
        if not search.best and not search.goal.daily_targets:
            check_reachable(plan)
        search.run(people(np.where(np.isnan(exact), plan.on_duty, exact)))
    except OutOfTime:
        outcome.ending = "time limit"
    except KeyboardInterrupt:
        if search.found is None:
            raise
        outcome.ending = "interrupted"
    return outcome


def _for_needs(problem: Problem, goal: Goal) -> Problem:
    """A search for daily targets starts from their needs in each interval, where those exist."""
    reachable = [x for x in goal.daily_targets if x.is_an_upper_limit_on_demand]
    return replace(problem, targets=[*goal.targets, *reachable] or problem.targets)


def _read_goal(asked: ScheduleOptions, centre: Centre) -> Goal:
    def read(texts: str | Iterable[str] | None) -> list[Target]:
        return read_targets(texts, centre.configuration.time_unit) if texts else []

    targets, daily = read(asked.targets), read(asked.daily_targets)
    for target in targets:
        if target.measure in WHOLE_DAY_ONLY:
            raise InputError(
                f"{target.measure} is a measure of whole days. Give it with --daily-target."
            )
    if daily and not targets:
        levels = [x.bound for x in daily if x.measure == "service_level" and x.sign > 0]
        targets = default_floor(max(levels, default=1))
    if asked.budget is None:
        return Goal(targets or read(DEFAULT_TARGET), daily, None)
    return Goal(targets, daily, _quantity(asked.budget, Parameter("budget", "number", POSITIVE)))


def _read_time_limit(given: float | str | None) -> float:
    declared = Parameter("time limit", "time", NON_NEGATIVE)
    return math.inf if given is None else _quantity(given, declared)


def _quantity(given: float | str, declared: Parameter) -> float:
    try:
        return checked_quantity(given, declared, "s")
    except InputError as error:
        raise InputError(f"The {declared.long_name}: {error}") from None
