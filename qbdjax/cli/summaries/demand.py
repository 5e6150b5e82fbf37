"""What is printed of the errors of a forecast, in a plan, a schedule or a prediction."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from qbdjax.cli import console


def print_demand(result: xr.Dataset) -> None:
    attrs = result.attrs
    if "history_days" not in attrs and "demand_cv" not in attrs:
        console.say("\nThe forecast is taken as exact. To allow for its errors, add --history.")
        return
    console.say_wrapped(_size_of_errors(attrs), "\n")
    if "days_meeting_targets" in attrs:
        _print_comparison(result)
        held = "The measures above are over all the calls of all days."
        if "confidence" in attrs:
            held += f" Each interval meets its targets on {100 * attrs['confidence']:g}% of days."
        targets = attrs.get("daily_targets") or attrs["targets"]
        console.say_wrapped(
            f"{held} A whole day meets {targets} with a chance of "
            f"{attrs['days_meeting_targets']:.0%}. That is for the long run: errors tend to last, "
            "so bad days come in runs.",
            "\n",
        )
    for note in json.loads(attrs["demand_notes"]):
        console.say_wrapped(f"Note: {note}")


def _size_of_errors(attrs: Mapping[str, Any]) -> str:
    if "demand_cv" in attrs:
        return (
            f"The forecast's error for a day has a standard deviation of {attrs['demand_cv']:.1%}."
        )
    bias = attrs["history_bias"]
    return (
        f"The forecast's errors are those of {attrs['history_days']:,} days of "
        f"{attrs['history_source']}. On average, calls were {abs(bias):.1%} "
        f"{'below' if bias < 0 else 'above'} the forecast. The standard deviation is "
        f"{attrs['history_daily_error']:.1%} for a day, and a further "
        f"{attrs['history_interval_error']:.1%} for an interval."
    )


def _print_comparison(result: xr.Dataset) -> None:
    """The promise with and without the errors, and for a plan what they cost."""
    attrs, hours = result.attrs, result.attrs["interval_seconds"] / 3600

    def row(title: str, agents: str, prefix: str) -> list[str]:
        cells = [title, f"{hours * float(result[agents].sum()):,.1f}"]
        for name in ("service_level", "abandoned_fraction"):
            shares = (attrs.get(f"{prefix}_{name}{when}") for when in ("_if_exact", ""))
            cells += ["-" if share is None else f"{100 * share:.1f}" for share in shares]
        return cells

    rows = [row("these agents", "agents", "overall")]
    if is_plan := "exact_plan_service_level" in attrs:
        rows.insert(0, row("a plan that ignores them", "exact_plan_agents", "exact_plan"))
    header = ["", "agent hours", "service level if exact (%)", "with errors (%)"]
    console.say()
    console.print_table([*header, "abandoned if exact (%)", "with errors (%)"], rows)
    if is_plan and (before := hours * float(result["exact_plan_agents"].sum())):
        more = hours * float(result["agents"].sum()) - before
        verb = "cost" if more >= 0 else "save"
        console.say(f"The errors {verb} {abs(more):,.1f} agent hours, or {abs(more) / before:.1%}.")
