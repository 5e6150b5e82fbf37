"""`qj.sweep` as a whole, warm, against the peers on one core.

The peers solve the middle point of each grid, and their answers are checked against qbdjax's. They
get the smallest orbit limit that meets the tolerance, which only an oracle could know. Finding it
is not timed. A processor with AVX-512 runs the race again with both sides held to AVX2.
"""

import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

import qbdjax as qj
from qbdjax.core.accuracy.errors import distance
from qbdjax.core.measures import MEASURES
from qbdjax.core.recursion.native import calls
from qbdjax.core.recursion.native.library import library
from sweeps.benchmarks import peers
from sweeps.benchmarks.timing import Row, duration, rows_on_one_core, time_of
from sweeps.benchmarks.workloads import (
    MEDIUM,
    SERVICE_RATE,
    SLOW,
    SMALL,
    TOLERANCE,
    Workload,
)

# With the least speed-up over LINE.
RACES = {"small": (SMALL, 1000), "medium": (MEDIUM, 600), "slow return": (SLOW, 35_000)}
_AVX2 = {"XLA_FLAGS": "--xla_cpu_max_isa=AVX2", "OPENBLAS_CORETYPE": "Haswell"}


def run(quick: bool) -> list[Row]:
    rows = rows_on_one_core(__spec__.name, quick)
    if library().lanes == 8 and not quick:
        narrow = rows_on_one_core(__spec__.name, quick, **_AVX2)
        rows += [Row(f"{row.name}, with AVX2", row.measured) for row in narrow]
    return rows


def solved(configuration: dict) -> xr.Dataset:
    result = qj.sweep(configuration)
    if result.status.any():
        raise RuntimeError("A point of the benchmark missed the tolerance.")
    return result


def _race(name: str, workload: Workload, target: int) -> Iterator[Row]:
    sweep = partial(solved, workload.configuration())
    rate, feedback, patience = (float(axis.mean()) for axis in workload.axes())
    point = peers.Point(**workload.fields(rate, feedback), patience=patience)
    exact = qj.evaluate(workload.center(rate, feedback, patience), tolerance=1e-9)
    truth = np.array([exact[measure] for measure in MEASURES])
    limit = _smallest_limit(point, truth)

    def peer_time(solver: Callable) -> float:
        seconds, values = peers.timed(solver, point, limit, 1)
        if distance(SERVICE_RATE, np.array(values), truth) > 2 * TOLERANCE:
            raise RuntimeError(f"{solver.__name__} and qbdjax disagree on {name}.")
        return peers.timed(solver, point, limit, math.ceil(0.2 / seconds))[0]

    sweep()
    peers.timed(peers.line, point, 3, 1)  # its import
    best = min(peers.LOOPS, key=peer_time)
    # The sides take turns, since a shared machine's speed drifts.
    turns = [
        (time_of(sweep) / workload.points, peer_time(peers.line), peer_time(best)) for _ in range(3)
    ]
    own, *times = np.min(turns, axis=0).tolist()
    rivals = {"LINE": target, f"the best loop ({best.__name__})": 0}
    for (rival, least), theirs in zip(rivals.items(), times, strict=True):
        measured = f"{theirs / own:,.0f}× ({duration(own)} against {duration(theirs)})"
        goal = (f"{least:,}×", theirs >= least * own) if least else ()
        yield Row(f"one core, {name}, against {rival}", measured, *goal)


def _smallest_limit(point: peers.Point, truth: np.ndarray) -> int:
    def meets(limit: int) -> bool:
        values = np.array(peers.measures(peers.banded, point, limit))
        return distance(SERVICE_RATE, values, truth) <= TOLERANCE

    orbit = truth[list(MEASURES).index("mean_orbit")]
    low, high = int(orbit), int(orbit + 8 * math.sqrt(orbit)) + 4
    while not meets(high):
        if high > 2000:
            raise RuntimeError("No orbit limit reproduces qbdjax's answer.")
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if meets(middle) else (middle, high)
    return high


if __name__ == "__main__":
    is_quick = bool(int(sys.argv[1]))
    peers.use_one_thread()
    if os.getenv("XLA_FLAGS") == _AVX2["XLA_FLAGS"]:
        for operation in ("factor", "substitute"):
            setattr(calls, operation, partial(getattr(calls, operation), most_lanes=4))
    for race, (grid, least) in RACES.items():
        for row in _race(race, grid.smaller(is_quick), least):
            print(json.dumps(row))
