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
from qbdjax.results.netcdf import partial_folder
from qbdjax.results.stream import Chunk, netcdf_writer
from qbdjax.results.tally import Tally
from qbdjax.sweeping.execution import Progress, Runner, solve_chunks
from qbdjax.sweeping.jobs import SolvedChunk
from qbdjax.sweeping.reading import Sweep
from qbdjax.sweeping.resume import as_begun, provenance, record_of, with_kernel
from qbdjax.tables.units import bytes_text

_log = logging.getLogger(__name__)
_CHUNKS_WAITING = 2
_WHEN_FULL = (
    "Free some space and run the same command again: it carries on from the chunks that are "
    "finished."
)


def write_sweep(
    sweep: Sweep,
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
    inputs = sweep.inputs
    target = real_path(check_output(output, force=force, inputs=inputs))
    checkpoints = Checkpoints(partial_folder(target))
    try:
        with checkpoints.locked(str(output)):
            check_output(output, force=force, inputs=inputs)  # another run may just have ended
            if restart:
                checkpoints.clear()
            sweep, record = _take_up(sweep, checkpoints, output)
            _require_space(sweep, checkpoints, output)
            checkpoints.write_record(record)
            with runner as run:
                tally = _fill(sweep, run, checkpoints, record, progress)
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


def _take_up(sweep: Sweep, checkpoints: Checkpoints, output: PathLike) -> tuple[Sweep, Record]:
    """The sweep as an earlier run began it, with that run's record, or else as it is."""
    if (before := checkpoints.read_record()) is None or not checkpoints.saved():
        return sweep, record_of(sweep)
    try:
        return as_begun(sweep, before), before
    except InputError as error:
        raise InputError(
            f"Cannot carry on with the unfinished {output}: {error}, choose another output, or "
            "discard the unfinished work with --restart (restart=True in Python)."
        ) from None


def _require_space(sweep: Sweep, checkpoints: Checkpoints, output: PathLike) -> None:
    points = sweep.layout.chunks.points
    size = points * sweep.layout.bytes_per_point
    needed, free = 2 * size - checkpoints.saved_bytes(), shutil.disk_usage(checkpoints.folder).free
    if needed > free:
        raise InputError(
            f"Cannot write {output}: {points:,} points need {bytes_text(needed)} of disk, with "
            f"their checkpoints, and {bytes_text(free)} is free. Free some space, choose another "
            "disk, take fewer points, or store less with measures and float32 under [output]."
        )


def _fill(
    sweep: Sweep, run: Runner, checkpoints: Checkpoints, record: Record, progress: Progress | None
) -> Tally:
    output, missing = sweep.points.parameters.output, set(range(len(sweep.layout.chunks)))
    tally = Tally(output.wait_quantiles)
    with netcdf_writer(sweep.layout, checkpoints.scratch, output.compress) as write:

        def store(solved: SolvedChunk) -> None:
            nonlocal record
            chunk, solved_by = solved.chunk, with_kernel(record.solved_by, solved.kernel)
            if solved_by != record.solved_by:
                checkpoints.write_record(record := record._replace(solved_by=solved_by))
            checkpoints.save(record, chunk)
            write(chunk)
            flush(checkpoints.scratch)  # now, while the solver is busy, and not all at the end
            tally.add(chunk[1])

        for index, values in _earlier_chunks(checkpoints, record):
            write((index, values))
            tally.add(values)
            missing.discard(index)
        with closing(solve_chunks(sweep, run, sorted(missing), progress)) as solved:
            _in_background(store, solved)
        sweep.layout.attrs.update(provenance(record.solved_by))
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


def _in_background(store: Callable[[SolvedChunk], None], chunks: Iterator[SolvedChunk]) -> None:
    """Store each chunk while the next is solved. On Ctrl-C, those that wait are still stored."""
    waiting: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1, "qbdjax-writer") as writer:
        for chunk in chunks:
            waiting.append(writer.submit(store, chunk))
            while waiting and (waiting[0].done() or len(waiting) > _CHUNKS_WAITING):
                waiting.popleft().result()
        for stored in waiting:
            stored.result()
