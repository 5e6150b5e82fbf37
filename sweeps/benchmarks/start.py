"""The paper's example from the command line, as a whole process, against importing the base."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sweeps.benchmarks.timing import ROOT, Row, best_times


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def sweep(cache: str) -> None:
            command = ["sweep", ROOT / "configs/paper_example.toml", "--force"]
            command += ["-o", Path(folder, "out.nc")]
            environment = os.environ | {"QBDJAX_CACHE_DIR": cache}
            subprocess.check_output([sys.executable, "-m", "qbdjax", *command], env=environment)

        imports, warm, cold = best_times(
            lambda: subprocess.check_call([sys.executable, "-c", "import jax, xarray, netCDF4"]),
            lambda: sweep(str(Path(folder, "cache"))),
            lambda: sweep(tempfile.mkdtemp(dir=folder)),
            repeats=1 if quick else 5,
        )
    for name, seconds, most in (("warm", warm, 2), ("cold", cold, 6)):
        yield Row(
            f"the paper's example against the imports, {name}",
            f"{seconds / imports:.1f}× the time ({seconds:.2f} s)",
            f"at most {most}×",
            seconds <= most * imports,
        )
