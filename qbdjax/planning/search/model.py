"""A centre as the staffing search sees it: its measures at any demand, and their trends."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import MIN_TOLERANCE
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.core.status import Status
from qbdjax.engine.resolution import resolution
from qbdjax.planning.targets import Target

# What is known of one interval with one number of agents. NaN stands for "not solved".
RECORD = np.dtype([(name, float) for name in (*MEASURES, "error_estimate", "status")])

_WAITS = ("mean_queue", "waited_fraction", "mean_wait", "asa")
_HANG_UPS = ("p_abandon", "abandoned_fraction")
_BLOCKS = ("p_block", "blocked_fraction")
_LOSSES = ("p_loss", "unresolved_fraction")


class Demand(NamedTuple):
    """First attempts per second, and the handle time in seconds, of each interval."""

    rate: np.ndarray
    handle_time: np.ndarray

    @property
    def load(self) -> np.ndarray:
        return self.rate * self.handle_time

    def take(self, rows: np.ndarray) -> "Demand":
        return Demand(self.rate[rows], self.handle_time[rows])


@dataclass(frozen=True)
class Model:
    """``measures(rate, handle_time, agents, tolerance=None)`` gives the fields of `RECORD`."""

    measures: Callable[..., Mapping[str, np.ndarray]]
    retrial_prob: float = 0.0
    feedback_prob: float = 0.0
    redial_prob: float = 0.0
    hangs_up: bool = False
    can_be_late: bool = True  # whether a caller who holds may ever lower the service level
    waiting_room: float = math.inf
    capacity: float = math.inf  # in agents: with so many, no place is left on hold
    least_batch: int = 0  # fewer points are made up to so many, with idle centres

    @property
    def most_agents(self) -> int:
        return int(min(self.capacity, MAX_AGENTS))

    @property
    def blocks(self) -> bool:
        return min(self.waiting_room, self.capacity) < math.inf

    @property
    def stays_stable(self) -> bool:
        """Whether more agents keep a steady state. Hang-ups may be what drains a jammed centre."""
        return not (self.blocks and self.hangs_up and self.retrial_prob == 1)

    def usual_need(self, load: np.ndarray) -> np.ndarray:
        """The square-root rule, with the work that call-backs add."""
        work = load / max(1 - self.feedback_prob, 0.1)
        return work + 0.5 * np.sqrt(work)

    def trend(self, target: Target) -> int:
        """1 if more agents only ever help ``target``, −1 if they only harm it, and 0 if unknown.

        More agents shorten the wait of a call that gets a line, whatever the room, and so raise
        the service level by each of its rules.

        Blocking is another matter: an agent may take a place on hold, and a caller whom the agent
        serves may keep a line longer than one who hangs up, and call back. So in a limited room
        nothing is assumed of the measures that count blocked calls.
        """
        trends = {"service_level": 1}
        falling = ["occupancy", "waited_fraction", "abandoned_fraction", "mean_wait", "asa"]
        if not self.blocks:
            trends["mean_busy"] = 1
            falling += ["p_abandon", *_BLOCKS, *_LOSSES]
        return target.sign * (trends | dict.fromkeys(falling, -1)).get(target.measure, 0)

    def solve(self, demand: Demand, agents: np.ndarray, targets: Sequence[Target]) -> np.ndarray:
        """A `RECORD` for each interval, exact enough to tell whether it meets the ``targets``."""
        found = self.records(demand, agents)
        unsure = np.zeros(len(found), bool)
        for target in targets:
            if not target.asks_perfection:
                gap = abs(target.margin(found[target.measure]))
                unsure |= gap < uncertainty(target.measure, found, demand)
        rows = np.flatnonzero(unsure & (found["status"] == Status.OK))
        if len(rows):
            few = replace(self, least_batch=0)  # these rare rows are not worth a long compilation
            finer = few.records(demand.take(rows), agents[rows], tolerance=MIN_TOLERANCE)
            finer["status"] = Status.OK
            better = finer["error_estimate"] < found["error_estimate"][rows]
            found[rows[better]] = finer[better]
        self.judge_perfection(found, agents, targets)
        return found

    def judge_perfection(
        self, found: np.ndarray, agents: np.ndarray, targets: Sequence[Target]
    ) -> None:
        """Mend the records in place, so that rounding neither makes nor spoils an ideal value."""
        for target in targets:
            if target.asks_perfection:
                values, short = found[target.measure], np.nextafter(target.bound, 0.5)
                values[(values == target.bound) & self._can_happen(target.measure, agents)] = short
                if target.measure == "service_level" and not self.can_be_late:
                    values[~np.isnan(values)] = 1

    def records(self, demand: Demand, agents: np.ndarray, **options: float) -> np.ndarray:
        found = np.empty(len(agents), RECORD)
        if len(agents):
            padding = (0, max(self.least_batch - len(agents), 0))
            rate = np.pad(demand.rate, padding)
            others = (np.pad(x, padding, "edge") for x in (demand.handle_time, 1.0 * agents))
            solved = self.measures(rate, *others, **options)
            for name in RECORD.names or ():
                found[name] = solved[name][: len(agents)]
        return found

    def _can_happen(self, measure: str, agents: np.ndarray) -> np.ndarray:
        """Whether some call, however rare, keeps ``measure`` from its ideal."""
        waits = (self.waiting_room > 0) & (agents < self.capacity)
        hangs_up = waits & self.hangs_up
        lost = (hangs_up & (self.redial_prob < 1)) | (self.blocks and self.retrial_prob < 1)
        causes: dict[tuple[str, ...], Any]
        causes = {_WAITS: waits, _HANG_UPS: hangs_up, _BLOCKS: self.blocks, _LOSSES: lost}
        causes[("service_level",)] = waits & self.can_be_late
        return np.asarray(next((x for names, x in causes.items() if measure in names), False))


def uncertainty(measure: str, found: np.ndarray, demand: Demand) -> np.ndarray:
    """How far ``measure`` may be off in each record, with room for an estimate that is too low."""
    error = 3 * found["error_estimate"]
    return resolution(measure, found[measure], error, 1 / demand.handle_time)


def surely_missed(targets: Sequence[Target], found: np.ndarray, demand: Demand) -> np.ndarray:
    """Whether each record misses one of the ``targets`` by more than its own error."""
    missed = found["status"] >= Status.UNSTABLE
    for target in targets:
        value = found[target.measure]
        is_sure = -target.margin(value) > uncertainty(target.measure, found, demand)
        missed |= ~target.accepts(value) & (is_sure | (found["status"] == Status.OK))
    return missed
