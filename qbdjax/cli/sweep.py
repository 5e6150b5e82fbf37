"""``qbdjax sweep``."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

import click

from qbdjax.cli import console
from qbdjax.files import user_path

if TYPE_CHECKING:
    import xarray as xr

_INTERRUPTED = 130  # as a shell reports Ctrl-C


@click.command("sweep")
@click.argument("config")
@console.output_option()
@console.set_option
@console.force_option
@click.option("--restart", is_flag=True, help="Discard an unfinished run on this output.")
@click.option("--workers", type=int, metavar="N", help="Start a local Dask cluster of N workers.")
@click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address.")
@console.device_option
def command(
    config: str,
    output: str,
    overrides: tuple[str, ...],
    force: bool,
    restart: bool,
    workers: int | None,
    scheduler: str | None,
    device: str | None,
) -> None:
    """Solve a grid or design of centres and write it to NetCDF.

    CONFIG is a TOML file, or an earlier result to compute again. After an interruption, the same
    command carries on from the finished chunks. With a [day] table, each centre is solved through
    a changing day.

    \b
    Example:
      qbdjax sweep centre.toml -o out.nc
      qbdjax sweep configs/day.toml -o day.nc
      qbdjax sweep centre.toml -o big.nc --set model.agents=150 --workers 4
    """
    start = time.perf_counter()
    console.start_jax()
    from qbdjax.cli.summaries.sweep import print_written
    from qbdjax.sweeping.execution import choose_runner
    from qbdjax.sweeping.reading import read_sweep
    from qbdjax.sweeping.storing import write_sweep
    from qbdjax.tables.units import bytes_text

    sweep = read_sweep(config, overrides)
    runner = choose_runner(workers=workers, scheduler=scheduler, device=device)
    try:
        with console.progress_bar() as report:
            tally = write_sweep(
                sweep, output, runner, force=force, restart=restart, progress=report
            )
    except KeyboardInterrupt:
        console.note("\nStopped. The same command carries on from the finished chunks.")
        raise SystemExit(_INTERRUPTED) from None
    size = bytes_text(user_path(output).stat().st_size)
    console.say(f"Wrote {output} ({size}) in {time.perf_counter() - start:.1f} s.")
    print_written(sweep.layout, tally)


def print_summary(result: xr.Dataset) -> None:
    from qbdjax.cli.summaries.sweep import print_stored

    print_stored(result)
