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
@click.option(
    "--transient/--steady",
    default=None,
    help="Fit through the day, or take each interval as steady. Default: steady.",
)
@console.set_option
@reading_options
@console.force_option
@click.option("--device", metavar="NAME", help="Solve on cpu, gpu or gpu:N. Default: cpu.")
def command(
    data: tuple[str, ...],
    output: str | None,
    config: str | None,
    overrides: tuple[str, ...],
    reading: Any,
    force: bool,
    transient: bool | None,
    device: str | None,
) -> None:
    """Calibrate the model to interval reports or call logs.

    It tells how patient callers are, how many calls are repeats and how sure that is, and checks
    the fit on the last days beside Erlang A. With no output it only prints. It exits with 1 if the
    fit did not converge. With --transient, each interval starts from the queue that the last one
    left: use it for intervals of an hour or less.

    \b
    Example:
      qbdjax fit report.csv --transient -o fit.nc
      qbdjax fit january.csv february.csv -o fit.nc --set patience.family=weibull
    """
    console.start_jax()
    from qbdjax.calibration.fitting import fit_settings
    from qbdjax.calibration.settings import read_settings
    from qbdjax.files import check_output
    from qbdjax.results.netcdf import write_result

    settings = read_settings(config, overrides, transient)
    inputs = [*data, *map(str, settings.files)]
    path = None if output is None else check_output(output, force=force, inputs=inputs)
    with console.progress_bar("intervals solved") as show:
        result = fit_settings(data, settings, reading, device, show)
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
