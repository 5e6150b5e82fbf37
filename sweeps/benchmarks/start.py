"""How long commands take as whole processes: against importing the base, and the last release."""

import csv
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sweeps.benchmarks import released
from sweeps.benchmarks.timing import ROOT, Row, best_times

FORECAST, MODEL = ROOT / "configs/forecast.csv", ("--model", ROOT / "configs/staffing.toml")


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _against_imports(Path(folder), quick)
        if not quick:
            yield from _against_the_release(Path(folder))


def _against_imports(folder: Path, quick: bool) -> Iterator[Row]:
    def sweep(cache: str) -> None:
        command = ["sweep", ROOT / "configs/paper_example.toml", "--force", "-o", folder / "out.nc"]
        environment = os.environ | {"QBDJAX_CACHE_DIR": cache}
        subprocess.check_output([sys.executable, "-m", "qbdjax", *command], env=environment)

    imports, warm, cold = best_times(
        lambda: subprocess.check_call([sys.executable, "-c", "import jax, xarray, netCDF4"]),
        lambda: sweep(str(folder / "cache")),
        lambda: sweep(tempfile.mkdtemp(dir=folder)),
        repeats=1 if quick else 3,
    )
    for name, seconds, most in (("warm", warm, 2), ("cold", cold, 6)):
        yield Row(
            f"the paper's example against the imports, {name}",
            f"{seconds / imports:.1f}× the time ({seconds:.2f} s)",
            f"at most {most}×",
            seconds <= most * imports,
        )


def _against_the_release(folder: Path) -> Iterator[Row]:
    quickstart = "sweep", ROOT / "configs/quickstart.toml", "--force", "-o", folder / "out.nc"
    plans = {
        "staff": ("staff", FORECAST, *MODEL),
        "staff --transient": ("staff", FORECAST, *MODEL, "--transient"),
    }
    for name, command in ({"the quickstart": quickstart} | plans).items():
        times = (released.cold_time(*command, released=x) for x in (released.LAST, None))
        yield released.speedup(f"with an empty cache, {name}", *times, least=2)
    for name, command in plans.items():
        yield released.speedup(f"warm, {name}", *released.warm_times(*command), least=1.5)

    header, *rows = csv.reader(FORECAST.read_text().splitlines())
    larger = [header, *([start, str(10 * int(calls)), time] for start, calls, time in rows)]
    (folder / "larger.csv").write_text("".join(",".join(row) + "\n" for row in larger))
    times = released.warm_times("staff", folder / "larger.csv", *MODEL, "--transient", repeats=1)
    yield released.speedup("warm, staff --transient on ten times the calls", *times, least=10)
