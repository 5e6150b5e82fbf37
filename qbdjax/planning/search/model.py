"""A centre as the staffing search sees it: its measures at any demand, and their trends."""

from collections.abc import Sequence
from functools import cached_property

import jax
import numpy as np

from qbdjax.core.inputs import as_float
from qbdjax.core.methods import MIN_TOLERANCE
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.core.patience import Deterministic, Table, Uniform
from qbdjax.core.status import Status
from qbdjax.engine.resolution import resolution
from qbdjax.model.forecast import Demand
from qbdjax.planning.delivery import FIRST_ATTEMPTS, RECORD, pooled, steady, steady_first_attempts
from qbdjax.planning.problem import Problem
from qbdjax.planning.targets import Target

_WAITS = ("mean_queue", "waited_fraction", "mean_wait", "asa")
_HANG_UPS = ("p_abandon", "abandoned_fraction")
BLOCKS = ("p_block", "blocked_fraction")
LOSSES = ("p_loss", "unresolved_fraction")
_BOUNDED = (Deterministic, Uniform, Table)


class Model:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.centre = problem, problem.centre
        self.retrial_prob, self.feedback_prob, self.redial_prob = (
            self.centre.fixed[f"{cause}_prob"] for cause in ("retrial", "feedback", "redial")
        )

    @cached_property
    def most_agents(self) -> int:
        """With so many, every line has an agent."""
        agents = np.arange(1, MAX_AGENTS + 1)
        return int(agents[self.centre.effective(np.ones(1), agents)[1].argmax()])

    @property
    def stays_stable(self) -> bool:
        """Whether more agents keep a steady state. Hang-ups may be what drains a jammed centre."""
        return not (self.centre.blocks and self.centre.hangs_up and self.retrial_prob == 1)

    def usual_need(self, demand: Demand) -> np.ndarray:
        """The square-root rule, with the work that call-backs add."""
        adjustments = self.centre.adjustments
        calls = demand.rate / (
            1 if self.problem.forecast.offered else max(1 - self.feedback_prob, 0.1)
        )
        work = calls * adjustments.service_time(demand.handle_time)
        return (work + 0.5 * np.sqrt(work)) / adjustments.availability

    def or_usual_need(self, agents: np.ndarray, demand: Demand) -> np.ndarray:
        """The day goes on where the targets are unreachable, with agents enough for the load."""
        usual = np.minimum(np.ceil(self.usual_need(demand)), self.most_agents)
        return np.where(np.isnan(agents), usual, agents)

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
        if not self.centre.blocks:
            trends["mean_busy"] = 1
            falling += ["p_abandon", *BLOCKS, *LOSSES]
        return target.sign * (trends | dict.fromkeys(falling, -1)).get(target.measure, 0)

    def solve(self, demand: Demand, agents: np.ndarray, targets: Sequence[Target]) -> np.ndarray:
        """A steady record for each interval, exact enough to tell if it meets the ``targets``."""
        found = self.records(demand, agents)
        unsure = np.zeros(len(found), bool)
        for target in targets:
            if not target.asks_perfection:
                gap = abs(target.margin(found[target.measure]))
                unsure |= gap < uncertainty(target.measure, found)
        if len(rows := np.flatnonzero(unsure & (found["status"] == Status.OK))):
            tolerance = self.problem.tolerance / 100 if self.problem.forecast.is_uncertain else 0
            finer = self.records(demand.take(rows), agents[rows], max(tolerance, MIN_TOLERANCE))
            finer["status"] = Status.OK
            better = finer["error_estimate"] < found["error_estimate"][rows]
            found[rows[better]] = finer[better]
        self.correct_ideal_values(found, agents, targets)
        return found

    def records(self, demand: Demand, agents: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        """Of steady intervals, as they are held against the targets."""
        problem, agents = self.problem, 1.0 * agents
        if problem.forecast.offered:
            demand = demand._replace(rate=steady_first_attempts(self.centre, demand, agents))
        cv, is_carried = problem.forecast.demand_cv, ~np.isnan(demand.rate)
        most = 0 if cv or problem.forecast.offered else 2 * problem.forecast.demand.rates.size
        scenarios = steady(self.centre, demand, agents, cv, tolerance or problem.tolerance, most)
        found = problem.against_targets(pooled(scenarios), scenarios)
        found[FIRST_ATTEMPTS] = demand.rate
        found[~is_carried], found["status"][~is_carried] = (
            np.full((), np.nan, RECORD),
            Status.UNSTABLE,
        )
        return found

    def correct_ideal_values(
        self, found: np.ndarray, agents: np.ndarray, targets: Sequence[Target]
    ) -> None:
        """Mend the records in place, so that rounding neither makes nor spoils an ideal value."""
        for target in targets:
            if target.asks_perfection:
                values, short = found[target.measure], np.nextafter(target.bound, 0.5)
                values[(values == target.bound) & self._can_happen(target.measure, agents)] = short
                if target.measure == "service_level" and not self._can_be_late:
                    values[~np.isnan(values)] = 1

    @cached_property
    def _can_be_late(self) -> bool:
        """Only the rule "offered" counts callers against the centre who all hang up in time."""
        center = self.centre.at(*np.ones((3, 1)))
        law = center.patience
        if center.service_level_rule == "offered" or not isinstance(law, _BOUNDED):
            return True
        with jax.enable_x64(True):
            return bool(law.as_arrays(as_float).sf(as_float(center.answer_within)) > 0)

    def _can_happen(self, measure: str, agents: np.ndarray) -> np.ndarray:
        """Whether some call, however rare, keeps ``measure`` from its ideal."""
        centre = self.centre
        has_room = centre.adjustments.available(agents) < centre.lines
        waits = has_room & (centre.fixed.get("waiting_room", 1) > 0)
        hangs_up = waits & centre.hangs_up
        lost = (hangs_up & (self.redial_prob < 1)) | (centre.blocks and self.retrial_prob < 1)
        causes = {_WAITS: waits, _HANG_UPS: hangs_up, BLOCKS: centre.blocks, LOSSES: lost}
        if measure == "service_level":
            return waits & self._can_be_late
        return np.asarray(next((x for names, x in causes.items() if measure in names), False))


def uncertainty(measure: str, found: np.ndarray) -> np.ndarray:
    """How far ``measure`` may be off in each record, with room for an estimate that is too low."""
    return resolution(measure, found[measure], 3 * found["error_estimate"], found["service_rate"])


def surely_missed(targets: Sequence[Target], found: np.ndarray) -> np.ndarray:
    """Whether each record misses one of the ``targets`` by more than its own error."""
    missed = np.zeros(len(found), bool)
    for target in targets:
        value = found[target.measure]
        is_sure = -target.margin(value) > uncertainty(target.measure, found)
        missed |= ~target.accepts(value) & (is_sure | (found["status"] != Status.INACCURATE))
    return missed
