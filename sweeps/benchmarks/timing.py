"""What every benchmark shares: a row of the table, and a steady way to time a call."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]


class Row(NamedTuple):
    name: str
    measured: str
    target: str = ""
    met: bool | None = None


def rows_on_one_core(module: str, quick: bool, **settings: str) -> list[Row]:
    """The rows that a module prints as JSON, in a process that has one core from its start (Linux).

    So XLA makes one thread. ``settings`` are environment variables.
    """
    command = [sys.executable, "-m", module, str(int(quick))]
    one_core = partial(os.sched_setaffinity, 0, [max(os.sched_getaffinity(0))])
    printed = subprocess.check_output(
        command, cwd=ROOT, text=True, preexec_fn=one_core, env=os.environ | settings
    )
    return [Row(*json.loads(line)) for line in printed.splitlines()]


def time_of(job: Callable[[], object]) -> float:
    """One run, in seconds."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def best_times(*jobs: Callable[[], object], repeats: int = 3) -> list[float]:
    """Each job's shortest run in seconds, after one that warms the caches. The jobs take turns."""
    turns = [[time_of(job) for job in jobs] for _ in range(1 + repeats)]
    return [min(own) for own in zip(*turns[1:], strict=True)]


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    return best_times(job, repeats=repeats)[0]


def peak_memory() -> int:
    if sys.platform != "linux":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # Linux starts a child's ru_maxrss at the size of its parent.
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def duration(seconds: float) -> str:
    unit, size = ("µs", 1e-6) if seconds < 1e-3 else ("ms", 1e-3) if seconds < 1 else ("s", 1)
    return f"{seconds / size:.3g} {unit}"
