"""`qj.sweep` as a whole, warm, against the peers on one core.

The peers solve a random sample of each grid, and their answers are checked against the sweep's.
Each point gets the smallest orbit limit that meets the tolerance, which only an oracle could know.
Finding the limits is not timed.
"""

import json
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

import qbdjax as qj
from qbdjax.core.accuracy.errors import distance
from qbdjax.core.measures import MEASURES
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


def run(quick: bool) -> list[Row]:
    return rows_on_one_core(__spec__.name, quick)


def solved(configuration: dict) -> xr.Dataset:
    result = qj.sweep(configuration)
    if result.status.any():
        raise RuntimeError("A point of the benchmark missed the tolerance.")
    return result


def _race(name: str, workload: Workload, target: int, count: int) -> Iterator[Row]:
    sweep = partial(solved, workload.configuration())
    columns = workload.columns(count)
    points = [
        peers.Point(**workload.fields(rate, feedback), patience=patience)
        for rate, feedback, patience in zip(*columns, strict=True)
    ]
    axes = ("arrival_rate", "feedback_prob", "patience_mean")
    at = {axis: xr.DataArray(column) for axis, column in zip(axes, columns, strict=True)}
    ours = sweep().sel(at, method="nearest")
    ours = np.array([ours[measure] for measure in MEASURES])
    truth = qj.evaluate(workload.center(*at.values()), tolerance=1e-9)
    truth = np.array([truth[measure] for measure in MEASURES])
    limits = [_smallest_limit(point, exact) for point, exact in zip(points, truth.T, strict=True)]

    def peer_time(solver: Callable) -> float:
        jobs = list(zip(points, limits, strict=True))
        found = [peers.timed(solver, *job, 1) for job in jobs]
        if repeats := int(0.5 / sum(seconds for seconds, _ in found)):
            found = [peers.timed(solver, *job, repeats) for job in jobs]
        seconds, values = zip(*found, strict=True)
        if distance(SERVICE_RATE, ours, np.transpose(values)).max() > 2 * TOLERANCE:
            raise RuntimeError(f"{solver.__name__} and qbdjax disagree on {name}.")
        return float(np.mean(seconds))

    peers.timed(peers.line, points[0], 3, 1)  # its import
    best = min(peers.LOOPS, key=peer_time)
    rivals = {"LINE": (peers.line, target), f"the best loop ({best.__name__})": (best, 0)}
    for rival, (solver, least) in rivals.items():
        # The two sides take turns, since a shared machine's speed drifts.
        turns = [(time_of(sweep) / workload.points, peer_time(solver))]
        turns += [
            (time_of(sweep) / workload.points, peer_time(solver))
            for _ in range(2 if turns[0][1] < 0.1 else 0)
        ]
        own, theirs = np.min(turns, axis=0).tolist()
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
    for race, (grid, least) in RACES.items():
        for row in _race(race, grid.smaller(is_quick), least, 4 if is_quick else 12):
            print(json.dumps(row))
