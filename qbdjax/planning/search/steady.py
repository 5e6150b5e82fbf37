"""The fewest agents that meet all targets, for all intervals in one batch.

Targets that more agents can only help are met from some number on. That number is found by
bisection from a good guess, usually in two solves. Where another target fails there, every larger
number is ruled out in turn, by a solve of its own or of a branch of intervals, until one passes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.model.forecast import Demand
from qbdjax.planning.search import branch_and_bound
from qbdjax.planning.search.bracket import Bracket
from qbdjax.planning.search.model import Model, surely_missed
from qbdjax.planning.targets import Target, all_met

# A long forecast first solves a grid of so many loads and handle times, to guess from.
_PILOT = (48, 5)
_LONG_FORECAST = 2_000


class Needs(NamedTuple):
    """For each interval. Where the targets cannot be met, the numbers are NaN."""

    agents: np.ndarray
    unrounded: np.ndarray
    reached: np.ndarray  # records
    limiting: np.ndarray  # the place of the target that decides, or −1 if none does
    inaccurate: np.ndarray  # whether an inaccurate solve may have changed the answer


def fewest_agents(
    model: Model, targets: Sequence[Target], demand: Demand, guess: np.ndarray | None = None
) -> Needs:
    """The needs of steady intervals that all have calls. Only the cost depends on the ``guess``."""
    # Equal intervals are solved once, and equal handle times lie together to share wait tables.
    keys = demand.handle_time + 1j * demand.rate
    if demand.factors is not None:
        keys = np.column_stack([demand.handle_time, demand.rates])
    _, distinct, number = np.unique(keys, return_index=True, return_inverse=True, axis=0)
    search = Search(model, targets, demand.take(distinct))
    search.meet_monotone_targets(None if guess is None else guess[distinct])
    search.meet_the_rest()
    return Needs(*(values[number.ravel()] for values in search.needs()))


def _secant(
    targets: Sequence[Target], rows: np.ndarray, agents: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """By row: the agents that the ``targets`` need, from its two nearest trials. Or else NaN."""
    needs = np.full((len(targets), rows.max(initial=0) + 1), np.nan)
    for need, target in zip(needs, targets, strict=True):
        values = np.append(found[target.measure], target.bound)
        with np.errstate(all="ignore"):  # odds and waits are nearly exponential in the agents
            scaled = np.log(values / (1 - values * MEASURES[target.measure].is_share))
            gap = scaled[:-1] - scaled[-1]
            root = agents[1:] - gap[1:] * np.diff(agents) / np.diff(gap)
        pairs = np.flatnonzero((np.diff(rows) == 0) & np.isfinite(root))
        pairs = pairs[np.argsort(-abs(root - agents[1:])[pairs])]  # the nearest is written last
        need[rows[pairs]] = root[pairs].clip(agents[pairs] / 2, 1.5 * agents[pairs] + 2)
    return np.fmax.reduce(needs)


class Search:
    """Of steady intervals. That through a day brings its own `_solve` and `_rule_out`."""

    def __init__(self, model: Model, targets: Sequence[Target], demand: Demand) -> None:
        self._model, self._targets, self._demand = model, list(targets), demand
        self._helped = [target for target in targets if model.trend(target) > 0]
        self._harmed = [target for target in targets if model.trend(target) < 0]
        self._bracket = Bracket(len(demand.rate), model.most_agents)
        self._inaccurate = np.zeros(len(demand.rate), bool)

    def meet_monotone_targets(self, guess: np.ndarray | None = None) -> None:
        if not self._helped:
            return

        def trial(rows: np.ndarray, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = self._solve(rows, agents, self._helped)
            guesses[rows] = _secant(self._helped, rows, agents, found)[rows]
            return all_met(self._helped, found), found

        bracket, guesses = self._bracket, np.array(self._guess() if guess is None else guess, float)
        bracket.bisect(trial, guesses)
        if not self._model.stays_stable:  # then an unstable number says nothing of smaller ones
            bracket.restart(np.flatnonzero(bracket.at_low["status"] == Status.UNSTABLE))
        met = all_met(self._targets, bracket.at_high) | self._is_hopeless(bracket.at_high)
        bracket.reject_high(np.flatnonzero(~met & (bracket.high <= bracket.most)))

    def meet_the_rest(self) -> None:
        def trial(rows: np.ndarray, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found = self._solve(rows, agents, self._targets)
            return all_met(self._targets, found) | self._is_hopeless(found), found

        bracket = self._bracket
        self._rule_out(bracket.open_rows())
        bracket.scan(trial)
        rows = np.flatnonzero(np.isnan(bracket.at_low["status"]) & (bracket.low > 0))
        bracket.at_low[rows] = self._solve(rows, bracket.low[rows], self._targets)

    def needs(self) -> Needs:
        bracket = self._bracket
        met = all_met(self._targets, bracket.at_high)
        # The share of the last agent that each target needs, on a line between the two records.
        shares = np.zeros((len(self._targets), len(met)))
        for share, target in zip(shares, self._targets, strict=True):
            low, high = bracket.at_low[target.measure], bracket.at_high[target.measure]
            needed = met & ~target.accepts(low) & ~np.isnan(low)
            share[needed] = (target.bound - low[needed]) / (high - low)[needed]
            share[needed] = share[needed].clip(1e-12, 1)
            last = np.where(bracket.high > bracket.most, low, high)
            share[~met] = (~target.accepts(last) & ~np.isnan(last))[~met]
        decides = shares.any(0)
        agents = np.where(met, bracket.high, np.nan)
        reached = bracket.at_high.copy()
        reached[~met] = np.nan
        return Needs(
            agents,
            np.where(decides, agents - 1 + shares.max(0), agents),
            reached,
            np.where(decides, shares.argmax(0), -1),
            self._inaccurate | (reached["status"] == Status.INACCURATE),
        )

    def _solve(self, rows: np.ndarray, agents: np.ndarray, compared: list[Target]) -> np.ndarray:
        found = self._model.solve(self._demand.take(rows), agents, self._targets)
        unsure = ~all_met(compared, found) & ~surely_missed(compared, found)
        self._inaccurate[rows[unsure]] = True
        return found

    def _rule_out(self, rows: np.ndarray) -> None:
        forecast = self._model.problem.forecast
        if forecast.is_uncertain or forecast.offered:  # the bounds hold for one rate of attempts
            return
        demand, low = self._demand.take(rows), self._bracket.low[rows]
        low = branch_and_bound.rule_out(self._model, self._targets, demand, low)
        self._bracket.rule_out(rows, low)

    def _is_hopeless(self, found: np.ndarray) -> np.ndarray:
        """Whether the targets that each record misses would be missed with more agents too."""
        is_solved = np.isfinite(found["occupancy"])
        settled = branch_and_bound.is_idle(found) & all_met(self._helped, found)
        return is_solved & (settled | ~all_met(self._harmed, found))

    def _guess(self) -> np.ndarray:
        """The unrounded need for the monotone targets. Only the cost depends on it."""
        load, handle_time = self._demand.load, self._demand.handle_time
        if len(load) < _LONG_FORECAST:
            return self._model.usual_need(self._demand)

        from scipy.interpolate import RegularGridInterpolator

        places = (load, np.log(handle_time))
        loads, times = (
            np.unique(np.quantile(values, np.linspace(0, 1, count), method="nearest"))
            for values, count in zip(places, _PILOT, strict=True)
        )
        grid = Demand((loads[:, None] / np.exp(times)).ravel(), np.tile(np.exp(times), len(loads)))
        needs = fewest_agents(self._model, self._helped, grid).unrounded.reshape(len(loads), -1)
        needs = np.nan_to_num(needs, nan=self._model.most_agents)
        return RegularGridInterpolator((loads, times), needs)(places)
