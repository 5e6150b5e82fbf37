"""Where the time goes, and the share of the machine's float64 peak that the recursion reaches.

A stage's time is the difference between two programs that stop before and after it. The peak is
that of BLAS on a large matrix product, on one core.
"""

import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from unittest import mock

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import qbdjax as qj
from qbdjax.core.blocks.assembly import assemble
from qbdjax.core.blocks.levels import tabulate
from qbdjax.core.recursion.stationary import stationary
from qbdjax.core.steady.sizes import flat_points, static_sizes, window_and_table
from qbdjax.core.steady.solver import floats_per_point, solve_tile
from qbdjax.core.steady.tiles import map_tiles, tile_size
from qbdjax.engine import refinement as ladder
from qbdjax.engine import runner
from qbdjax.engine import wait_tables as pool
from qbdjax.engine.compile_options import compiler_options
from qbdjax.engine.points import solve_points
from sweeps.benchmarks.timing import Row, best_time, best_times, time_of
from sweeps.benchmarks.workloads import MEDIUM, SMALL, Workload


def run(quick: bool) -> Iterator[Row]:
    matrix = np.ones((1500, 1500))
    with threadpool_limits(1):
        peak = 2 * len(matrix) ** 3 / best_time(lambda: matrix @ matrix)
    yield Row("float64 peak of one core", f"{peak / 1e9:.0f} GFLOP/s")
    for name, workload, modes in (("small", SMALL, 6), ("medium", MEDIUM, 12)):
        yield Row(f"time by program, {name}", _shares(_programs(workload.smaller(quick))))
        with jax.enable_x64(True):
            stages = _stages(workload, qj.Spectral(modes))
        yield Row(f"time within a solve, {name}, {modes} modes", _shares(stages))
        # A level's inverse, its banded products with C and B, and its step of the climb.
        rate = (workload.capacity + 1) * (2 * modes**3 + 16 * modes**2) / stages["recursion"]
        yield Row(f"the recursion, {name}", f"{rate / 1e9:.1f} GFLOP/s, {rate / peak:.0%} of peak")


def _shares(times: dict[str, float]) -> str:
    return ", ".join(f"{name} {time / sum(times.values()):.0%}" for name, time in times.items())


def _programs(workload: Workload) -> dict[str, float]:
    """The time of each compiled program of `auto`, on one thread."""
    center = workload.center(*np.ix_(*workload.axes()))
    times: Counter = Counter()

    def timed(function, *arguments, **options):
        start = time.perf_counter()
        result = runner.run(function, *arguments, **options)
        name = f"{options['method'].modes} modes" if "method" in options else function.__name__
        times[name] += time.perf_counter() - start
        return result

    solve_points(center)
    with mock.patch.object(ladder, "run", timed), mock.patch.object(pool, "run", timed):
        whole = time_of(partial(solve_points, center, threads=1))
    return times | Counter(NumPy=whole - times.total())


def _stages(workload: Workload, method: qj.Spectral, count: int = 4096) -> dict[str, float]:
    """Seconds for a point in each stage of a solve that keeps every level."""
    given = workload.center(*workload.columns(count))
    center, sizes = flat_points(given)[0], static_sizes(given, None)
    points = (center, *window_and_table(center, sizes))
    solve = partial(solve_tile, method=method, levels=sizes.levels)

    def blocks(center, window, table):
        return assemble(center, method, window, tabulate(center, window, table, sizes.levels))

    stops = {
        "blocks": lambda *tile: blocks(*tile).weight,
        "recursion": lambda *tile: stationary(blocks(*tile))[0][-1, 0],
        "measures": lambda *tile: solve(*tile).measures,
        "error estimate": solve,
    }
    tile, options = (
        tile_size(*floats_per_point(method, sizes.levels)),
        compiler_options("cpu", quick=False),
    )
    programs = [
        jax.jit(partial(map_tiles, f, tile), compiler_options=options) for f in stops.values()
    ]
    times = best_times(
        *(lambda f=f: jax.block_until_ready(f(*points)) for f in programs), repeats=7
    )
    return dict(zip(stops, np.diff(times, prepend=0) / count, strict=True))
