"""A plan through the day: search it in pieces, verify it whole, and search again what is in doubt.

The search runs at one resolution, and a piece of a long forecast starts from an empty centre some
time before the intervals that it keeps. Solving the plan to the tolerance shows the error of both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.engine import devices
from qbdjax.engine.day.segments import cut
from qbdjax.engine.day.settings import Causes, Setting, enlarged, first_settings
from qbdjax.engine.day.stepping import Stepper
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.threads import in_threads
from qbdjax.planning.delivery import Delivered, distance, or_stand_in
from qbdjax.planning.search.intervals import CHOICE, Problem, search_pieces
from qbdjax.planning.search.steady import Needs
from qbdjax.planning.targets import all_met

_JOB = 64  # the most pieces that one thread takes side by side
_ROUNDS = 10
_LEAST_LEAD = 16
_ROUGH = 100  # in tolerances: a search that is further off is repeated, whatever it decided


class DayPlan(NamedTuple):
    needs: Needs  # for every row of the forecast
    overall: np.ndarray  # a record


class _Planner:
    def __init__(self, problem: Problem) -> None:
        self.problem, day, timetable = problem, problem.day, problem.timetable
        self._request = Request.days(day.method, day.tolerance, (), len(timetable.length))
        self._devices = devices.find_devices(day.device)
        unknown = np.where(timetable.demand.rate > 0, np.nan, 0)
        whole = day.in_a_row(timetable, or_stand_in(unknown, problem.model, timetable.demand))
        self.pieces = cut(whole, np.zeros(1, int), day.tolerance)
        self._settings = first_settings(whole.center, self._request) * len(self.pieces.day)
        self.choices = np.zeros(len(unknown), CHOICE)

    def search(self, which: np.ndarray, settled: np.ndarray | None = None) -> None:
        """Search the pieces numbered ``which``. Their leads take any ``settled`` agents."""

        def job(number: int, task: tuple[Setting, np.ndarray]) -> None:
            device = self._devices[number % len(self._devices)]
            stepper, some = Stepper(task[0], self._request, device), take(self.pieces, task[1])
            with jax.enable_x64(True), np.errstate(all="ignore"):
                found = search_pieces(self.problem, stepper, some, settled)
            for row, begin, keep, end in zip(found, *some[1:], strict=True):
                self.choices[keep:end] = row[keep - begin : end - begin]

        with in_threads(job, self._tasks(which), self._devices) as done:
            list(done)

    def _tasks(self, which: np.ndarray) -> Iterator[tuple[Setting, np.ndarray]]:
        for setting in dict.fromkeys(self._settings[n] for n in which):
            alike = np.array([n for n in which if self._settings[n] == setting])
            jobs = 1 if len(alike) <= 8 else 2 * -(-len(alike) // (2 * _JOB))
            yield from ((setting, some) for some in np.array_split(alike, jobs))

    def doubts(self, verified: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """Whether an error of the search beyond the tolerance may have changed each choice."""
        problem, tolerance, choices = self.problem, self._request.tolerance, self.choices
        fewer, handle_time = choices["one_fewer"], problem.timetable.demand.handle_time
        error = gap + np.nan_to_num(fewer["error_estimate"])
        too_few = choices["agents"] == 1
        for target in problem.targets:
            value = fewer[target.measure]
            power = {"number": 0, "time": 1, "rate": -1}[MEASURES[target.measure].dimension]
            too_few |= -target.margin(value) > 3 * error * (abs(value) + handle_time**power)
        unsure = (gap > tolerance) & ~all_met(problem.targets, verified)
        unsure |= (error > tolerance) & ~too_few & (choices["agents"] > 0)
        return (unsure | (gap > _ROUGH * tolerance)) & (choices["agents"] != 0)

    def search_again(self, doubts: np.ndarray, gap: np.ndarray, attempt: int) -> bool:
        """Search the pieces with doubts from further back or more finely. False if none can be."""
        which = []
        for n, (begin, keep, end) in enumerate(zip(*self.pieces[1:], strict=True)):
            rows = keep + np.flatnonzero(doubts[keep:end])
            if not len(rows):
                continue
            setting = self._settings[n]
            starts_wrong = begin > 0 and gap[keep] > self._request.tolerance
            if starts_wrong:
                self.pieces.begin[n] = max(begin - max(keep - begin, _LEAST_LEAD), 0)
            if not starts_wrong or attempt >= _ROUNDS // 3:
                causes = _causes(self.choices[keep:end], self.choices[rows], gap[rows].max())
                self._settings[n] = enlarged(setting, causes, self._request)
            if starts_wrong or self._settings[n] != setting:
                which.append(n)
        self.search(np.array(which, int), self.choices["on_duty"].copy())
        return bool(which)


def _causes(piece: np.ndarray, doubtful: np.ndarray, gap: float) -> Causes:
    slips = np.nan_to_num(piece["slips"], nan=np.inf).max(0)
    # With one agent fewer the queue is longer, and may be all that outgrew its room in the solver.
    slips[:2] = slips[:2].clip(np.nan_to_num(doubtful["one_fewer"]["error_estimate"]).max())
    orbit = np.nan_to_num(piece["reached"]["mean_orbit"]).max()
    return Causes(gap if gap > 10 * slips.sum() else 0.0, *slips, orbit)  # type: ignore[call-arg]


def plan_day(problem: Problem) -> DayPlan:
    """Each interval gets the fewest agents that meet the targets, given those before it."""
    planner, timetable = _Planner(problem), problem.timetable
    planner.search(np.arange(len(planner.pieces.day)))
    choices, on_duty = planner.choices, np.empty(0)
    with np.errstate(all="ignore"):
        for attempt in range(_ROUNDS + 1):
            if not np.array_equal(on_duty, choices["on_duty"]):
                on_duty = choices["on_duty"].copy()
                delivered = problem.day.deliver(timetable, on_duty)
            gap = distance(choices["reached"], delivered.records, timetable.demand)
            verified = _verified(problem, choices, delivered, gap)
            doubts = planner.doubts(verified, gap)
            # The verification cannot judge a search that lies within its own error.
            curable = doubts & ~(gap <= delivered.records["error_estimate"] * _is_off(verified))
            if attempt == _ROUNDS or not planner.search_again(curable, gap, attempt):
                break
    in_doubt = doubts | (_is_off(verified) & (choices["agents"] != 0))
    verified[np.isnan(choices["agents"])] = np.nan
    needs = Needs(choices["agents"], choices["unrounded"], verified, choices["limiting"], in_doubt)
    return DayPlan(take(needs, timetable.place), delivered.overall)


def _is_off(records: np.ndarray) -> np.ndarray:
    return records["status"] != Status.OK


def _verified(
    problem: Problem, choices: np.ndarray, delivered: Delivered, gap: np.ndarray
) -> np.ndarray:
    """The records of the verification, or of the search if a tie fell the other way there."""
    verified, searched = delivered.records.copy(), choices["reached"]
    problem.model.judge_perfection(verified, choices["on_duty"], problem.targets)
    for target in problem.targets:
        if target.measure in WHOLE_DAY_ONLY:  # held, in each interval, to its own first attempts
            verified[target.measure] = searched[target.measure]
    tie = ~all_met(problem.targets, verified) & (gap <= problem.day.tolerance)
    for target in problem.targets:
        verified[target.measure][tie] = searched[target.measure][tie]
    verified["error_estimate"][tie] = np.maximum(verified["error_estimate"], gap)[tie]
    return verified
