"""``qbdjax predict``."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console, planning
from qbdjax.cli.reading import print_reading, reading_options

if TYPE_CHECKING:
    import xarray as xr


@click.command("predict")
@click.argument("model")
@click.argument("data", nargs=-1, required=True)
@console.output_option(required=False)
@click.option(
    "--transient/--steady",
    default=None,
    help="Solve through the day, or each interval alone. Default: steady, or as a fit was made.",
)
@planning.demand_options
@planning.target_option(
    'For the share of days that meet it, under an uncertain demand. Default: "service_level>=0.8".'
)
@console.set_option
@console.device_option
@reading_options
@console.force_option
def command(
    model: str,
    data: tuple[str, ...],
    output: str | None,
    transient: bool | None,
    demand: dict[str, Any],
    targets: tuple[str, ...],
    overrides: tuple[str, ...],
    device: str | None,
    reading: Any,
    force: bool,
) -> None:
    """Give every measure for each interval of a roster, a plan or a report.

    A roster has the columns start, calls (first attempts), handle_time and agents, and its MODEL is
    a configuration or a fit. A report has offered calls, which include repeats, and needs a fit.
    Its outcomes are shown beside the prediction. With no output it only prints.

    \b
    Example:
      qbdjax predict configs/staffing.toml plan.csv --transient -o delivered.nc
      qbdjax predict fit.nc april.csv -o april.nc
    """
    console.start_jax()
    from qbdjax.config.files import read_document
    from qbdjax.files import check_output
    from qbdjax.planning.predict import make_prediction
    from qbdjax.planning.problem import DemandOptions
    from qbdjax.planning.targets import DEFAULT_TARGET
    from qbdjax.results.netcdf import write_result

    files = [*map(str, read_document(model, overrides).files), *planning.input_files(demand)]
    path = None if output is None else check_output(output, force=force, inputs=(*files, *data))
    asked = DemandOptions(**demand), targets or DEFAULT_TARGET, transient
    result = make_prediction(model, data, *asked, overrides, device, reading)
    if path is not None:
        write_result(result, path)
    print_summary(result)
    if path is not None:
        console.say(f"\nWrote {output}.")


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.intervals import print_outcomes, print_statuses
    from qbdjax.cli.summaries.plan import print_roster

    if result.attrs.get("data_kind") == "roster":
        print_roster(result)
        return
    print_reading(result.attrs)
    console.say(f"\nPrediction for {result.sizes['interval']:,} intervals:")
    counts = {name: f"predicted_{name}" for name in ("abandoned", "blocked")}
    print_outcomes(result, counts | {"asa": "asa", "service_level": "service_level"}, "predicted")
    if math.isfinite(score := result.attrs.get("score", math.nan)):
        console.say(f"\nRow by row, the error in abandoned calls is {score:.2f}% of offered calls.")
    print_statuses(result)
    for note in json.loads(result.attrs["prediction_notes"]):
        console.say(f"Note: {note}")
