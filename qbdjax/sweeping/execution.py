"""Who solves the chunks of a sweep: this process, or a Dask cluster."""

import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import islice
from queue import SimpleQueue
from typing import Any

from qbdjax.engine.devices import core_count, find_devices
from qbdjax.engine.steady.points import JOBS_IN_A_CALL
from qbdjax.errors import InputError
from qbdjax.sweeping.cluster import cluster_runner
from qbdjax.sweeping.jobs import Job, SolvedChunk, job_of
from qbdjax.sweeping.reading import Sweep

MAX_WORKERS = 512

Progress = Callable[[int, int], None]  # is told the points that are done, and the total
Advance = Callable[[int], None]
# Takes jobs only as fast as it can work on them, and yields their results in any order.
# It may tell the second argument of each group of points of the oldest chunk as it is solved.
Runner = Callable[[Iterator[Job], Advance], Iterator[SolvedChunk]]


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


def _run_here(jobs: Iterator[Job], advance: Advance, device: str | None) -> Iterator[SolvedChunk]:
    """Chunks in order. The next ones are begun early, so that no core waits between two."""
    stopped = threading.Event()

    def begin(job: Job) -> tuple[Future[SolvedChunk], SimpleQueue[int | None]]:
        steps: SimpleQueue[int | None] = SimpleQueue()

        def tell(points: int) -> None:
            if stopped.is_set():
                raise CancelledError
            steps.put(points)

        future = executor.submit(job, device=device, advance=tell)
        future.add_done_callback(lambda _: steps.put(None))
        return future, steps

    on_cpu = find_devices(device)[0].platform == "cpu"
    at_once = 1 + (math.ceil(core_count() / JOBS_IN_A_CALL) if on_cpu else 1)
    executor = ThreadPoolExecutor(at_once, "qbdjax-chunk")
    try:
        begun = deque(map(begin, islice(jobs, at_once)))
        while begun:
            future, steps = begun.popleft()
            for points in iter(steps.get, None):
                advance(points)
            solved = future.result()
            begun.extend(map(begin, islice(jobs, 1)))
            yield solved
    finally:
        stopped.set()
        executor.shutdown(wait=False, cancel_futures=True)


def solve_chunks(
    sweep: Sweep, run: Runner, wanted: Sequence[int], progress: Progress | None
) -> Generator[SolvedChunk, None, None]:
    """The ``wanted`` chunks, as they are solved. The others count as done."""
    chunks, report = sweep.layout.chunks, progress or (lambda done, total: None)
    done = chunks.points - sum(map(chunks.points_in, wanted))
    report(done, chunks.points)
    handed_on = begun = 0  # chunks, and the solved points of the next one

    def advance(points: int) -> None:
        nonlocal begun
        begun += points
        if begun < chunks.points_in(wanted[handed_on]):  # a whole chunk counts once it is handed on
            report(done + begun, chunks.points)

    for solved in run((job_of(sweep, index) for index in wanted), advance):
        yield solved
        done, handed_on, begun = done + chunks.points_in(solved.chunk[0]), handed_on + 1, 0
        report(done, chunks.points)
