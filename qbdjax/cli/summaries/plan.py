"""What is printed of a staffing plan, and of a prediction for a roster."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.cli import console
from qbdjax.cli.reading import print_reading
from qbdjax.cli.summaries.demand import print_demand
from qbdjax.core.measures import MEASURES
from qbdjax.planning.lost_callers import blocking_matters, lost_callers, warnings_of
from qbdjax.planning.result import HEADLINE, start_texts
from qbdjax.planning.targets import stored_targets
from qbdjax.tables.units import TIME_UNITS, unit_label

_MOST_ROWS = 48
_PEAK_ROWS = 10
_TROUBLES = {
    "unreachable": (
        "no number of agents meets all the targets, so their numbers are empty, and "
        "limiting_target names the target in the way. Relax it, or give the model more lines."
    ),
    "inaccurate": (
        "the solver missed its tolerance, so the agents or the measures may be off. Use the method "
        "auto, and check the model's parameters."
    ),
    "unstable": (
        "the heaviest days have more work than the agents can do, and callers who never hang up. "
        "The agents and the shares hold, but the waits have no bound. Add --transient."
    ),
}
ROSTER_TROUBLES = {
    "inaccurate": "the solver missed its tolerance, so the measures may be off.",
    "unstable": "calls come faster than they leave, so there is no steady state. Add --transient.",
    "invalid": "there are calls but no agents, so nothing is steady. Add --transient.",
}


def print_plan(result: xr.Dataset) -> None:
    attrs, plan = result.attrs, result.compute()
    print_reading(attrs)
    console.say(f"{intervals_text(plan)} Shrinkage: {100 * attrs['shrinkage']:.4g}%.")
    console.say_wrapped(f"Targets: {attrs['targets']}. {service_level_text(attrs)}")
    console.say()
    titles = {"calls": "calls", "agents": "agents", "agents_unrounded": "unrounded"}
    titles |= {"scheduled": "scheduled"} if attrs["shrinkage"] else {}
    titles |= {"erlang_c_agents": "Erlang C"}
    aimed = dict.fromkeys(target.measure for target in stored_targets(attrs))
    names = list(dict.fromkeys([*aimed, "service_level", "asa", "occupancy"]))
    print_intervals(plan, titles, names[: max(len(aimed), 3)])
    _print_totals(plan)
    print_overall(plan)
    _print_delivery(plan)
    print_demand(plan)
    print_warnings(plan)
    print_troubles(plan, _TROUBLES)
    is_carried = attrs.get("transient") or "transient_service_level" in plan
    if is_carried and plan["agents"].isnull().any():
        console.say_wrapped(
            "The day is taken to go on there with agents enough for the load, lines permitting."
        )


def print_roster(result: xr.Dataset) -> None:
    attrs, roster = result.attrs, result.compute()
    print_reading(attrs)
    console.say_wrapped(f"A roster. {intervals_text(roster)} {service_level_text(attrs)}")
    console.say()
    shown = ["service_level", "abandoned_fraction", "asa", "occupancy"]
    print_intervals(roster, {"calls": "calls", "agents": "agents"}, shown)
    print_overall(roster)
    levels = roster["service_level"].where(roster["calls"] > 0)
    if levels.notnull().any():
        worst = roster.isel(interval=[np.nanargmin(levels.values)])
        console.say(f"The lowest service level is {levels.min():.1%}, at {start_texts(worst)[0]}.")
    if "demand_cv" in attrs or "history_days" in attrs:
        print_demand(roster)
    print_warnings(roster)
    print_troubles(roster, ROSTER_TROUBLES)
    for note in json.loads(attrs["prediction_notes"]):
        console.say_wrapped(f"Note: {note}")


def intervals_text(result: xr.Dataset) -> str:
    how = "one after another" if result.attrs.get("transient") else "each taken as steady"
    minutes = result.attrs["interval_seconds"] / 60
    return f"Intervals: {result.sizes['interval']:,} of {minutes:g} min, {how}."


def service_level_text(attrs: Mapping[str, Any]) -> str:
    rule = attrs.get("service_level_rule", "offered")
    said = f"The service level counts answers within {attrs['answer_within_seconds']:.4g} s"
    return f"{said}." if rule == "offered" else f"{said}, by the rule {rule}."


def print_intervals(result: xr.Dataset, titles: dict[str, str], measures: Iterable[str]) -> None:
    """The counts with ``titles``, and the ``measures``, with blocked calls if they matter."""
    measures = dict.fromkeys([*measures, *["blocked_fraction"] * blocking_matters(result)])
    if "offered_calls" in result:
        titles = {"offered_calls": "offered"} | titles | {"calls": "first attempts"}
    if result.sizes["interval"] > _MOST_ROWS:
        console.say(f"The {_PEAK_ROWS} intervals with most work:")
        work = (result["calls"] * result["handle_time"]).values
        result = result.isel(interval=np.sort(np.argsort(-work, kind="stable")[:_PEAK_ROWS]))
    table: dict[str, Any] = {"start": start_texts(result)}
    table |= {title: result[name].values for name, title in titles.items()}
    for name in measures:
        scale, unit = 1.0, unit_label(result[name].attrs["units"])
        if MEASURES[name].is_share:
            scale, unit = 100.0, "%"
        elif MEASURES[name].dimension == "time":
            scale, unit = float(TIME_UNITS[result.attrs["time_unit"]]), "s"
        table[f"{name} ({unit})" if unit else name] = _cells(scale * result[name].values)
        if f"{name}_p10" in result and name == next(iter(measures)):
            ends = (_cells(scale * result[f"{name}_p{n}"].values) for n in (10, 90))
            table["on 8 days of 10"] = [
                f"{a} to {b}" if a != "-" else a for a, b in zip(*ends, strict=True)
            ]
    console.print_table(list(table), zip(*table.values(), strict=True))


def _cells(values: np.ndarray) -> list[str]:
    return ["<0.001" if 0 < x < 0.001 else console.number(x, 3) for x in values]


def _print_delivery(plan: xr.Dataset) -> None:
    """A steady plan's promise beside what it delivers. Older plans do not have that."""
    if "transient_service_level" not in plan:
        return
    shown = plan.isel(interval=plan["transient_service_level"].notnull().values)
    if shown.sizes["interval"] and plan.sizes["interval"] <= _MOST_ROWS:
        console.say("\nThrough the day, as callers return and queues carry over, the plan gives:")
        header, columns = ["start"], [start_texts(shown)]
        for name, word in zip(HEADLINE, ("service level", "abandoned"), strict=True):
            header += [f"{word} promised (%)", "delivered (%)"]
            columns += [_cells(100 * shown[x].values) for x in (name, f"transient_{name}")]
        console.print_table(header, zip(*columns, strict=True))
    if "overall_transient_service_level" in plan.attrs:
        level, abandoned = (plan.attrs[f"overall_transient_{name}"] for name in HEADLINE)
        console.say(
            f"\nDelivered over all intervals: service level {level:.1%}, abandoned {abandoned:.1%}."
        )
    if shown.sizes["interval"] and plan.sizes["interval"] > _MOST_ROWS:
        level, abandoned = (shown[f"transient_{name}"].values for name in HEADLINE)
        console.say(
            f"Delivered at worst: service level {level.min():.1%}, abandoned {abandoned.max():.1%}."
        )
    for note in json.loads(plan.attrs.get("delivery_notes", "[]")):
        console.say_wrapped(f"Note: {note}", "\n")
    for warning in json.loads(plan.attrs.get("delivery_warnings", "[]")):
        console.say_wrapped(f"Warning: {warning} Plan with --transient.", "\n")


def print_overall(result: xr.Dataset) -> None:
    """The service level, with the callers whom it does not count."""
    level, lost = result.attrs.get("overall_service_level", np.nan), lost_callers(result)
    shares = {"service level": level, "abandoned": lost.abandoned} if np.isfinite(level) else {}
    if blocking_matters(result):
        shares |= {"blocked": lost.blocked, "callers who give up": lost.unresolved}
    if said := ", ".join(f"{name} {x:.1%}" for name, x in shares.items() if np.isfinite(x)):
        console.say(f"\nOver all intervals: {said}.")
    if (waits := result.get("overall_wait_quantile")) is not None and waits.notnull().any():
        seconds = waits.dropna("quantile").to_series() * float(TIME_UNITS[result.time_unit])
        parts = (f"{100 * q:g}% within {console.number(x, 3)} s" for q, x in seconds.items())
        console.say_wrapped(f"The wait of answered calls: {', '.join(parts)}.")


def print_warnings(result: xr.Dataset) -> None:
    for warning in warnings_of(result):
        console.say_wrapped(f"Warning: {warning}", "\n")


def print_troubles(result: xr.Dataset, troubles: Mapping[str, str]) -> None:
    for code, name in enumerate(result["status"].attrs["flag_meanings"].split()):
        starts = start_texts(result.isel(interval=result["status"].values == code)) if code else []
        if starts:
            said = f"{name}: in {len(starts):,} of the intervals, first at {starts[0]}, "
            console.say_wrapped(said + troubles[name], "\n")


def _print_totals(plan: xr.Dataset) -> None:
    """Over the intervals that can be staffed, so that the totals compare like with like."""
    staffed = plan.isel(interval=plan["agents"].notnull().values)
    if not staffed.sizes["interval"]:
        return
    names = {"on the phones": "agents", "scheduled": "scheduled"}
    hours = plan.attrs["interval_seconds"] / 3600
    rows = []
    for title in names if plan.attrs["shrinkage"] else ["on the phones"]:
        ours, textbook = (staffed[prefix + names[title]].values for prefix in ("", "erlang_c_"))
        peaks, sums = (ours.max(), textbook.max()), (hours * ours.sum(), hours * textbook.sum())
        rows.append([title, peaks[0], sums[0], peaks[1], sums[1]])
    whole = staffed.sizes["interval"] == plan.sizes["interval"]
    console.say()
    header = ["in all" if whole else "in those staffed", "peak", "agent hours"]
    console.print_table([*header, "Erlang C peak", "Erlang C hours"], rows)
