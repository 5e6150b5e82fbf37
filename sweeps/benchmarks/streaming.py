"""Memory, time and the cost of writing, from 1 to 100 million small points.

Each run is a process of its own, so that its peak memory is its own. All 17 measures are stored in
float64, and the largest run needs 29 GB in the temporary folder (set TMPDIR to move it).
"""

import json
import subprocess
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

from qbdjax.errors import InputError
from sweeps.benchmarks.timing import ROOT, Row, peak_memory

MAX_MEMORY = 1.5e9
MAX_GROWTH = 1.25  # of memory, and of the time for a point, from the smallest run to the largest
MAX_WRITING = 0.2


def run(quick: bool) -> list[Row]:
    sizes = (1, 2) if quick else (1, 10, 100)
    rows, runs = [], {}
    for millions in sizes:
        name, result = f"streaming {millions} million points", _in_child(millions, "write")
        if "refused" in result:
            rows.append(Row(name, result["refused"], met=False))
            continue
        runs[millions] = result
        measured = f"{result['seconds']:.1f} s, peak memory {result['memory'] / 1e9:.2f} GB"
        rows.append(Row(name, measured, "under 1.5 GB", result["memory"] < MAX_MEMORY))
    if len(runs) < 2:
        return rows

    few, many = min(runs), max(runs)
    growth = {
        "peak memory": runs[many]["memory"] / runs[few]["memory"],
        "time for a point": (runs[many]["seconds"] / many) / (runs[few]["seconds"] / few),
    }
    for name, ratio in growth.items():
        name = f"{name}, {many} million against {few}"
        rows.append(Row(name, f"{ratio:.2f}×", f"at most {MAX_GROWTH}×", ratio <= MAX_GROWTH))
    return [*rows, _writing(1 if quick else 3)]


def _writing(millions: int) -> Row:
    """Runs with and without a file take turns, since a shared machine's speed drifts."""
    turns = [[_in_child(millions, mode) for mode in ("write", "discard")] for _ in range(3)]
    whole, solving = (min(run["seconds"] for run in runs) for runs in zip(*turns, strict=True))
    share = 1 - solving / whole
    name = f"share of the time that writing adds, {millions} million"
    return Row(name, f"{share:.0%} of {whole:.1f} s", "under 20%", share < MAX_WRITING)


def _in_child(millions: int, mode: str) -> dict:
    command = [sys.executable, "-m", __spec__.name, str(millions), mode]
    return json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def _measure(millions: int, mode: str) -> dict:
    """One warm sweep, which writes its file, or solves the same chunks and discards them."""
    from qbdjax.engine.cache import enable_cache
    from qbdjax.sweeping.execution import choose_runner, solve_chunks
    from qbdjax.sweeping.jobs import job_of
    from qbdjax.sweeping.reading import read_sweep
    from qbdjax.sweeping.storing import write_sweep

    enable_cache()
    # The same ranges at every size, and axes long enough to hold the same mix of easy and hard.
    overrides = {"output": {}, "model.arrival_rate.num": 10 * millions, "model.retrial_prob.num": 4}
    sweep = read_sweep(ROOT / "configs" / "large_grid.toml", overrides)
    runner = choose_runner(workers=None, scheduler=None, device=None)
    count = len(sweep.layout.chunks)
    for index in (0, count // 2, count - 1):
        job_of(sweep, index)()
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        if mode == "write":
            output = Path(folder, "out.nc")
            write_sweep(sweep, output, runner, force=False, restart=False, progress=None)
        else:
            with runner as solve:
                deque(solve_chunks(sweep, solve, range(count), None), maxlen=0)
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "memory": peak_memory()}


if __name__ == "__main__":
    try:
        print(json.dumps(_measure(int(sys.argv[1]), sys.argv[2])))
    except InputError as error:
        print(json.dumps({"refused": str(error)}))
