"""``qbdjax staff``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console, planning
from qbdjax.cli.reading import reading_options

if TYPE_CHECKING:
    import xarray as xr


@click.command("staff")
@click.argument("forecast")
@planning.model_option
@console.output_option("PLAN.csv|PLAN.nc", required=False)
@planning.target_option(
    'A bound on any measure, in quotes. Repeatable. Default: "service_level>=0.8".'
)
@planning.shrinkage_option
@click.option(
    "--transient/--steady",
    default=None,
    help="Plan through the day, or each interval alone. Default: steady, or as a fit was made.",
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
    output: str | None,
    targets: tuple[str, ...],
    shrinkage: str,
    transient: bool | None,
    demand: dict[str, Any],
    overrides: tuple[str, ...],
    force: bool,
    device: str | None,
    reading: Any,
) -> None:
    """Find the fewest agents that meet all targets in each interval.

    FORECAST is a table with the columns start, calls (first attempts) and handle_time, or with a
    column of calls for each day. Volumes alone take --handle-time, or else the model's service
    time. The service level counts answers within the model's answer_within, which is 20 s unless
    it is set.

    With --transient, each interval starts with the callers that the one before left behind. A
    steady plan ignores them, and shows what it will then deliver.

    The forecast is taken as exact. With --history, or demand_cv in the model, the plan allows for
    its errors, and the targets hold over all the calls of all days.

    \b
    Example:
      qbdjax staff configs/forecast.csv --model configs/staffing.toml --transient -o plan.csv
      qbdjax staff forecast.csv --model fit.nc --history last_year.csv --confidence 90%
      qbdjax staff forecast.xlsx --model fit.nc --shrinkage 30% -o plan.nc \\
        --target "service_level>=90%" --set model.answer_within=30s --target "occupancy<=85%"
    """
    console.start_jax()
    from qbdjax.model.centre import read_centre
    from qbdjax.planning.problem import DemandOptions, read_problem, read_shrinkage
    from qbdjax.planning.staff import make_plan
    from qbdjax.planning.targets import DEFAULT_TARGET

    centre, absent = read_centre(model, overrides, device), read_shrinkage(shrinkage)
    inputs = forecast, *centre.configuration.files, *planning.input_files(demand)
    planning.check_table_output(output, force, inputs)
    asked = targets or DEFAULT_TARGET, transient, DemandOptions(**demand)
    plan = make_plan(read_problem(forecast, centre, *asked, reading), absent)
    planning.write_table_output(plan, output)
    print_summary(plan)


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.plan import print_plan

    print_plan(result)
