"""Who solves the chunks of a sweep: this process, or a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from qbdjax.engine.devices import find_devices
from qbdjax.errors import InputError
from qbdjax.sweeping.cluster import cluster_runner
from qbdjax.sweeping.jobs import Job, Solved, job_of
from qbdjax.sweeping.reading import Sweep

MAX_WORKERS = 512

Progress = Callable[[int, int], None]  # is told the points that are done, and the total
Advance = Callable[[int], None]
# Takes jobs only as fast as it can work on them, and yields their results in any order.
# It may tell the second argument of each group of points that is solved along the way.
Runner = Callable[[Iterator[Job], Advance], Iterator[Solved]]


def choose_runner(
    *, workers: int | None, scheduler: Any, device: str | None
) -> AbstractContextManager[Runner]:
    """Nothing is started or contacted until the context is entered."""
    if workers is None and scheduler is None:
        find_devices(device)
        return nullcontext(partial(_run_here, device=device))
    if workers is not None and scheduler is not None:
        raise InputError(
            "--workers starts a cluster, and --scheduler uses one that exists. Give one of the two."
        )
    if isinstance(scheduler, str) and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    if workers is not None and (type(workers) is not int or not 1 <= workers <= MAX_WORKERS):
        raise InputError(
            f"--workers must be a whole number from 1 to {MAX_WORKERS}, not {workers}."
        )
    return cluster_runner(workers, scheduler, device)


def _run_here(jobs: Iterator[Job], advance: Advance, device: str | None) -> Iterator[Solved]:
    return (job(device=device, advance=advance) for job in jobs)


def solve_chunks(
    sweep: Sweep, run: Runner, wanted: Sequence[int], progress: Progress | None
) -> Generator[Solved, None, None]:
    """The ``wanted`` chunks, as they are solved. The others count as done."""
    chunks, report = sweep.layout.chunks, progress or (lambda done, total: None)
    done = chunks.points - sum(map(chunks.points_in, wanted))
    report(done, chunks.points)
    begun = size = 0  # the solved points of the latest chunk, and all of them

    def jobs() -> Iterator[Job]:
        nonlocal begun, size
        for index in wanted:
            begun, size = 0, chunks.points_in(index)
            yield job_of(sweep, index)

    def advance(points: int) -> None:
        nonlocal begun
        begun += points
        if begun < size:  # a whole chunk counts once it is handed on
            report(done + begun, chunks.points)

    for solved in run(jobs(), advance):
        yield solved
        done += chunks.points_in(solved.chunk[0])
        report(done, chunks.points)
