"""The fewest agents for each interval in turn, in several pieces of a forecast side by side."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.engine.day.segments import Segments
from qbdjax.engine.day.stepping import Stepper
from qbdjax.engine.packing import take
from qbdjax.planning.delivery import DayModel, or_stand_in
from qbdjax.planning.search.model import RECORD, Demand, Model
from qbdjax.planning.search.steady import Search
from qbdjax.planning.targets import Target, all_met
from qbdjax.planning.timetable import Timetable

# What the search found for one interval.
CHOICE = np.dtype(
    [
        ("agents", float),  # NaN if the targets are unreachable
        ("unrounded", float),
        ("limiting", int),
        ("on_duty", float),  # the agents with whom the day goes on,
        ("reached", RECORD),  # and their measures
        ("one_fewer", RECORD),
        ("slips", float, 3),
    ]
)


class Problem(NamedTuple):
    model: Model
    day: DayModel
    targets: Sequence[Target]
    timetable: Timetable


class _Guess:
    """A least-squares fit of the needs so far to the load and to the interval before.

    Only the cost depends on it.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self._normal, self._moments = 0.1 * np.eye(7), np.zeros(7)

    def terms(self, demand: Demand, before: np.ndarray) -> np.ndarray:
        load, last = demand.load, before["reached"]
        rise = load - last["mean_busy"]
        one = np.ones_like(load)
        terms = [one, load, np.sqrt(load), rise, abs(rise), last["mean_orbit"], before["on_duty"]]
        return np.nan_to_num(np.column_stack(terms))

    def need(self, terms: np.ndarray) -> np.ndarray:
        weights = np.linalg.lstsq(self._normal, self._moments)[0]
        return self._model.usual_need(terms[:, 1]) + terms @ weights

    def learn(self, terms: np.ndarray, unrounded: np.ndarray) -> None:
        terms, unrounded = terms[unrounded > 1], unrounded[unrounded > 1]
        weighted = terms.T / (1 + terms[:, 1])
        self._normal += weighted @ terms
        self._moments += weighted @ (unrounded - self._model.usual_need(terms[:, 1]))


class _Interval(Search):
    """The next interval of each piece. ``after`` keeps the state that the best number leaves."""

    def __init__(self, problem: Problem, stepper: Stepper, state: State, at: np.ndarray) -> None:
        super().__init__(problem.model, problem.targets, problem.timetable.demand.take(at))
        self._day, self._stepper, self._length = problem.day, stepper, problem.timetable.length[at]
        self._state, self.after = state, jax.tree.map(np.copy, state)
        self.choices = np.zeros(len(at), CHOICE)
        self.choices["on_duty"] = np.inf

    def decide(self, rows: np.ndarray, guess: np.ndarray) -> None:
        """Search the ``rows``, and no others."""
        self._bracket.high[np.setdiff1d(np.arange(len(self.choices)), rows)] = 0
        self.meet_monotone_targets(guess)
        self.meet_the_rest()
        needs = self.needs()._asdict() | {"one_fewer": self._bracket.at_low}
        for name in ("agents", "unrounded", "limiting", "one_fewer"):
            self.choices[name][rows] = needs[name][rows]

    def finish(self) -> None:
        """Cross with the agents that are now settled, where the search has not done so."""
        agents = or_stand_in(self.choices["agents"], self._model, self._demand)
        rows = np.flatnonzero(agents != self.choices["on_duty"])
        self.choices["on_duty"][rows] = np.inf
        self._cross(rows, agents[rows], ())

    def _solve(self, rows: np.ndarray, agents: np.ndarray, judged: Sequence[Target]) -> np.ndarray:
        return self._cross(rows, agents, self._targets)

    def _rule_out(self, rows: np.ndarray) -> None:
        """Each interval starts from a state of its own, so none bounds another."""

    def _cross(self, rows: np.ndarray, agents: np.ndarray, wanted: Sequence[Target]) -> np.ndarray:
        if not len(rows):
            return np.empty(0, RECORD)
        interval = self._day.separate(self._demand.take(rows), agents, self._length[rows])
        crossed = self._stepper.integrate(take(self._state, rows), interval)
        found = self._day.records(crossed.measures)
        found["error_estimate"] = crossed.truncation.sum(1)
        self._model.judge_perfection(found, agents, self._targets)

        passes = all_met(wanted, found)
        np.minimum.at(self.choices["on_duty"], rows[passes], agents[passes])
        best = passes & (agents == self.choices["on_duty"][rows])
        self.choices["reached"][rows[best]] = found[best]
        self.choices["slips"][rows[best]] = crossed.truncation[best]
        _put(self.after, rows[best], take(crossed.state, best))
        return found


def _put(state: State, rows: np.ndarray, values: State) -> None:
    for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(values), strict=True):
        whole[rows] = part


def search_pieces(
    problem: Problem, stepper: Stepper, pieces: Segments, settled: np.ndarray | None = None
) -> np.ndarray:
    """A `CHOICE` for each piece and each interval from its ``begin``.

    If ``settled`` has agents for the timetable, a piece uses those up to its ``keep``.
    """
    count, longest = len(pieces.begin), (pieces.end - pieces.begin).max()
    choices = np.zeros((count, longest + 1), CHOICE)  # the last stands for the time before
    state, guess, demand = stepper.empty(count), _Guess(problem.model), problem.timetable.demand
    for step in range(longest):
        going = np.flatnonzero(pieces.begin + step < pieces.end)
        at = pieces.begin[going] + step
        interval = _Interval(problem, stepper, take(state, going), at)
        is_open = demand.rate[at] > 0
        if settled is not None:
            is_open &= at >= pieces.keep[going]
            interval.choices["agents"] = np.where(at < pieces.keep[going], settled[at], 0)
        if is_open.any():
            terms = guess.terms(demand.take(at), choices[going, step - 1])
            interval.decide(np.flatnonzero(is_open), guess.need(terms))
            guess.learn(terms, interval.choices["unrounded"])
        interval.finish()
        choices[going, step] = interval.choices
        _put(state, going, interval.after)
    return choices[:, :-1]
