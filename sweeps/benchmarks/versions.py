"""This checkout beside the releases: warm sweeps, a first run and memory.

For the warm sweeps each version has a process of its own, and they take turns. The JAX body is
held against the first release, which had no other.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import qbdjax as qj
from sweeps.benchmarks import released
from sweeps.benchmarks.timing import ROOT, Row, peak_memory, time_of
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
        yield _cold(Path(folder))
        yield from _memory(Path(folder), quick)


@contextmanager
def _sweeper(release: str | None, **settings: str) -> Iterator[Callable[..., dict]]:
    """A function that has another process do a sweep, and tells what that took."""
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __spec__.name],
        env=released.environment(release, **settings),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:

        def sweep(configuration: object, **options: object) -> dict:
            print(json.dumps([configuration, options]), file=child.stdin, flush=True)
            return json.loads(child.stdout.readline())

        yield sweep


def _warm(quick: bool) -> Iterator[Row]:
    races = {
        "warm sweep": (released.LAST, "native", 1 / 1.1),
        "the JAX body against version 0.1.0": (released.FIRST, "jax", 1),
    }
    for race, (release, kernel, least) in races.items():
        with _sweeper(release) as old, _sweeper(None, QBDJAX_KERNEL=kernel) as new:
            for name, configuration in configurations(quick).items():
                turns = [[side(configuration) for side in (old, new)] for _ in range(3)]
                before, now = (
                    min(x["seconds"] / x["points"] for x in own) for own in zip(*turns, strict=True)
                )
                yield released.speedup(f"{race}, {name}", before, now, least)


def _cold(folder: Path) -> Row:
    (folder / "agents.toml").write_text(_ONE_TO_500_AGENTS)
    command = "sweep", folder / "agents.toml", "--force", "-o", folder / "out.nc"
    times = (released.cold_time(*command, released=x) for x in (released.LAST, None))
    return released.speedup("with an empty cache, a sweep over 1 to 500 agents", *times)


def _memory(folder: Path, quick: bool) -> Iterator[Row]:
    """Of a sweep to a file. The first run fills the cache, since compiling takes memory too."""
    for millions in (1,) if quick else (1, 5):
        overrides = {"model.arrival_rate.num": 10 * millions, "model.retrial_prob.num": 4}
        options = {"output": str(folder / "large.nc"), "force": True, "overrides": overrides}
        peaks = {}
        for release in (released.LAST, None) * (2 if millions == 1 else 1):
            with _sweeper(release) as sweep:
                peaks[release] = sweep(str(ROOT / "configs/large_grid.toml"), **options)["peak"]
        before, now = peaks.values()
        measured, met = f"{now / 1e9:.2f} GB against {before / 1e9:.2f} GB", now <= 1.1 * before
        yield Row(f"peak memory, {millions} million points", measured, "at most a tenth more", met)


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
