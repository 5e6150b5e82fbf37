"""Running Python under a release, so that a benchmark can time it beside this checkout.

``released`` is the commit of a release, or None for this checkout.
"""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

from sweeps.benchmarks.timing import ROOT, Row, best_times, duration, time_of

FIRST = "58c45a7"  # version 0.1.0. It needs JAX 0.10
LAST = "7e287ec"  # version 0.2.0


def _scratch() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="qbdjax-released-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@cache
def checkout(commit: str) -> Path:
    """A folder with that release's package, as pip would leave it: compiled, with its kernel."""
    folder = _scratch()
    archive = folder / "release.zip"
    subprocess.run(["git", "archive", "-o", archive, commit, "qbdjax"], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    if (build := folder / "qbdjax/core/recursion/native/build.py").exists():
        subprocess.run([sys.executable, "-P", build], check=True)
    return folder


def environment(released: str | None, **settings: str) -> dict[str, str]:
    """For a Python run with -P. Its sweeps/ is always this checkout's."""
    path = [checkout(released), ROOT] if released else [ROOT]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))} | settings


def python(*arguments: object, released: str | None, **settings: str) -> str:
    """What ``python *arguments`` prints. ``settings`` are environment variables."""
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, env=environment(released, **settings), text=True)


def cold_time(*arguments: object, released: str | None) -> float:
    """Seconds for ``qbdjax *arguments`` as a whole process, with an empty cache."""
    environment(released)  # unpacks the release, which must not be timed
    run = partial(python, "-m", "qbdjax", *arguments, released=released)
    return time_of(partial(run, QBDJAX_CACHE_DIR=str(_scratch())))


def warm_times(*arguments: object, released: str = LAST, repeats: int = 2) -> list[float]:
    """Seconds for ``qbdjax *arguments`` with a filled cache: under the release, and then now."""
    run = partial(python, "-m", "qbdjax", *arguments)
    jobs = [partial(run, released=x, QBDJAX_CACHE_DIR=str(_scratch())) for x in (released, None)]
    return best_times(*jobs, repeats=repeats)


def speedup(name: str, before: float, now: float, least: float = 1 / 1.1) -> Row:
    """The row for two times. By default the target is to be at most a tenth slower."""
    measured = f"{duration(now)} against {duration(before)}: {before / now:.2f} times as fast"
    return Row(name, measured, f"{least:.2g} times", before / now >= least)
