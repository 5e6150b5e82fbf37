"""Running Python under the first release, so that a benchmark can time it beside this checkout."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

from sweeps.benchmarks.timing import ROOT, time_of

COMMIT = "58c45a7"  # version 0.1.0. It needs JAX 0.10


@cache
def checkout() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="qbdjax-released-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = folder / "release.zip"
    subprocess.run(["git", "archive", "-o", archive, COMMIT, "qbdjax"], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, folder)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def environment(released: bool, **settings: str) -> dict[str, str]:
    """For a Python run with -P. Its sweeps/ is always this checkout's."""
    path = [str(checkout())] * released + [str(ROOT)]
    return os.environ | {"PYTHONPATH": os.pathsep.join(path)} | settings


def python(*arguments: object, released: bool, **settings: str) -> str:
    """What ``python *arguments`` prints. ``settings`` are environment variables."""
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.check_output(command, env=environment(released, **settings), text=True)


def cold_time(*arguments: object, released: bool) -> float:
    """Seconds for ``qbdjax *arguments`` as a whole process, with an empty cache."""
    checkout()
    with tempfile.TemporaryDirectory() as cache:
        return time_of(
            lambda: python("-m", "qbdjax", *arguments, released=released, QBDJAX_CACHE_DIR=cache)
        )
