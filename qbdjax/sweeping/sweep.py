"""The main job: solve every point of a configuration."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.errors import InputError
from qbdjax.files import PathLike
from qbdjax.results.netcdf import open_result
from qbdjax.results.stream import Chunk, in_memory
from qbdjax.sweeping.execution import Progress, Runner, choose_runner, solve_chunks
from qbdjax.sweeping.reading import read_sweep
from qbdjax.sweeping.resume import provenance, with_kernel
from qbdjax.sweeping.storing import write_sweep
from qbdjax.tables.units import bytes_text

if TYPE_CHECKING:
    import xarray as xr


def sweep(
    configuration: Source,
    output: PathLike | None = None,
    *,
    overrides: Overrides = (),
    force: bool = False,
    restart: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    device: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Solve the grid or design of a ``configuration``: a TOML file, a mapping or a result.

    Without ``output`` the result is held in memory. With it, chunks stream to that NetCDF file,
    which is returned opened lazily, and the same call carries on after an interruption. ``force``
    replaces a finished file, and ``restart`` discards an unfinished one.

    ``overrides`` sets dotted keys, as in ``{"model.agents": 5}``. ``workers`` starts a local Dask
    cluster, and ``scheduler`` (an address or a ``distributed.Client``) uses one that exists.
    ``device`` is "cpu", "gpu" or the like. ``progress(done, total)`` is called as points finish.
    """
    ready = read_sweep(configuration, overrides)
    runner = choose_runner(workers=workers, scheduler=scheduler, device=device)
    if output is not None:
        write_sweep(ready, output, runner, force=force, restart=restart, progress=progress)
        return open_result(output)
    layout = ready.layout
    require_memory(layout.chunks.points, layout.bytes_per_point, 'Give sweep an output="out.nc"')

    def chunks(run: Runner) -> Iterator[Chunk]:
        solved_by: Sequence[Sequence[str]] = ()
        for chunk, kernel in solve_chunks(ready, run, range(len(layout.chunks)), progress):
            solved_by = with_kernel(solved_by, kernel)
            yield chunk
        layout.attrs.update(provenance(solved_by))

    with runner as run:
        return in_memory(layout, chunks(run))


def require_memory(points: int, bytes_per_point: int, remedy: str) -> None:
    """Refuse a result that would take over half of the machine's memory."""
    if not hasattr(os, "sysconf"):  # Windows raises MemoryError by itself
        return
    needed, memory = (
        points * bytes_per_point,
        os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
    )
    if needed > memory / 2:
        raise InputError(
            f"{points:,} points need {bytes_text(needed)} of memory, and this machine has "
            f"{bytes_text(memory)} in all. {remedy}, so that they stream to a file."
        )
