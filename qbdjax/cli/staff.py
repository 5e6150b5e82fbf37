"""``qbdjax staff``."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.cli.reading import print_reading, reading_options
from qbdjax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".parquet", ".nc")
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
}


@click.command("staff")
@click.argument("forecast")
@click.option("--model", required=True, metavar="CONFIG_OR_FIT", help="How the callers behave.")
@console.output_option("PLAN.csv|PLAN.nc", required=False)
@click.option(
    "--target",
    "targets",
    multiple=True,
    metavar="BOUND",
    help='A bound on any measure, in quotes. Repeatable. Default: "service_level>=0.8".',
)
@click.option(
    "--shrinkage", default="0", metavar="SHARE", help="Scheduled time off the phones, as in 30%."
)
@console.set_option
@console.force_option
@console.device_option
@reading_options
def command(
    forecast: str,
    model: str,
    output: str | None,
    targets: tuple[str, ...],
    shrinkage: str,
    overrides: tuple[str, ...],
    force: bool,
    device: str | None,
    reading: Any,
) -> None:
    """Find the fewest agents that meet all targets in each interval.

    FORECAST is a table with the columns start, calls (first attempts) and handle_time, or with a
    column of calls for each day. Volumes alone take --handle-time, or else the model's service
    time. Each interval is treated as a steady state. The service level counts answers within the
    model's answer_within, which is 20 s unless it is set.

    \b
    Example:
      qbdjax staff configs/forecast.csv --model configs/staffing.toml -o plan.csv
      qbdjax staff forecast.xlsx --model fit.nc --shrinkage 30% -o plan.nc \\
        --target "service_level>=90%" --set model.answer_within=30s --target "occupancy<=85%"
    """
    from qbdjax.engine.cache import enable_cache
    from qbdjax.files import check_output
    from qbdjax.results.export import export
    from qbdjax.results.netcdf import write_result
    from qbdjax.staffing.sources import read_centre
    from qbdjax.staffing.staff import make_plan
    from qbdjax.staffing.targets import DEFAULT_TARGET

    centre = read_centre(model, overrides, device)
    if output is not None:
        check_output(output, force=force, inputs=(forecast, *centre.configuration.files))
        if not output.lower().endswith(_ENDINGS):
            raise InputError(f"{output}: end the name in one of {', '.join(_ENDINGS)}.")
    enable_cache()
    plan = make_plan(forecast, centre, targets or DEFAULT_TARGET, shrinkage, reading)
    if output is not None:
        if output.lower().endswith(".nc"):
            write_result(plan, output)
        else:
            export(plan, output, force=True)
        console.say(f"Wrote {output}.")
    print_summary(plan)


def print_summary(result: xr.Dataset) -> None:
    attrs, plan = result.attrs, result.compute()
    print_reading(attrs)
    console.say(
        f"Intervals: {plan.sizes['interval']:,} of {attrs['interval_seconds'] / 60:g} min, each "
        f"taken as steady. Shrinkage: {100 * attrs['shrinkage']:.4g}%."
    )
    console.say(
        f"Targets: {attrs['targets']}. The service level counts answers within "
        f"{attrs['answer_within_seconds']:.4g} s."
    )
    console.say()
    _print_intervals(plan)
    _print_totals(plan)
    for code, name in enumerate(plan["status"].attrs["flag_meanings"].split()):
        starts = _start_texts(plan.isel(interval=plan["status"].values == code)) if code else []
        if starts:
            said = f"{name}: in {len(starts):,} of the intervals, first at {starts[0]}, "
            console.say("\n" + textwrap.fill(said + _TROUBLES[name], 100))


def _start_texts(plan: xr.Dataset) -> list[str]:
    starts = plan["start"].values
    if starts.dtype.kind == "M":
        starts = starts.astype("datetime64[m]")
    return [str(start).replace("T", " ") for start in starts]


def _print_intervals(plan: xr.Dataset) -> None:
    import numpy as np

    from qbdjax.core.measures import MEASURES
    from qbdjax.tables.units import unit_label

    if plan.sizes["interval"] > _MOST_ROWS:
        console.say(f"The {_PEAK_ROWS} intervals with most work:")
        work = (plan["calls"] * plan["handle_time"]).values
        plan = plan.isel(interval=np.sort(np.argsort(-work, kind="stable")[:_PEAK_ROWS]))
    titles = {"calls": "calls", "agents": "agents", "agents_unrounded": "unrounded"}
    titles |= {"scheduled": "scheduled"} if plan.attrs["shrinkage"] else {}
    titles |= {"erlang_c_agents": "Erlang C"}
    table: dict[str, Any] = {"start": _start_texts(plan)}
    table |= {title: plan[name].values for name, title in titles.items()}
    # The measures with a target stand first in a plan.
    shown = max(plan.attrs["targets"].count(",") + 1, 3)
    for name in [str(name) for name in plan.data_vars if name in MEASURES][:shown]:
        values, unit = plan[name].values, unit_label(plan[name].attrs["units"])
        if MEASURES[name].is_share:
            values, unit = 100 * values, "%"
        table[f"{name} ({unit})" if unit else name] = [console.number(x, 3) for x in values]
    console.print_table(list(table), zip(*table.values(), strict=True))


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
