"""Two cores against one. Each sweep runs in a process that may use only those cores (Linux)."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from sweeps.benchmarks import workloads
from sweeps.benchmarks.timing import ROOT, Row, best_time

LEAST = 1.8


def run(quick: bool) -> Iterator[Row]:
    cores = sorted(os.sched_getaffinity(0))
    for name in ("SMALL", "MEDIUM"):
        rounds = [[_timed(name, cores[:n]) for n in (1, 2)] for _ in range(1 if quick else 3)]
        one, two = map(min, zip(*rounds, strict=True))
        name = f"two cores against one, {name.lower()}"
        yield Row(name, f"{one / two:.2f}×", f"{LEAST}×", one >= LEAST * two)


def _timed(name: str, cores: list[int]) -> float:
    command = [sys.executable, "-m", __spec__.name, name, *map(str, cores)]
    return float(subprocess.check_output(command, cwd=ROOT))


if __name__ == "__main__":
    os.sched_setaffinity(0, map(int, sys.argv[2:]))
    import qbdjax as qj

    print(best_time(partial(qj.sweep, getattr(workloads, sys.argv[1]).configuration())))
