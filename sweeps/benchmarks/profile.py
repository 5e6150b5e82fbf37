"""Where a point's time goes, and the share of the machine's float64 peak that the kernel reaches.

The kernel's time comes from JAX's profiler, during a sweep on one thread. The peak is that of BLAS
on a large matrix product, on one core.
"""

import re
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from qbdjax.core.blocks.levels import tabulate
from qbdjax.core.methods import Spectral
from qbdjax.core.recursion.operations import factor
from qbdjax.core.steady.sizes import flat_points, static_sizes, window_and_table
from qbdjax.core.steady.solver import blocks_of
from qbdjax.engine import job
from qbdjax.engine.points import solve_points
from sweeps.benchmarks.timing import Row, best_time, time_of
from sweeps.benchmarks.workloads import MEDIUM, SMALL, Workload


def run(quick: bool) -> Iterator[Row]:
    matrix = np.ones((1500, 1500))
    with threadpool_limits(1):
        peak = 2 * len(matrix) ** 3 / best_time(lambda: matrix @ matrix)
    yield Row("float64 peak of one core", f"{peak / 1e9:.0f} GFLOP/s")
    for name, workload, modes in (("small", SMALL, 6), ("medium", MEDIUM, 12)):
        times, solves = _by_program(workload.smaller(quick))
        shares = ", ".join(f"{part} {x / sum(times.values()):.0%}" for part, x in times.items())
        yield Row(f"time, {name}", shares)
        yield Row(f"solves for a point, {name}", f"{solves:.3f}")
        with jax.enable_x64(True):
            rate = _kernel_rate(workload, modes)
        measured = f"{rate / 1e9:.0f} GFLOP/s, {rate / peak:.0%} of peak"
        yield Row(f"factor, {name}, {modes} modes", measured)


def _by_program(workload: Workload) -> tuple[dict[str, float], float]:
    center = workload.center(*np.ix_(*workload.axes()))
    times: Counter = Counter()
    points: Counter = Counter()

    def timed(runner, function, given, *shared, **options):
        start = time.perf_counter()
        result = jax.block_until_ready(runner(function, given, *shared, **options))
        times[function.__name__] += time.perf_counter() - start
        points[function.__name__] += len(jax.tree.leaves(given)[0])
        return result

    sweep = partial(solve_points, center, threads=1)
    sweep()
    runners = {name: partial(timed, getattr(job, name)) for name in ("run", "run_on_device")}
    with mock.patch.multiple(job, **runners):
        whole = time_of(sweep)
    kernel = _kernel_seconds(sweep)
    parts = {
        "the kernel": kernel,
        "blocks, measures and estimates in XLA": times["solve"] - kernel,
        "windows and wait tables": times["plan"] + times["tables"],
        "NumPy": whole - times.total(),
    }
    return parts, points["solve"] / workload.points


def _kernel_seconds(work: partial) -> float:
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            work()
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        events = (event for plane in trace.planes for line in plane.lines for event in line.events)
        return sum(x.duration_ns for x in events if re.match(r"ffi_call\b", x.name)) / 1e9


def _kernel_rate(workload: Workload, modes: int, count: int = 32, repeats: int = 100) -> float:
    """Floating-point operations a second, in the factorisation of one tile with every level."""
    given = workload.center(*workload.columns(count))
    center, sizes = flat_points(given)[0], static_sizes(given, None)

    @jax.jit
    def balance(center):
        window, table = window_and_table(center, sizes)
        levels = tabulate(center, window, table, sizes.levels)
        return blocks_of(center, Spectral(modes), window, levels).balance()

    @jax.jit
    def factor_often(system):
        def again(_, height):
            return height + 0 * factor(system._replace(height=height)).shrinks[0]

        return jax.lax.fori_loop(0, repeats, again, system.height)

    system = balance(center)
    seconds = best_time(lambda: factor_often(system).block_until_ready())
    # A level's inverse, its banded products with C and B, and its step upward.
    return repeats * count * sizes.levels * (2 * modes**3 + 16 * modes**2) / seconds
