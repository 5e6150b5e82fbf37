"""Where a point's time goes, and the share of the machine's float64 peak that the kernel reaches.

The kernel's time comes from JAX's profiler, during a sweep on one core. The peak is that of a loop
of multiply-adds on the widest registers.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np

from qbdjax.core.blocks.levels import tabulate
from qbdjax.core.methods import Spectral
from qbdjax.core.recursion.operations import factor
from qbdjax.core.steady.sizes import flat_points, static_sizes, window_and_table
from qbdjax.core.steady.solver import blocks_of
from qbdjax.engine import wait_tables
from qbdjax.engine.steady import job
from qbdjax.engine.steady.points import solve_points
from sweeps.benchmarks.timing import Row, best_time, rows_on_one_core, time_of
from sweeps.benchmarks.workloads import MEDIUM, SMALL, Workload

_MULTIPLY_ADDS = """
#include <cstdio>
typedef double V __attribute__((vector_size(__BIGGEST_ALIGNMENT__)));
int main(int count, char**) {
  V sums[12], all = {};
  for (int k = 0; k < 12; ++k) sums[k] = all + double(k + count);
  for (int n = 0; n < 200000000; ++n)
#pragma GCC unroll 12
    for (int k = 0; k < 12; ++k) sums[k] = sums[k] * 0.999 + 1;
  for (V sum : sums) all += sum;
  double total = 0;
  for (unsigned lane = 0; lane < sizeof(V) / 8; ++lane) total += all[lane];
  std::printf("%g %g", 2e8 * 12 * 2 * sizeof(V) / 8, total);
}
"""


def run(quick: bool) -> list[Row]:
    return rows_on_one_core(__spec__.name, quick)


def _peak() -> float:
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peak")
        command = ["c++", "-O2", "-march=native", "-ffp-contract=fast", "-x", "c++", "-"]
        subprocess.run([*command, "-o", program], input=_MULTIPLY_ADDS, text=True, check=True)
        work = partial(subprocess.check_output, program)
        return float(work().split()[0]) / best_time(work)


def _rows(quick: bool) -> Iterator[Row]:
    peak = _peak()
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
    with (
        mock.patch.object(job, "run", partial(timed, job.run)),
        mock.patch.object(wait_tables, "run_on_device", partial(timed, wait_tables.run_on_device)),
    ):
        whole = time_of(sweep)
    kernel = _kernel_seconds(sweep)
    parts = {
        "the kernel": kernel,
        "blocks, measures and estimates in XLA": times["solve"] - kernel,
        "windows and wait tables": times["plan"] + times["_tables"],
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


if __name__ == "__main__":
    for row in _rows(bool(int(sys.argv[1]))):
        print(json.dumps(row))
