"""A sweep that goes to a file: in flat memory, with checkpoints, and whole or not at all.

A NetCDF file that is cut off while it is written cannot be trusted. So each chunk goes to a small
file of its own as well, and a run that carries on builds the NetCDF file afresh from those.
"""

import logging
import shutil
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, closing

from qbdjax.errors import InputError
from qbdjax.files import PathLike, cannot_write, check_output, real_path, user_path
from qbdjax.results.checkpoints import Checkpoints, Record, flush
from qbdjax.results.netcdf import check_netcdf_path, partial_folder
from qbdjax.results.stream import Chunk, netcdf_writer
from qbdjax.sweeping.execution import Progress, Runner, solve_chunks
from qbdjax.sweeping.plan import Plan
from qbdjax.sweeping.resume import record_of, what_changed
from qbdjax.sweeping.tally import Tally
from qbdjax.tables.units import bytes_text

_log = logging.getLogger(__name__)
_CHUNKS_WAITING = 2
_WHEN_FULL = (
    "Free some space and run the same command again: it carries on from the chunks that are "
    "finished."
)


def write_sweep(
    plan: Plan,
    output: PathLike,
    runner: AbstractContextManager[Runner],
    *,
    force: bool,
    restart: bool,
    progress: Progress | None,
) -> Tally:
    """Solve the chunks that no earlier run has saved, and leave the result at ``output``."""
    if user_path(output).suffix.lower() in (".csv", ".tsv", ".parquet", ".xlsx"):
        raise InputError(
            f"{output}: a sweep is written as NetCDF. Name it such as out.nc, and convert that "
            "with 'qbdjax export'."
        )
    inputs = plan.configuration.files
    target = real_path(check_output(output, force=force, inputs=inputs))
    check_netcdf_path(target, output)
    checkpoints, record = Checkpoints(partial_folder(target)), record_of(plan)
    try:
        with checkpoints.locked(str(output)):
            check_output(output, force=force, inputs=inputs)  # another run may just have ended
            if restart:
                checkpoints.clear()
            _require_same_sweep(checkpoints, record, output)
            _require_space(plan, checkpoints, output)
            checkpoints.write_record(record)
            with runner as run:
                tally = _fill(plan, run, checkpoints, record, progress)
            flush(checkpoints.scratch)
            checkpoints.scratch.replace(target)
            checkpoints.clear()
    except FileExistsError:
        raise InputError(
            f"Cannot write {output}: the file {checkpoints.folder} is in the way. Rename it."
        ) from None
    except OSError as error:
        raise cannot_write(output, error, _WHEN_FULL) from error
    return tally


def _require_same_sweep(checkpoints: Checkpoints, record: Record, output: PathLike) -> None:
    before = checkpoints.read_record()
    if before is not None and before.fingerprint != record.fingerprint:
        raise InputError(
            f"Cannot carry on with the unfinished {output}: {what_changed(before, record)}. Undo "
            "that, choose another output, or discard the unfinished work with --restart "
            "(restart=True in Python)."
        )


def _require_space(plan: Plan, checkpoints: Checkpoints, output: PathLike) -> None:
    points = plan.layout.chunks.points
    size = points * plan.layout.bytes_per_point
    needed, free = 2 * size - checkpoints.saved_bytes(), shutil.disk_usage(checkpoints.folder).free
    if needed > free:
        raise InputError(
            f"Cannot write {output}: {points:,} points need {bytes_text(needed)} of disk, with "
            f"their checkpoints, and {bytes_text(free)} is free. Free some space, choose another "
            "disk, take fewer points, or store less with measures and float32 under [output]."
        )


def _fill(
    plan: Plan, run: Runner, checkpoints: Checkpoints, record: Record, progress: Progress | None
) -> Tally:
    tally, missing = Tally(), set(range(len(plan.layout.chunks)))
    compress = plan.configuration.output.compress
    with netcdf_writer(plan.layout, checkpoints.scratch, compress) as write:

        def store(chunk: Chunk) -> None:
            checkpoints.save(record, chunk)
            write(chunk)
            flush(checkpoints.scratch)  # now, while the solver is busy, and not all at the end
            tally.add(chunk[1])

        for index, values in _earlier_chunks(checkpoints, record):
            write((index, values))
            tally.add(values)
            missing.discard(index)
        with closing(solve_chunks(plan, run, sorted(missing), progress)) as solved:
            _in_background(store, solved)
    return tally


def _earlier_chunks(checkpoints: Checkpoints, record: Record) -> Iterator[Chunk]:
    saved, damaged = checkpoints.saved(), 0
    if saved:
        _log.info(f"Carrying on: {len(saved):,} of {len(record.chunks):,} chunks are saved.")
    for index in saved:
        if (values := checkpoints.load(record, index)) is None:
            damaged += 1
        else:
            yield index, values
    if damaged:
        _log.warning(f"Damaged chunks, which are computed again: {damaged:,}.")


def _in_background(store: Callable[[Chunk], None], chunks: Iterator[Chunk]) -> None:
    """Store each chunk while the next is solved. On Ctrl-C, those that wait are still stored."""
    waiting: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1, "qbdjax-writer") as writer:
        for chunk in chunks:
            waiting.append(writer.submit(store, chunk))
            while waiting and (waiting[0].done() or len(waiting) > _CHUNKS_WAITING):
                waiting.popleft().result()
        for stored in waiting:
            stored.result()
