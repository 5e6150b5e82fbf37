"""The fewest agents for each interval in turn, in several segments of a forecast side by side."""

from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.core.inputs import flatten_center
from qbdjax.core.status import Status
from qbdjax.engine.day.segments import Days, Segments
from qbdjax.engine.day.stepping import Stepper
from qbdjax.engine.packing import take
from qbdjax.model.forecast import Demand
from qbdjax.planning.delivery import (
    FIRST_ATTEMPTS,
    OUTPUTS,
    RECORD,
    first_attempts,
    pooled,
    records_of,
)
from qbdjax.planning.search.model import Model
from qbdjax.planning.search.steady import Search
from qbdjax.planning.targets import Target, all_met

# What the search found for one interval.
CHOICE = np.dtype(
    [
        ("agents", float),  # NaN if the targets are unreachable
        ("unrounded", float),
        ("limiting", int),
        ("on_duty", float),  # the agents with whom the day goes on,
        ("reached", RECORD),  # and their measures
        ("one_fewer", RECORD),
        ("truncation", float, 3),
    ]
)
_LANES = 8  # so many states cost a step what one does


class Task(NamedTuple):
    """Each scenario carries a state of its own. Under offered calls, the first is the forecast."""

    model: Model
    factors: np.ndarray  # (intervals, scenarios)
    weights: np.ndarray
    guess: np.ndarray  # for each interval. Only the cost depends on it


class _Guess:
    """A least-squares fit of the guess's errors so far, to the load and the interval before."""

    def __init__(self) -> None:
        self._normal, self._moments = 0.1 * np.eye(7), np.zeros(7)

    @staticmethod
    def terms(load: np.ndarray, before: np.ndarray) -> np.ndarray:
        last, one = before["reached"], np.ones_like(load)
        rise = load - last["mean_busy"]
        terms = [one, load, np.sqrt(load), rise, abs(rise), last["mean_orbit"], before["on_duty"]]
        return np.nan_to_num(np.column_stack(terms))

    def correction(self, terms: np.ndarray) -> np.ndarray:
        return terms @ np.linalg.lstsq(self._normal, self._moments)[0]

    def learn(self, terms: np.ndarray, errors: np.ndarray) -> None:
        weighted = terms.T / (1 + terms[:, 1])
        self._normal += weighted @ terms
        self._moments += weighted @ errors


class _Interval(Search):
    """The next interval of each segment. ``after`` keeps the states that the best number leaves."""

    def __init__(self, task: Task, stepper: Stepper, state: State, at: np.ndarray) -> None:
        forecast = task.model.problem.forecast
        demand = forecast.demand.take(at)._replace(factors=task.factors[at])
        super().__init__(task.model, task.model.problem.targets, demand)
        self._weights, self._stepper = task.weights, stepper
        self._length = forecast.timeline.length[at]
        self._state, self.after = state, jax.tree.map(np.copy, state)
        self.choices = np.zeros(len(at), CHOICE)
        self.choices["on_duty"] = np.inf

    def decide(self, rows: np.ndarray, guess: np.ndarray) -> None:
        """Search the ``rows``, and no others."""
        self._bracket.high[np.setdiff1d(np.arange(len(self.choices)), rows)] = 0
        self._bracket.batch = _LANES // len(self._weights)
        self.meet_monotone_targets(guess)
        self.meet_the_rest()
        needs = self.needs()._asdict() | {"one_fewer": self._bracket.at_low}
        for name in ("agents", "unrounded", "limiting", "one_fewer"):
            self.choices[name][rows] = needs[name][rows]

    def finish(self) -> None:
        """Step with the agents that are now settled, where the search has not done so."""
        agents = self._model.or_usual_need(self.choices["agents"], self._demand)
        rows = np.flatnonzero(agents != self.choices["on_duty"])
        self.choices["on_duty"][rows] = np.inf
        self._try(rows, agents[rows], [])

    def _solve(self, rows: np.ndarray, agents: np.ndarray, compared: list[Target]) -> np.ndarray:
        return self._try(rows, 1.0 * agents, self._targets)

    def _rule_out(self, rows: np.ndarray) -> None:
        """Each interval starts from a state of its own, so none bounds another."""

    def _try(self, rows: np.ndarray, agents: np.ndarray, wanted: list[Target]) -> np.ndarray:
        if not len(rows):
            return np.empty(0, RECORD)
        problem, demand, counts = self._model.problem, self._demand.take(rows), self._weights > 0
        rate = self._first_attempts(rows, agents) if problem.forecast.offered else demand.rate
        demand = demand._replace(rate=np.where(np.isnan(rate), demand.rate, rate))
        state, scenarios, truncation = self._step(rows, demand, agents)
        scenarios, weights = scenarios[:, counts], self._weights[counts]
        found = problem.against_targets(pooled(scenarios, weights), scenarios)
        found[np.isnan(rate)], found[FIRST_ATTEMPTS] = np.full((), np.nan, RECORD), rate
        self._model.correct_ideal_values(found, agents, self._targets)

        passes = all_met(wanted, found)
        np.minimum.at(self.choices["on_duty"], rows[passes], agents[passes])
        best = passes & (agents == self.choices["on_duty"][rows])
        self.choices["reached"][rows[best]] = found[best]
        self.choices["truncation"][rows[best]] = np.average(truncation[best][:, counts], 1, weights)
        _put(self.after, rows[best], take(state, best))
        return found

    def _first_attempts(self, rows: np.ndarray, agents: np.ndarray) -> np.ndarray:
        def offered_at(some: np.ndarray, rate: np.ndarray) -> np.ndarray:
            demand = Demand(rate, self._demand.handle_time[rows[some]])
            return self._step(rows[some], demand, agents[some])[1]["offered_rate"][:, 0]

        return first_attempts(
            offered_at, self._demand.rate[rows], self._model.problem.tolerance / 10
        )

    def _step(
        self, rows: np.ndarray, demand: Demand, agents: np.ndarray
    ) -> tuple[State, np.ndarray, np.ndarray]:
        """The next states, the records and the truncation errors, by row and by scenario."""
        centre, rates = self._model.centre, demand.rates
        time, available = centre.effective(demand.handle_time[:, None], agents[:, None])
        center = flatten_center(centre.at(rates, time, available), rates.shape, np)
        length = self._length[rows].repeat(rates.shape[1]) / centre.in_seconds("time")
        stepped = self._stepper.integrate(
            jax.tree.map(
                lambda x: x[rows, : rates.shape[1]].reshape(-1, *x.shape[2:]), self._state
            ),
            jax.tree.map(lambda x: x[:, None], Days(center, length)),
        )
        stepped = jax.tree.map(lambda x: x.reshape(*rates.shape, *x.shape[1:]), stepped)
        values = [*np.moveaxis(stepped.measures, -1, 0), stepped.counted]
        solved = dict(zip(OUTPUTS, values, strict=True))
        solved |= {"error_estimate": stepped.truncation.sum(-1), "status": 0 * rates + Status.OK}
        records = records_of(centre, solved, rates, available, 1 / time)
        return stepped.state, records, stepped.truncation


def _put(state: State, rows: np.ndarray, values: State) -> None:
    for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(values), strict=True):
        whole[rows] = part


def search_segments(
    task: Task, stepper: Stepper, segments: Segments, settled: np.ndarray, is_roster: bool
) -> np.ndarray:
    """A `CHOICE` for each segment and each interval from its ``begin``.

    Where ``settled`` has agents and not NaN, a segment uses them up to its ``keep``, or throughout
    if they are a roster's.
    """
    count, longest = len(segments.begin), (segments.end - segments.begin).max()
    choices = np.zeros((count, longest + 1), CHOICE)  # the last stands for the time before
    state = stepper.empty(count * len(task.weights))
    state = jax.tree.map(lambda x: x.reshape(count, -1, *x.shape[1:]), state)
    guess, demand = _Guess(), task.model.problem.forecast.demand
    for step in range(longest):
        going = np.flatnonzero(segments.begin + step < segments.end)
        at = segments.begin[going] + step
        interval = _Interval(task, stepper, take(state, going), at)
        is_settled = ~np.isnan(settled[at]) & (is_roster | (at < segments.keep[going]))
        interval.choices["agents"] = np.where(is_settled, settled[at], 0)
        if len(rows := np.flatnonzero((demand.rate[at] > 0) & ~is_settled)):
            terms = guess.terms(demand.load[at], choices[going, step - 1])
            interval.decide(rows, task.guess[at] + guess.correction(terms))
            found = interval.choices["unrounded"]
            guess.learn(terms[found > 1], (found - task.guess[at])[found > 1])
        interval.finish()
        choices[going, step] = interval.choices
        _put(state, going, interval.after)
    return choices[:, :-1]
