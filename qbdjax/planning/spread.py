"""How far single days stray from the measures over all days, under an uncertain demand."""

from typing import NamedTuple

import numpy as np

from qbdjax.engine.demand.scenarios import gamma_quantiles
from qbdjax.planning.delivery import FIRST_ATTEMPTS, RECORD, Delivered, by_day
from qbdjax.planning.problem import Problem
from qbdjax.planning.targets import all_met

PERCENTILES = (10, 90)
# Days of a gamma factor, by the share of days that are lighter. They include the percentiles.
_SHARES = np.array([0.001, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.9995])


class Spread(NamedTuple):
    percentiles: np.ndarray  # records of shape (`PERCENTILES`, intervals)
    days_meeting_targets: float  # the mean over the dates with calls


def spread_of(problem: Problem, agents: np.ndarray, delivered: Delivered) -> Spread:
    """``delivered`` is what the ``agents`` of each interval deliver."""
    centre, forecast = problem.centre, problem.forecast
    has_calls = by_day(centre, forecast, delivered.records)[FIRST_ATTEMPTS] > 0
    if forecast.demand_cv:
        percentiles, chances = _of_a_gamma_factor(problem, agents)
    else:
        days = by_day(centre, forecast, delivered.scenarios, axis=0)
        percentiles, chances = (
            _percentiles(delivered.scenarios),
            all_met(problem.targets, days).mean(1),
        )
    return Spread(percentiles, float(chances[has_calls].mean()) if has_calls.any() else 1.0)


def _percentiles(scenarios: np.ndarray) -> np.ndarray:
    """Each scenario stands in the middle of its share of the days. NaN counts as the largest."""
    count, found = scenarios.shape[-1], np.empty((len(PERCENTILES), len(scenarios)), RECORD)
    rank = (np.array(PERCENTILES) / 100 * count - 0.5).clip(0, count - 1)
    below, above = np.floor(rank).astype(int), np.ceil(rank).astype(int)
    for name in RECORD.names or ():
        ordered = np.sort(scenarios[name]).T
        found[name] = ordered[below] + (rank - below)[:, None] * (ordered[above] - ordered[below])
    return found


def _of_a_gamma_factor(problem: Problem, agents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The percentiles are those of the factor. A second round narrows down where days miss."""
    forecast = problem.forecast

    def solve(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factors = gamma_quantiles(forecast.demand_cv, shares)[forecast.day]
        scenarios = problem.with_factors(factors).deliver(agents).scenarios
        days = by_day(problem.centre, forecast, scenarios, axis=0)
        margins = [
            target.margin(days[target.measure]) / (target.bound or 1) for target in problem.targets
        ]
        return scenarios, np.nan_to_num(np.min(margins, axis=0), nan=-1e9)

    shares = np.tile(_SHARES, (forecast.day[-1] + 1, 1))
    scenarios, margins = solve(shares)
    changes = np.diff(margins >= 0, axis=1)
    if changes.any():
        last = changes.shape[1] - 1 - changes[:, ::-1].argmax(1)
        more = np.linspace(_SHARES[last], _SHARES[last + 1], len(_SHARES) + 2, axis=1)[:, 1:-1]
        shares, margins = np.hstack([shares, more]), np.hstack([margins, solve(more)[1]])
        order = shares.argsort(1)
        shares, margins = (np.take_along_axis(x, order, 1) for x in (shares, margins))
    ends = scenarios[:, np.searchsorted(_SHARES, np.array(PERCENTILES) / 100)].T.copy()
    for name in RECORD.names or ():
        ends[name] = np.sort(ends[name], axis=0)
    return ends, _share_not_below_zero(shares, margins)


def _share_not_below_zero(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of 0 to 1, with straight lines between the ``values`` and level ones beyond them."""
    shares = np.pad(shares, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
    values = np.pad(values, [(0, 0), (1, 1)], "edge")
    above, size = values.clip(0), abs(values)
    spanned = size[:, :-1] + size[:, 1:]
    part = np.divide(
        above[:, :-1] + above[:, 1:], spanned, np.ones_like(spanned), where=spanned > 0
    )
    return (part * np.diff(shares)).sum(1)
