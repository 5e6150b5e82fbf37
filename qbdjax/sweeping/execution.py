"""Who solves the chunks of a sweep: this process, or a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from qbdjax.engine.devices import find_devices
from qbdjax.errors import InputError
from qbdjax.results.stream import Chunk
from qbdjax.sweeping.cluster import cluster_runner
from qbdjax.sweeping.plan import Job, Plan

MAX_WORKERS = 512

Progress = Callable[[int, int], None]  # is told the points that are done, and the total
Advance = Callable[[int], None]
# Takes numbered jobs only as fast as it can work on them, and yields their results in any order.
# It may tell the second argument of each group of points that is solved along the way.
Runner = Callable[[Iterator[tuple[int, Job]], Advance], Iterator[Chunk]]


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


def _run_here(
    jobs: Iterator[tuple[int, Job]], advance: Advance, device: str | None
) -> Iterator[Chunk]:
    for index, job in jobs:
        yield index, job(device=device, advance=advance)


def solve_chunks(
    plan: Plan, run: Runner, wanted: Sequence[int], progress: Progress | None
) -> Generator[Chunk, None, None]:
    """The ``wanted`` chunks, as they are solved. The others count as done."""
    chunks, report = plan.layout.chunks, progress or (lambda done, total: None)
    done = chunks.points - sum(map(chunks.points_in, wanted))
    report(done, chunks.points)
    begun = size = 0  # the solved points of the latest chunk, and all of them

    def jobs() -> Iterator[tuple[int, Job]]:
        nonlocal begun, size
        for index in wanted:
            begun, size = 0, chunks.points_in(index)
            yield index, plan.job(index)

    def advance(points: int) -> None:
        nonlocal begun
        begun += points
        if begun < size:  # a whole chunk counts once it is handed on
            report(done + begun, chunks.points)

    for index, values in run(jobs(), advance):
        yield index, values
        done += chunks.points_in(index)
        report(done, chunks.points)
