"""``qbdjax predict``."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.cli.reading import print_reading, reading_options

if TYPE_CHECKING:
    import xarray as xr


@click.command("predict")
@click.argument("fit")
@click.argument("data", nargs=-1, required=True)
@console.output_option(required=False)
@console.set_option
@reading_options
@console.force_option
def command(
    fit: str,
    data: tuple[str, ...],
    output: str | None,
    overrides: tuple[str, ...],
    reading: Any,
    force: bool,
) -> None:
    """Give every measure for each row of a report, under a fit.

    Only the offered calls, the handle time and the agents are used. Outcomes that the report has
    are shown beside the prediction. With no output it only prints.

    \b
    Example:
      qbdjax predict fit.nc april.csv -o april.nc
    """
    from qbdjax.calibration.prediction import predict
    from qbdjax.cli.summaries.intervals import waiting
    from qbdjax.engine.cache import enable_cache
    from qbdjax.files import check_output
    from qbdjax.results.netcdf import write_result

    path = None if output is None else check_output(output, force=force, inputs=(fit, *data))
    enable_cache()
    with waiting("Predicting. The first run also compiles the solver."):
        result = predict(fit, data, overrides=overrides, **reading)
    if path is not None:
        write_result(result, path)
    print_summary(result)
    if path is not None:
        console.say(f"\nWrote {output}.")


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.intervals import print_outcomes, print_statuses

    print_reading(result.attrs)
    console.say(f"\nPrediction for {result.sizes['interval']:,} intervals:")
    counts = {name: f"predicted_{name}" for name in ("abandoned", "blocked")}
    print_outcomes(result, counts | {"asa": "asa", "service_level": "service_level"}, "predicted")
    if math.isfinite(score := result.attrs.get("score", math.nan)):
        console.say(f"\nRow by row, the error in abandoned calls is {score:.2f}% of offered calls.")
    print_statuses(result)
    for note in json.loads(result.attrs["prediction_notes"]):
        console.say(f"Note: {note}")
