"""What is printed of a schedule."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.cli import console
from qbdjax.cli.reading import print_reading
from qbdjax.cli.summaries import plan
from qbdjax.cli.summaries.demand import print_demand
from qbdjax.core.measures import MEASURES
from qbdjax.planning.shifts.result import SHIFT, schedule_warnings
from qbdjax.planning.targets import stored_targets
from qbdjax.tables.units import unit_label

_MOST_SHIFTS = 48
_MOST_DAYS = 31


def print_schedule(result: xr.Dataset) -> None:
    attrs, schedule = result.attrs, result.compute()
    print_reading(attrs)
    console.say(f"{plan.intervals_text(schedule)} Shrinkage: {100 * attrs['shrinkage']:.4g}%.")
    console.say_wrapped(f"{_aims(attrs)} {plan.service_level_text(attrs)}")
    if attrs["never_closes"]:
        console.say_wrapped(
            "The centre never closes, so the forecast is taken to repeat. The last shifts and "
            "callers carry over into its first intervals."
        )
    console.say()
    _print_shifts(schedule)
    console.say()
    titles = {"calls": "calls", "on_duty": "on duty", "needed": "needed"}
    titles |= {"agents": "on the phones"} if attrs["shrinkage"] else {}
    aimed = dict.fromkeys(target.measure for target in stored_targets(attrs))
    names = list(dict.fromkeys([*aimed, "service_level", "asa", "occupancy"]))
    plan.print_intervals(schedule, titles, names[: max(len(aimed), 3)])
    _print_days(schedule)
    plan.print_overall(schedule)
    _print_costs(schedule)
    print_demand(schedule)
    plan.print_warnings(schedule)
    for warning in schedule_warnings(schedule):
        console.say_wrapped(f"Warning: {warning}", "\n")
    plan.print_troubles(schedule, plan.ROSTER_TROUBLES)


def _aims(attrs: Mapping[str, Any]) -> str:
    floor = ", which is the default floor; --target sets another" * int(attrs["default_floor"])
    aims = [
        f"Budget: {attrs['budget']:,.10g}." if "budget" in attrs else "",
        attrs["daily_targets"] and f"Over each day: {attrs['daily_targets']}.",
        attrs["targets"] and f"In every interval: {attrs['targets']}{floor}.",
    ]
    return " ".join(filter(None, aims))


def _clock_texts(times: xr.DataArray) -> list[str]:
    if times.dtype.kind != "M":
        return times.values.tolist()
    return [text[11:] for text in np.datetime_as_string(times.values, "m")]  # and "" for NaT


def _print_shifts(schedule: xr.Dataset) -> None:
    names, people, costs = (schedule[x].values for x in ("shift_name", "people", "shift_cost"))
    if schedule.sizes[SHIFT] > _MOST_SHIFTS:
        console.say(f"In all, of {len(names):,} rows of shifts, which a .csv output lists:")
        totals = [
            [name, f"{people[names == name].sum():,}", f"{costs[names == name].sum():,.10g}"]
            for name in dict.fromkeys(names)
        ]
        console.print_table(["shift", "times worked", "cost"], totals)
        return
    table = {"shift": names.tolist()}
    starts = schedule["shift_start"].values
    days = schedule["shift_day"].values if "shift_day" in schedule else starts.astype("M8[D]")
    table |= {"day": days.astype(str).tolist()} if days[0] != days[-1] else {}
    table |= {end: _clock_texts(schedule[f"shift_{end}"]) for end in ("start", "end")}
    breaks = [_clock_texts(schedule[x]) for x in map(str, schedule.coords) if _starts_a_break(x)]
    if breaks:
        table["breaks at"] = [" ".join(each).strip() or "-" for each in zip(*breaks, strict=True)]
    align = "l" * len(table)
    table["people"] = people.tolist()
    console.print_table(list(table), zip(*table.values(), strict=True), align=align)


def _starts_a_break(name: str) -> bool:
    return name.startswith("break_") and name.endswith("_start")


def _print_days(schedule: xr.Dataset) -> None:
    count = schedule.sizes["day"]
    if count > _MOST_DAYS or (count == 1 and not schedule.attrs["daily_targets"]):
        return
    days = schedule["date"].values if "date" in schedule else range(1, count + 1)
    table: dict[str, Any] = {"day": days}
    for name in map(str, schedule.data_vars):
        if (measure := name.removeprefix("daily_")) != name:
            is_share = MEASURES[measure].is_share
            unit = "%" if is_share else unit_label(schedule[name].attrs["units"])
            cells = [console.number(x, 3) for x in schedule[name].values * (100 if is_share else 1)]
            table[f"{measure} ({unit})" if unit else measure] = cells
    console.say()
    console.print_table(list(table), zip(*table.values(), strict=True))


def _print_costs(schedule: xr.Dataset) -> None:
    attrs = schedule.attrs

    def row(title: str, cost: float, level: float, lowest: float) -> list[str]:
        return [title, f"{cost:,.10g}", *(console.number(100 * x, 3) for x in (level, lowest))]

    level = attrs.get("overall_service_level", math.nan)
    lowest = float(schedule["service_level"].where(schedule["calls"] > 0).min())
    rows = [row("this schedule", attrs["cost"], level, lowest)]
    said = [f"It has {schedule['people'].values.sum():,} shifts, of {attrs['hours']:,.10g} hours."]
    said.append(_claim(attrs))
    if "erlang_c_cost" in attrs:
        cost, bound = attrs["erlang_c_cost"], attrs["erlang_c_cost_bound"]
        levels = (attrs.get(f"erlang_c_{x}service_level", math.nan) for x in ("", "lowest_"))
        title = f"{'cheapest' if bound >= cost else 'a'} cover of Erlang C's needs"
        rows.append(row(title, cost, *levels))
        if not attrs["erlang_c_meets_targets"]:
            said.append("The cover of Erlang C's needs misses the targets.")
        if bound < cost:
            said.append(f"No cover of Erlang C's needs costs less than {math.floor(bound):,}.")
        if attrs["daily_targets"]:
            said.append("Erlang C takes a daily target in every interval.")
        elif attrs["default_floor"] or not attrs["targets"]:
            said.append("Erlang C's needs are those for a service level of 80%.")
    elif schedule["erlang_c_needed"].isnull().any():
        said.append("Erlang C cannot meet these targets, so there is no cover to compare.")
    else:
        said.append("No cover of Erlang C's needs was found with these shifts.")
    console.say()
    console.print_table(["", "cost", "service level (%)", "in the worst interval (%)"], rows)
    console.say_wrapped(" ".join(said), "\n")


def _claim(attrs: Mapping[str, Any]) -> str:
    if "budget" in attrs:
        if attrs["proved_best"]:
            return "It is the best within the budget: every other was tried."
        return "It is the best found within the budget. No bound on a better one is known."
    if attrs["proved_best"]:
        return "It is the cheapest: every cheaper one was tried."
    return "It is the best found. A cheaper one may exist, and there is no lower bound."
