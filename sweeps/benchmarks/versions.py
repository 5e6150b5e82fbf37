"""This checkout beside the first release: warm sweeps, first runs and memory.

For the warm sweeps each version has a process of its own, and they take turns.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import qbdjax as qj
from sweeps.benchmarks import released
from sweeps.benchmarks.timing import ROOT, Row, duration, peak_memory, time_of
from sweeps.benchmarks.workloads import configurations

_ONE_TO_500_AGENTS = """
[model]
arrival_rate = "600/h"
service_time = "5 min"
agents = { start = 1, stop = 500, step = 1 }
waiting_room = 20
retrial_time = "10 min"
retrial_prob = 0.8
feedback_prob = 0.1
redial_prob = 0.3

[patience]
family = "exponential"
mean = "2 min"
"""


def run(quick: bool) -> Iterator[Row]:
    yield from _warm(quick)
    with tempfile.TemporaryDirectory() as folder:
        yield from _cold(Path(folder))
        yield from _memory(Path(folder), quick)


@contextmanager
def _sweeper(is_released: bool, **settings: str) -> Iterator[Callable[..., dict]]:
    """A function that has another process do a sweep, and tells what that took."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __spec__.name],
        env=released.environment(released.FIRST if is_released else None, **settings),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:

        def sweep(configuration: object, **options: object) -> dict:
            print(json.dumps([configuration, options]), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield sweep


def _warm(quick: bool) -> Iterator[Row]:
    with ExitStack() as stack:
        sweepers = _sweeper(True), _sweeper(False), _sweeper(False, QBDJAX_KERNEL="jax")
        old, new, plain = map(stack.enter_context, sweepers)
        for name, configuration in configurations(quick).items():
            sides = (old, new, plain) if name in ("small", "medium") else (old, new)
            turns = [[side(configuration) for side in sides] for _ in range(3)]
            before, now, *rest = (
                min(x["seconds"] / x["points"] for x in own) for own in zip(*turns, strict=True)
            )
            measured = f"{before / now:.1f}× ({duration(now)} against {duration(before)})"
            yield Row(f"warm sweep, {name}", measured, "4×", before >= 4 * now)
            for seconds in rest:
                measured, met = f"{seconds / before:.2f}× the time", seconds <= 1.5 * before
                yield Row(f"the JAX body, {name}", measured, "at most 1.5×", met)


def _cold(folder: Path) -> Iterator[Row]:
    (folder / "agents.toml").write_text(_ONE_TO_500_AGENTS)
    configs, output = ROOT / "configs", ("--force", "-o", folder / "out.nc")
    commands = {
        "a sweep over 1 to 500 agents": ("sweep", folder / "agents.toml"),
        "the quickstart": ("sweep", configs / "quickstart.toml"),
        "staff on the example": (
            "staff",
            configs / "forecast.csv",
            "--model",
            configs / "staffing.toml",
        ),
    }
    for name, command in commands.items():
        before, now = (
            released.cold_time(*command, *output, released=x) for x in (released.FIRST, None)
        )
        measured = f"{now / before:.2f}× the time ({now:.1f} s against {before:.1f} s)"
        yield Row(f"with an empty cache, {name}", measured, "a third", 3 * now <= before)


def _memory(folder: Path, quick: bool) -> Iterator[Row]:
    """Of a sweep to a file. The first run fills the cache, since compiling takes memory too."""
    for millions in (1,) if quick else (1, 5):
        overrides = {"model.arrival_rate.num": 10 * millions, "model.retrial_prob.num": 4}
        options = {"output": str(folder / "large.nc"), "force": True, "overrides": overrides}
        peaks = {}
        for is_released in (True, False) * (2 if millions == 1 else 1):
            with _sweeper(is_released) as sweep:
                peaks[is_released] = sweep(str(ROOT / "configs/large_grid.toml"), **options)["peak"]
        measured = f"{peaks[False] / 1e9:.2f} GB against {peaks[True] / 1e9:.2f} GB"
        met = peaks[False] <= peaks[True]
        yield Row(f"peak memory, {millions} million points", measured, "no more", met)


def _serve() -> None:
    for line in sys.stdin:
        configuration, options = json.loads(line)
        results = []
        seconds = time_of(lambda: results.append(qj.sweep(configuration, **options)))  # noqa: B023
        peak, status = peak_memory(), results[0].status.values
        if status.any():
            raise RuntimeError("A point of the benchmark missed the tolerance.")
        print(json.dumps({"seconds": seconds, "points": status.size, "peak": peak}), flush=True)


if __name__ == "__main__":
    _serve()
