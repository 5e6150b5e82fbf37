"""``qbdjax staff``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.cli.reading import reading_options
from qbdjax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".parquet", ".nc")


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
@click.option(
    "--transient/--steady",
    default=None,
    help="Plan through the day, or each interval alone. Default: steady, or as a fit was made.",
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
    transient: bool | None,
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

    \b
    Example:
      qbdjax staff configs/forecast.csv --model configs/staffing.toml --transient -o plan.csv
      qbdjax staff forecast.xlsx --model fit.nc --shrinkage 30% -o plan.nc \\
        --target "service_level>=90%" --set model.answer_within=30s --target "occupancy<=85%"
    """
    from qbdjax.engine.cache import enable_cache
    from qbdjax.files import check_output
    from qbdjax.planning.sources import read_centre
    from qbdjax.planning.staff import make_plan
    from qbdjax.planning.targets import DEFAULT_TARGET
    from qbdjax.results.export import export
    from qbdjax.results.netcdf import write_result

    centre = read_centre(model, overrides, device)
    if output is not None:
        check_output(output, force=force, inputs=(forecast, *centre.configuration.files))
        if not output.lower().endswith(_ENDINGS):
            raise InputError(f"{output}: end the name in one of {', '.join(_ENDINGS)}.")
    enable_cache()
    plan = make_plan(forecast, centre, targets or DEFAULT_TARGET, shrinkage, transient, reading)
    if output is not None:
        if output.lower().endswith(".nc"):
            write_result(plan, output)
        else:
            export(plan, output, force=True)
        console.say(f"Wrote {output}.")
    print_summary(plan)


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.plan import print_plan

    print_plan(result)
