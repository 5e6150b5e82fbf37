"""``qbdjax fit``."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.cli.reading import reading_options

if TYPE_CHECKING:
    import xarray as xr


@click.command("fit")
@click.argument("data", nargs=-1, required=True)
@console.output_option("FIT.nc", required=False)
@click.option("--config", metavar="FILE", help="Fix, free or bound parameters, or give priors.")
@console.set_option
@reading_options
@console.force_option
def command(
    data: tuple[str, ...],
    output: str | None,
    config: str | None,
    overrides: tuple[str, ...],
    reading: Any,
    force: bool,
) -> None:
    """Calibrate the model to interval reports or call logs.

    It tells how patient callers are, how many calls are repeats and how sure that is, and checks
    the fit on the last days beside Erlang A. With no output it only prints. It exits with 1 if the
    fit did not converge.

    \b
    Example:
      qbdjax fit report.csv -o fit.nc
      qbdjax fit january.csv february.csv -o fit.nc --set patience.family=weibull
    """
    from qbdjax.calibration.fitting import fit_settings
    from qbdjax.calibration.settings import read_settings
    from qbdjax.cli.summaries.intervals import waiting
    from qbdjax.engine.cache import enable_cache
    from qbdjax.files import check_output
    from qbdjax.results.netcdf import write_result

    settings = read_settings(config, overrides)
    inputs = [*data, *map(str, settings.files)]
    path = None if output is None else check_output(output, force=force, inputs=inputs)
    enable_cache()
    with waiting("Fitting. The first run also compiles the solver."):
        result = fit_settings(data, settings, reading)
    if path is not None:
        write_result(result, path)
    print_summary(result)
    if path is not None:
        console.say(f"\nWrote {output}.")
    if not result.attrs["converged"]:
        raise SystemExit(1)


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.fit import print_fit

    print_fit(result)
