"""What every benchmark shares: a row of the table, and a steady way to time a call."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Row(NamedTuple):
    name: str
    measured: str
    target: str = ""
    met: bool | None = None


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of ``repeats`` runs in seconds, after one run that warms the caches."""
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)
