"""What given agents deliver, in steady intervals or through the day, over the scenarios of demand.

Everything here is in seconds. Agents are those of a roster, which a fit adjusts.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import MIXTURE_TOLERANCE
from qbdjax.core.status import Status
from qbdjax.engine.blend import blend, whole_neighbours
from qbdjax.engine.demand.mixture import mix_days, mix_points
from qbdjax.engine.demand.overload import with_limits
from qbdjax.engine.demand.scenarios import AGENTS, COUNTED, FIRST_ATTEMPTS, mix
from qbdjax.model.centre import Centre
from qbdjax.model.erlang_c import erlang_c
from qbdjax.model.forecast import Demand, Forecast

OUTPUTS = (*MEASURES, COUNTED)
_GIVEN = (FIRST_ATTEMPTS, AGENTS, "service_rate")
# What is known of one interval, or of several together. NaN stands for "not solved".
RECORD = np.dtype([(name, float) for name in (*OUTPUTS, *_GIVEN, "error_estimate", "status")])

_MOST_ATTEMPTS = 20.0  # first attempts for each offered call
_MOST_STEPS = 40


class Delivered(NamedTuple):
    """Records. A measure that has no meaning in an interval is NaN there."""

    records: np.ndarray  # (..., intervals), over all the calls of all scenarios
    overall: np.ndarray  # (...)
    scenarios: np.ndarray  # (..., intervals, scenarios of the demand's factors, or else 1)


def deliver(centre: Centre, forecast: Forecast, agents: np.ndarray, transient: bool) -> Delivered:
    """For rosters of shape (..., intervals). The forecast's calls must be first attempts."""
    demand, length = forecast.demand, forecast.timeline.length
    tolerance = tolerance_of(centre, forecast, transient)
    if transient:
        scenarios, overall = _through_the_day(centre, forecast, agents, tolerance)
    else:
        rows = np.broadcast_to(np.arange(len(length)), agents.shape).ravel()
        scenarios = steady(centre, demand.take(rows), agents.ravel(), forecast.demand_cv, tolerance)
        scenarios = scenarios.reshape(*agents.shape, -1)
        overall = pooled(scenarios, length, -2)
    return Delivered(pooled(scenarios), pooled(overall), scenarios)


def tolerance_of(centre: Centre, forecast: Forecast, transient: bool) -> float:
    """Unless [solver] gives one, an uncertain demand is not solved more finely than it is mixed."""
    if forecast.is_uncertain and "tolerance" not in centre.configuration.top.section("solver"):
        return MIXTURE_TOLERANCE
    return centre.tolerance(transient)


def _options(centre: Centre, tolerance: float) -> dict[str, Any]:
    """Of the engine."""
    tolerances = {"tolerance": tolerance, "mixture_tolerance": tolerance}
    return tolerances | {"measures": OUTPUTS, "device": centre.device}


def records_of(
    centre: Centre, solved: Mapping[str, np.ndarray], *given: np.ndarray, prefix: str = ""
) -> np.ndarray:
    """From the engine's results, and the first attempts, agents and service rate behind them."""
    found = np.full(np.shape(solved[f"{prefix}status"]), np.nan, RECORD)
    for name in (*OUTPUTS, "error_estimate", "status"):
        unit = centre.in_seconds(MEASURES[name].dimension) if name in MEASURES else 1.0
        found[name] = solved.get(prefix + name, np.nan) * unit
    if ring := centre.adjustments.ring_time:
        found["asa"] += ring
        found["mean_wait"] += ring * (1 - found["abandoned_fraction"])
    for name, values in zip(_GIVEN, given, strict=True):
        found[name] = values
    return found


def pooled(records: np.ndarray, weights: np.ndarray | None = None, axis: int = -1) -> np.ndarray:
    """One record for all the calls of those along ``axis``: scenarios, or intervals by length."""
    records = np.moveaxis(records, axis, -1)
    if records.shape[-1] == 1:
        return records[..., 0].copy()
    weights = np.ones(records.shape[-1]) if weights is None else weights
    solved = {name: records[name] for name in (*OUTPUTS, "error_estimate", "status")}
    rate, agents, service_rate = (records[name] for name in _GIVEN)
    mixed = mix(solved, rate, weights, axis=-1, agents=agents, service_rate=service_rate)
    mixed |= {name: np.average(records[name], -1, weights) for name in _GIVEN}
    found = np.empty(records.shape[:-1], RECORD)
    for name, values in mixed.items():
        found[name] = values
    return found


def by_day(centre: Centre, forecast: Forecast, records: np.ndarray, axis: int = -1) -> np.ndarray:
    """The records of the intervals along ``axis``, pooled for each date."""
    records = np.moveaxis(records, axis, -1).copy()
    # The repeats that find a centre closed have no shares of their own, but count for the day.
    closed = np.isnan(records["service_level"]) & (records[AGENTS] == 0)
    counted = centre.configuration.parameters.rule != "answered"
    lost = {"service_level": 0, "waited_fraction": 1, "abandoned_fraction": centre.impatient_share}
    with np.errstate(all="ignore"):
        lost |= {
            COUNTED: counted,
            "blocked_fraction": 1 - records["offered_rate"] / records["attempt_rate"],
            "mean_wait": records["mean_queue"] / records["offered_rate"],
        }
        for name, value in lost.items():
            records[name] = np.where(closed, value, records[name])
        edges = np.flatnonzero(np.diff(forecast.day, prepend=-1, append=-1))
        length = forecast.timeline.length
        days = np.stack([pooled(records[..., a:b], length[a:b]) for a, b in pairwise(edges)], -1)
        blocked = (1 - centre.fixed["retrial_prob"]) * days["blocked_fraction"]
        hung_up = (1 - centre.fixed["redial_prob"]) * days["abandoned_fraction"]
        given_up = blocked * days["attempt_rate"] + hung_up * days["offered_rate"]
        days["unresolved_fraction"] = given_up / days[FIRST_ATTEMPTS]
    return np.moveaxis(days, -1, axis)


def _through_the_day(
    centre: Centre, forecast: Forecast, agents: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The records of the intervals and of the whole, from an empty centre in each scenario."""
    rate, length = forecast.demand.rates.T, forecast.timeline.length
    time, available = centre.effective(forecast.demand.handle_time, agents[..., None, :])
    solved = mix_days(
        centre.at(rate, time, available, forecast.demand.answer_within),
        length / centre.in_seconds("time"),
        forecast.demand_cv,
        centre.method,
        **_options(centre, tolerance),
    )
    given = rate, available, 1 / time
    means = (np.average(values, -1, length) for values in given)
    overall = records_of(centre, solved, *means, prefix="overall_")
    return records_of(centre, solved, *given).swapaxes(-1, -2), overall


def steady(
    centre: Centre,
    demand: Demand,
    agents: np.ndarray,
    demand_cv: float,
    tolerance: float,
    part_of: int = 0,
) -> np.ndarray:
    """Records of shape (intervals, scenarios), for intervals that each last for ever.

    One with no calls has the idle limits. One with calls and no agents is invalid. ``part_of``
    is that of `solve_points`.
    """
    rates, (time, available) = demand.rates, centre.effective(demand.handle_time, agents)
    records, has_calls = np.zeros(rates.shape, RECORD), demand.rate > 0
    for name, measure in MEASURES.items():
        records[name] = measure.when_idle
    records[has_calls], records["status"][has_calls] = np.nan, Status.INVALID
    pair, weight = whole_neighbours(available, centre.lines, np)

    def solve(rows: np.ndarray, whole: np.ndarray) -> np.ndarray:
        own = (time * whole / available)[rows, None], whole[rows, None]
        within = None if demand.answer_within is None else demand.answer_within[rows, None]
        return _whole_agents(centre, rates[rows], *own, within, demand_cv, tolerance, part_of)

    with np.errstate(all="ignore"):
        if len(rows := np.flatnonzero(has_calls & (available > 0))):
            records[rows] = solve(rows, pair[0])
        if len(rows := rows[weight[rows] > 0]):
            lower, upper = records[rows], solve(rows, pair[1])
            for name in OUTPUTS:
                records[name][rows] = blend(weight[rows, None], lower[name], upper[name])
            for name in ("status", "error_estimate"):
                records[name][rows] = np.maximum(lower[name], upper[name])
    for name, values in zip(_GIVEN, (rates, available[:, None], 1 / time[:, None]), strict=True):
        records[name] = values
    return records


def _whole_agents(
    centre: Centre,
    rates: np.ndarray,
    time: np.ndarray,
    agents: np.ndarray,
    answer_within: np.ndarray | None,
    demand_cv: float,
    tolerance: float,
    part_of: int,
) -> np.ndarray:
    center, given = centre.at(rates, time, agents, answer_within), (rates, agents, 1 / time)
    if centre.is_erlang_c and not demand_cv:
        solved = erlang_c(center)
    else:
        options = _options(centre, tolerance)
        solved = mix_points(center, demand_cv, centre.method, part_of=part_of, **options)
    # A day that is overloaded for ever still counts among the others.
    return records_of(centre, with_limits(solved, center) if rates.shape[1] > 1 else solved, *given)


def first_attempts(
    offered_at: Callable[[np.ndarray, np.ndarray], np.ndarray], volume: np.ndarray, tolerance: float
) -> np.ndarray:
    """The rates of first attempts at which ``offered_at(rows, rates)`` gives the ``volume``.

    It is 0 where the repeats alone exceed the volume, and NaN where the lines cannot carry it. The
    volume is all but linear in the rate, so secants find it. A step that leaves the bracket, or
    meets no steady state, bisects.
    """
    rate, low, high = 0.9 * volume, np.zeros(len(volume)), np.full(len(volume), np.inf)
    before, gap_before = np.full((2, len(volume)), np.nan)
    rows = np.flatnonzero(volume > 0)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        now, wanted = rate[rows], volume[rows]
        gap = offered_at(rows, now) - wanted
        low[rows], high[rows] = np.where(gap < 0, [now, high[rows]], [low[rows], now])
        with np.errstate(all="ignore"):
            slope = np.nan_to_num((gap - gap_before[rows]) / (now - before[rows]), nan=1.0)
            step = np.maximum(now - gap / np.maximum(slope, 1e-9), 0)
        is_inside = (step >= low[rows]) & (step < high[rows])
        is_done = (abs(gap) <= tolerance * wanted) | ((now == 0) & (gap > 0))
        is_hopeless = ~is_done & is_inside & (step > _MOST_ATTEMPTS * wanted)
        step = np.where(is_inside, step, (low[rows] + np.fmin(high[rows], 3 * now + wanted)) / 2)
        before[rows], gap_before[rows] = now, gap
        rate[rows] = np.select([is_done, is_hopeless], [now, np.nan], step)
        rows = rows[~is_done & ~is_hopeless]
    rate[rows] = np.nan
    return rate


def steady_first_attempts(centre: Centre, demand: Demand, agents: np.ndarray) -> np.ndarray:
    """`first_attempts` of steady intervals, on a day that goes as it was forecast."""
    tolerance = centre.tolerance(transient=False)

    def offered_at(rows: np.ndarray, rate: np.ndarray) -> np.ndarray:
        trial = Demand(rate, demand.handle_time[rows])
        return steady(centre, trial, agents[rows], 0.0, tolerance)["offered_rate"][:, 0]

    return first_attempts(offered_at, demand.rate, tolerance)
