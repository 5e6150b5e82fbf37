"""A changing day of 100 agents: against steady points, and against SciPy on the counted chain."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from qbdjax.engine.day.days import solve_days
from qbdjax.engine.steady.points import solve_points
from sweeps.benchmarks.timing import Row, best_time, best_times, duration, time_of
from sweeps.benchmarks.workloads import MEDIUM, SERVICE_RATE, SLOW, Workload
from sweeps.day_accuracy import center_of
from tests import day_oracle

MOST_POINTS = 15
LEAST_GAIN = 1000
TOLERANCE = 1e-5
# Twelve hours in half hours: demand rises from half of its peak, and falls again.
SHAPE = 0.5 + 0.5 * np.sin(np.pi * (np.arange(24) + 0.5) / 24)


def run(quick: bool) -> Iterator[Row]:
    count = 32 if quick else 1024
    for name, workload in (("3 min", MEDIUM), ("1 h", SLOW)):
        interval, point = _against_steady(workload, count)
        yield Row(
            f"an interval of a day against a steady point, 100 agents, return in {name}",
            f"{interval / point:.1f}× the cost ({duration(interval)})",
            f"at most {MOST_POINTS}×",
            interval <= MOST_POINTS * point,
        )
    yield _against_scipy(count, SHAPE[: 2 if quick else None])


def _against_steady(workload: Workload, count: int) -> list[float]:
    """Seconds on one thread. The steady points are the days' own intervals."""
    rate, feedback, patience = (x[:, None] for x in workload.columns(count))
    agents = np.round(workload.agents * SHAPE)
    center = dataclasses.replace(
        workload.center(rate * SHAPE, feedback, patience),
        agents=agents,
        capacity=agents + workload.capacity - workload.agents,
    )
    times = best_times(
        lambda: solve_days(center, 30.0, threads=1), lambda: solve_points(center, threads=1)
    )
    return [time / (count * len(SHAPE)) for time in times]


def _with_scipy(q: sparse.csr_array, x: np.ndarray, length: float) -> tuple[np.ndarray, ...]:
    """One call gives the mean and the end: x is a constant source, in one more column."""
    size = len(x)
    wider = sparse.block_array([[q.T * length, x[:, None]], [None, np.zeros((1, 1))]], format="csr")
    mean = expm_multiply(wider, np.eye(1, size + 1, size)[0])[:size]
    return x + length * (mean @ q), mean


def _against_scipy(count: int, shape: np.ndarray) -> Row:
    day = day_oracle.EXAMPLE | {
        "arrival_rate": 0.8 * SLOW.agents * SERVICE_RATE * shape,
        "service_rate": SERVICE_RATE,
        "agents": np.round(SLOW.agents * shape),
        "room": SLOW.capacity - SLOW.agents,
        "retrial_rate": 1 / SLOW.return_time,
        "retrial_prob": 0.8,
        "feedback_prob": 0.15,
        "redial_prob": 0.0,
        "patience": ("deterministic", 2.0),
    }
    center = center_of(day)
    found = solve_days(center, day["interval"], tolerance=TOLERANCE)
    # SciPy is spared the search for an orbit limit, and gets one that is just high enough.
    orbit, theirs = found["mean_orbit"].max(), {}
    limit = int(orbit + 7 * np.sqrt(orbit) + 15)
    slow = time_of(lambda: theirs.update(day_oracle.solve(day, limit, integrate=_with_scipy)))
    gap = day_oracle.error(day, found, theirs).max()
    demand = np.linspace(0.98, 1.02, count)[:, None]
    many = dataclasses.replace(center, arrival_rate=demand * center.arrival_rate)
    fast = best_time(lambda: solve_days(many, day["interval"], threads=1)) / count
    return Row(
        "a day in a sweep against SciPy's expm_multiply, 100 agents, return in 1 h",
        f"{slow / fast:,.0f}× as fast ({duration(fast)}); they differ by {gap:.0e}",
        f"{LEAST_GAIN:,}×",
        bool(slow >= LEAST_GAIN * fast and gap <= TOLERANCE),
    )
