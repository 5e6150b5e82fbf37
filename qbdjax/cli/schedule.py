"""``qbdjax schedule``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console, planning
from qbdjax.cli.reading import reading_options

if TYPE_CHECKING:
    import xarray as xr

    from qbdjax.planning.shifts.search import Trial


@click.command("schedule")
@click.argument("forecast")
@planning.model_option
@click.option("--shifts", required=True, metavar="FILE", help="The shifts that people can work.")
@console.output_option("SHIFTS.csv|SCHEDULE.nc", required=False)
@planning.target_option(
    'A bound in every interval, in quotes. Repeatable. Default: "service_level>=0.8", or with '
    '--daily-target or --budget a floor of at most "service_level>=60%".'
)
@click.option(
    "--daily-target",
    "daily_targets",
    multiple=True,
    metavar="BOUND",
    help="A bound over each whole day. Repeatable.",
)
@click.option("--budget", metavar="COST", help="Seek the best service level for at most this cost.")
@planning.shrinkage_option
@click.option(
    "--time-limit", metavar="TIME", help="Give the best valid schedule by then, as in 2min."
)
@planning.demand_options
@planning.confidence_option
@console.set_option
@console.force_option
@console.device_option
@reading_options
def command(
    forecast: str,
    model: str,
    shifts: str,
    output: str | None,
    demand: dict[str, Any],
    overrides: tuple[str, ...],
    force: bool,
    device: str | None,
    reading: Any,
    **asked: Any,
) -> None:
    """Find how many people should work each shift, at the lowest cost.

    FORECAST and the model are those of staff. configs/shifts.toml has example shifts. Every
    schedule is solved through the day, with its breaks. Ctrl-C gives the best valid one so far.

    A .csv output has a row for each shift, start and set of breaks. A .nc output has the intervals
    too, for plot, export and predict.

    \b
    Example:
      qbdjax schedule configs/forecast.csv --model configs/staffing.toml \\
        --shifts configs/shifts.toml -o schedule.nc
      qbdjax schedule week.csv --model fit.nc --shifts shifts.toml --shrinkage 15% \\
        --daily-target "service_level>=80%" -o shifts.csv
    """
    console.start_jax()
    from qbdjax.model.centre import read_centre
    from qbdjax.planning.problem import DemandOptions
    from qbdjax.planning.schedule import ScheduleOptions, make_schedule
    from qbdjax.planning.shifts.kinds import read_shifts

    centre, kinds = read_centre(model, overrides, device, "A schedule"), read_shifts(shifts)
    inputs = forecast, shifts, *centre.configuration.files, *planning.input_files(demand)
    planning.check_table_output(output, force, inputs)
    options = ScheduleOptions(**asked), DemandOptions(**demand), reading
    result = make_schedule(forecast, centre, kinds, *options, _report)
    console.progress_text("")
    planning.write_table_output(result, output)
    print_summary(result)


def _report(tried: int, best: Trial | None) -> None:
    said = "none valid yet"
    if best:
        level = best.service.overall["service_level"]
        said = f"best: cost {best.cost:,.7g}, service level {level:.1%}"
    console.progress_text(f"{tried:,} rosters solved, {said}")


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.schedule import print_schedule

    print_schedule(result)
