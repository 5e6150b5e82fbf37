"""The labelled result of a schedule: its shifts, its days, and what it delivers."""

import math
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
import xarray as xr

from qbdjax.planning.delivery import FIRST_ATTEMPTS, by_day
from qbdjax.planning.result import HEADLINE, Result
from qbdjax.planning.rosters import roster_result
from qbdjax.planning.shifts.kinds import DAY, HOUR, clock_text
from qbdjax.planning.shifts.patterns import Patterns
from qbdjax.planning.shifts.search import Search, Trial
from qbdjax.results.labels import Variable, text, variable
from qbdjax.results.netcdf import set_encoding, variable_attributes

SHIFT = "shift"


@dataclass
class Comparison:
    """What a search has found beside its schedule. Needs are people on duty in each row."""

    erlang_c_needed: np.ndarray
    needed: np.ndarray
    erlang_c: Trial | None = None  # the cover of Erlang C's needs
    erlang_c_bound: float = 0.0  # on its cost
    ending: str = "finished"


def schedule_result(search: Search, outcome: Comparison) -> xr.Dataset:
    """The schedule is solved once more, as `predict` would, so the promise is its own."""
    best, goal, evaluator = search.found, search.goal, search.evaluator
    assert best
    problem, agents = evaluator.problem(best.on_duty), evaluator.agents(best.on_duty)
    problem = replace(problem, targets=goal.daily_targets or goal.targets or problem.targets)
    delivered = problem.deliver(agents)
    result = roster_result("schedule", problem, agents, delivered)
    spread = problem.forecast.timeline.spread
    result.count("on_duty", spread(best.on_duty), "people on duty, and not on a break")
    result.count("needed", spread(outcome.needed), "people needed on duty, interval by interval")
    result.count("erlang_c_needed", spread(outcome.erlang_c_needed), "people needed by Erlang C")
    for key in ("targets", "daily_targets"):
        result.attrs[key] = ", ".join(target.text for target in getattr(goal, key))
    result.attrs |= {} if goal.budget is None else {"budget": goal.budget}
    result.attrs |= {
        "cost": best.cost,
        "proved_best": int(search.is_proved),
        "search_ending": outcome.ending,
        "never_closes": int(search.patterns.calendar.period > 0),
    }
    _add_erlang_c(result, search, outcome)
    _add_days(result, search, delivered.records)
    labels = _add_shifts(result, search.patterns, best.people)
    return set_encoding(result.dataset().set_coords(labels))


def _add_erlang_c(result: Result, search: Search, outcome: Comparison) -> None:
    """Nothing, if the shifts cannot cover its needs."""
    cover, evaluator = outcome.erlang_c, search.evaluator
    if cover is None or (cover.on_duty < outcome.erlang_c_needed).any():
        return
    costs = np.array([kind.cost for kind in search.patterns.kinds]) * 1000
    bound = max(outcome.erlang_c_bound, 0.0)
    if np.allclose(costs, costs.round(), 0, 1e-6):  # every total is a multiple of one amount
        unit = math.gcd(*map(round, costs)) / 1000
        bound = math.ceil(bound / unit - 1e-6) * unit
    delivered = evaluator.problem(cover.on_duty).deliver(evaluator.agents(cover.on_duty))
    levels = result.of_rows(delivered.records["service_level"])
    result.overall(delivered.overall, HEADLINE, "erlang_c_{}")
    result.attrs |= {
        "erlang_c_cost": cover.cost,
        "erlang_c_meets_targets": int(cover.is_valid),
        "erlang_c_cost_bound": cover.cost if bound >= cover.cost * (1 - 1e-9) else bound,
        "erlang_c_lowest_service_level": float(levels[search.patterns.calendar.has_calls].min()),
    }


def _add_days(result: Result, search: Search, records: np.ndarray) -> None:
    problem, calendar = result.problem, search.patterns.calendar
    days = by_day(problem.centre, problem.forecast, records)
    days[days[FIRST_ATTEMPTS] == 0] = np.nan  # closed, but for a stray repeat
    if problem.forecast.rows.attrs["has_dates"]:
        first = np.unique(search.evaluator.day, return_index=True)[1]
        dates = calendar.wall[first].astype("M8[s]").astype("M8[D]").astype(str)
        result.variables["date"] = text("day", dates.tolist(), "date")
    for name in dict.fromkeys([*(x.measure for x in search.goal.daily_targets), *HEADLINE]):
        attrs = variable_attributes(name, "s")
        attrs["long_name"] += ", over the day"
        result.variables[f"daily_{name}"] = "day", days[name], attrs


def _add_shifts(result: Result, patterns: Patterns, people: np.ndarray) -> list[str]:
    """Returns the names of the variables that label a shift."""
    worked, calendar = patterns.worked(people), patterns.calendar
    has_dates = result.problem.forecast.rows.attrs["has_dates"]
    begin = np.array([each.begin for each in worked])
    lengths = np.array([each.kind.length for each in worked])
    counts = np.array([each.people for each in worked], np.int32)

    def times(after: np.ndarray, long_name: str) -> Variable:
        """At so many seconds into each shift, or at none where that is negative."""
        wall = calendar.wall_at(begin + after)
        if has_dates:
            moments = np.where(after < 0, np.datetime64("NaT", "s"), wall.astype("M8[s]"))
            return variable(SHIFT, moments.astype("M8[ns]"), long_name)
        texts = (clock_text(x) * bool(n >= 0) for x, n in zip(wall.tolist(), after, strict=True))
        return text(SHIFT, texts, long_name)

    labels = {"shift_name": text(SHIFT, (each.kind.name for each in worked), "name of the shift")}
    if not has_dates:
        day = calendar.wall_at(begin) // DAY - calendar.wall[0] // DAY + 1
        labels["shift_day"] = variable(SHIFT, day.astype(np.int32), "day of the start, from 1")
    labels["shift_start"] = times(0 * begin, "start of the shift")
    labels["shift_end"] = times(lengths, "end of the shift")
    all_breaks = zip_longest(*(each.breaks for each in worked), fillvalue=(-1, 0))
    for n, breaks in enumerate(all_breaks, 1):
        after, length = np.transpose(breaks)
        labels[f"break_{n}_start"] = times(after, f"start of break {n}")
        labels[f"break_{n}_end"] = times(after + length, f"end of break {n}")
    costs = counts * np.array([each.kind.cost for each in worked])
    result.variables |= labels | {
        "people": variable(SHIFT, counts, "people on the shift", units="1"),
        "shift_cost": variable(SHIFT, costs, "cost of all the people on the shift", units="1"),
    }
    result.attrs["hours"] = float(counts @ lengths / HOUR)
    return list(labels)


def schedule_warnings(result: xr.Dataset) -> list[str]:
    """Beside those that any roster has."""
    if (ending := result.attrs["search_ending"]) == "finished":
        return []
    how = "was interrupted" if ending == "interrupted" else "reached its time limit"
    return [f"The search {how}. This schedule is valid, and the best so far."]
