"""What the steady solver and the day's solver of offered calls share. Any one time unit serves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.core.measures import Measures
from qbdjax.core.parameters import Value
from qbdjax.core.status import Status
from qbdjax.engine.request import Request
from qbdjax.engine.threads import in_threads

# The measures that a report can show, and so those whose changes a fit needs.
REPORTED = ("abandoned_fraction", "blocked_fraction", "asa", "service_level")


class Shared(NamedTuple):
    """What is the same in every interval. The smaller of the two limits on the lines holds."""

    patience: Any
    retrial_prob: Value
    redial_prob: Value
    feedback_prob: Value
    retrial_time: Value
    waiting_room: Value
    capacity: Value
    answer_within: Value

    def center(
        self, rate: Value, service_rate: Value, agents: Value, rule: str = "offered"
    ) -> CallCenter:
        """With fields of the shape of ``agents``, but for the patience."""
        xp, zero = agents.__array_namespace__(), 0 * agents
        return CallCenter(
            arrival_rate=rate + zero,
            service_rate=service_rate + zero,
            agents=agents,
            capacity=xp.minimum(agents + self.waiting_room, self.capacity),
            retrial_rate=1 / self.retrial_time + zero,
            retrial_prob=self.retrial_prob + zero,
            feedback_prob=self.feedback_prob + zero,
            redial_prob=self.redial_prob + zero,
            patience=self.patience,
            answer_within=self.answer_within + zero,
            service_level_rule=rule,
        )

    @property
    def has_lines(self) -> bool:
        return bool(min(self.waiting_room, self.capacity) < np.inf)

    @property
    def has_repeats(self) -> bool:
        return bool(self.feedback_prob or self.redial_prob or self.has_lines * self.retrial_prob)


class Case(NamedTuple):
    shared: Shared
    intervals: Any  # arrays along the intervals, of the kind that the solver takes


class Errors(NamedTuple):
    """By cause, in the terms of the tolerance."""

    resolution: Value  # of the orbit, and of a day's steps
    levels: Value
    places: Value
    tables: Value  # of the quadrature, and of the interpolation between wait tables
    overlap: Value  # a segment of a day has not forgotten its empty start
    volume: Value  # what the search for the first attempts left open


class Solved(NamedTuple):
    measures: Measures
    arrival_rate: Value
    errors: Errors
    levels_wanted: Value  # 0 if it is not known
    fails: Value  # no demand gives the interval's volume

    def error(self) -> Value:
        return sum(self.errors)

    def misses(self, tolerance: float) -> np.ndarray:
        return ~(np.asarray(self.error()) <= tolerance)

    def status(self, tolerance: float) -> np.ndarray:
        causes = [self.fails > 0, self.misses(tolerance) | ~np.isfinite(self.measures).all(0)]
        return np.select(causes, [Status.UNSTABLE, Status.INACCURATE], Status.OK).astype(np.int8)


def reported(measures: Measures) -> Value:
    """`REPORTED`, along a first axis."""
    return measures[0].__array_namespace__().stack([getattr(measures, x) for x in REPORTED])


def differ(one: Any, other: Any) -> bool:
    return not all(map(np.array_equal, jax.tree.leaves(one), jax.tree.leaves(other)))


@dataclass(frozen=True, kw_only=True)
class Solver(ABC):
    """A solver at one set of sizes. ``rows`` are the intervals whose results are wanted."""

    slopes_are_free: ClassVar[bool] = False  # they come with every solve

    request: Request
    rule: str  # of the service level
    device: Any
    advance: Callable[[float], object] = lambda _: None  # is told of the intervals that are solved

    @abstractmethod
    def solve(
        self, case: Case, rows: np.ndarray, nearby: Sequence[Case] = ()
    ) -> tuple[Solved, Callable[[], np.ndarray]]:
        """The results, and a function that gives how `REPORTED` changes in each ``nearby`` case.

        Those must differ from ``case`` by small steps. Its shape is (cases, measures, rows).
        """

    @abstractmethod
    def enlarged(self, solved: Solved, missed: np.ndarray, rows: np.ndarray) -> Self | None:
        """With sizes that should serve the results ``missed``, or None if there are none."""

    def checked(self, case: Case, rows: np.ndarray, solved: Solved) -> Solved:
        """With those errors too that cost a second solve."""
        return solved

    def to_tolerance(self, case: Case, rows: np.ndarray, first: Solved | None = None) -> Solved:
        """Rows that miss the tolerance at ``first`` are solved again with larger sizes."""
        solved = first or self.checked(case, rows, self.solve(case, rows)[0])
        solved = jax.tree.map(np.copy, solved)
        missed = solved.misses(self.request.tolerance)
        if missed.any() and (larger := self.enlarged(solved, missed, rows)):
            again = larger.to_tolerance(case, rows[missed])
            for old, new in zip(*map(jax.tree.leaves, (solved, again)), strict=True):
                old[missed] = new
        return solved

    def _side_by_side(self, work: Callable[[Any], Any], jobs: Iterable[Any]) -> list[Any]:
        def run(_: int, job: Any) -> Any:
            with jax.enable_x64(True), np.errstate(all="ignore"):
                return work(job)

        with in_threads(run, jobs, [self.device]) as results:
            return list(results)
