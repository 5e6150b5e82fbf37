"""The threads that work on jobs.

Calls share them, so those that run side by side take turns at the cores. That also saves memory,
since the C library keeps a heap for each thread.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from qbdjax.engine.devices import Placement, core_count

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@cache
def _shared(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "qbdjax-job")


@contextmanager
def in_threads(
    work: Callable[[int, _Job], _Result],
    jobs: Iterable[_Job],
    devices: list[Any],
    threads: int | None = None,
) -> Iterator[Iterator[_Result]]:
    """``work(number, job)`` of each job, in order.

    Jobs that have not begun when the context ends are dropped. A call that names its ``threads``
    gets that many of its own.
    """
    # One thread prepares a job while another waits for the accelerator.
    usual = 2 * len(devices) if Placement(devices[0]).is_accelerator else core_count()
    executor = ThreadPoolExecutor(threads) if threads else _shared(usual)
    futures = [executor.submit(work, *job) for job in enumerate(jobs)]
    try:
        yield (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()
        if threads:
            executor.shutdown(wait=False)
