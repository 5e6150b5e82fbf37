"""`qj.sweep` as a whole, warm, against the peers on the same cores.

The peers solve a random sample of each grid, with a process for each core, and their answers are
checked against the sweep's. They get the smallest orbit limit that meets the tolerance in two
ways: one limit for the whole grid, as a user would run them, and each point's own, which only an
oracle could know. Finding the limits is not timed.
"""

import math
import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing.pool import Pool

import numpy as np
import xarray as xr

import qbdjax as qj
from qbdjax.core.accuracy.errors import distance
from qbdjax.core.measures import MEASURES
from qbdjax.engine.devices import core_count
from sweeps.benchmarks import peers
from sweeps.benchmarks.timing import Row, best_times, duration, time_of
from sweeps.benchmarks.workloads import (
    DAY,
    LARGE,
    MEDIUM,
    SERVICE_RATE,
    SLOW,
    SMALL,
    TOLERANCE,
    Workload,
)

# The least speed-up over LINE and over the best loop.
RACES = {"small": (SMALL, 150, 20), "medium": (MEDIUM, 75, 50), "slow return": (SLOW, 2000, 200)}


def run(quick: bool) -> Iterator[Row]:
    with multiprocessing.get_context("spawn").Pool(core_count(), peers.use_one_thread) as pool:
        for name, (workload, *targets) in RACES.items():
            yield from _race(name, workload.smaller(quick), targets, pool, 4 if quick else 12)
    yield from _costs(quick)


def solved(configuration: dict) -> xr.Dataset:
    result = qj.sweep(configuration)
    if result.status.any():
        raise RuntimeError("A point of the benchmark missed the tolerance.")
    return result


def _race(name: str, workload: Workload, targets: list, pool: Pool, count: int) -> Iterator[Row]:
    sweep = partial(solved, workload.configuration())

    def own_time() -> float:
        return time_of(sweep) / workload.points

    # The last two points are the grid's heaviest corners, which set its one limit.
    corners = ([x[-1], x[0 if n == 2 else -1]] for n, x in enumerate(workload.axes()))
    columns = [np.append(*pair) for pair in zip(workload.columns(count), corners, strict=True)]
    points = [
        peers.Point(**workload.fields(rate, feedback), patience=patience)
        for rate, feedback, patience in zip(*columns, strict=True)
    ]
    axes = ("arrival_rate", "feedback_prob", "patience_mean")
    at = {axis: xr.DataArray(column) for axis, column in zip(axes, columns, strict=True)}
    ours = sweep().sel(at, method="nearest")[list(MEASURES)].to_array().values
    center = workload.center(*at.values())
    truth = qj.evaluate(center, tolerance=1e-9)[list(MEASURES)].to_array().values
    own = [_smallest_limit(point, exact) for point, exact in zip(points, truth.T, strict=True)]
    yield Row(f"{name}: a point of {workload.points:,}", duration(own_time()))

    def peer_time(solver: Callable, limits: list[int]) -> float:
        jobs = [(solver, *job) for job in zip(points[:count], limits, strict=False)]
        per_point, values = _time_peer(pool, jobs)
        if distance(SERVICE_RATE, ours[:, : len(jobs)], values).max() > 2 * TOLERANCE:
            raise RuntimeError(f"{solver.__name__} and qbdjax disagree on {name}.")
        return per_point

    # Under one limit all points cost the same, so a few will do.
    cases = {f"limit {max(own)}": [max(own)] * core_count(), f"own limits from {min(own)}": own}
    for case, limits in cases.items():
        best = min(peers.LOOPS, key=partial(peer_time, limits=limits))
        rivals = {"LINE": peers.line, f"the best loop ({best.__name__})": best}
        for (rival, solver), target in zip(rivals.items(), targets, strict=True):
            # The two sides take turns, since a shared machine's speed drifts.
            turns = [(own_time(), peer_time(solver, limits))]
            turns += [
                (own_time(), peer_time(solver, limits)) for _ in range(4) if turns[0][1] < 0.1
            ]
            seconds, theirs = np.min(turns, axis=0)
            ratio = theirs / seconds
            measured = f"{ratio:,.0f}× ({duration(theirs)})"
            yield Row(f"{name} against {rival}, {case}", measured, f"{target:,}×", ratio >= target)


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


def _time_peer(pool: Pool, jobs: list[tuple]) -> tuple[float, np.ndarray]:
    """Seconds for a point with every core at work, and the measures of each job.

    Quick jobs are repeated, and only the time inside the processes counts.
    """
    pool.starmap(peers.timed, [(*jobs[0][:2], 3, 1)] * 4 * core_count(), chunksize=1)
    found = pool.starmap(peers.timed, [(*job, 1) for job in jobs], chunksize=1)
    repeats = int(1 / sum(seconds for seconds, _ in found))
    if repeats:
        found = pool.starmap(peers.timed, [(*job, 2 * repeats) for job in jobs])
    seconds = np.mean([each for each, _ in found])
    return seconds / core_count(), np.transpose([values for _, values in found])


def _costs(quick: bool) -> Iterator[Row]:
    medium, slow, day, large = (w.smaller(quick) for w in (MEDIUM, SLOW, DAY, LARGE))
    rate, feedback, _ = np.meshgrid(*medium.axes(), indexing="ij")
    table = {"arrival_rate": rate.ravel(), "feedback_prob": feedback.ravel()}
    table["patience_mean"] = np.random.default_rng(0).uniform(1, 3, rate.size)
    lognormal = medium.configuration() | {
        "patience": {"family": "lognormal", "sigma": 1.0},
        "design": {"table": table},
    }
    pairs = {
        "large against slow return": (large.configuration(), slow, 8),
        "lognormal patience, no two points alike, against medium": (lognormal, medium, 2),
        "a return time of a day against an hour": (day.configuration(), slow, 1),
    }
    for name, (configuration, base, most) in pairs.items():
        one, other = best_times(
            *(partial(solved, c) for c in (configuration, base.configuration()))
        )
        measured = f"{one / other:.2f}× the cost ({duration(one / base.points)})"
        yield Row(name, measured, f"at most {most}×", one <= most * other)
