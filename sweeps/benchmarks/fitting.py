"""`qbdjax fit` as a whole process, with an empty cache and a filled one, beside the last release.

It fits the bank's three months if BANK_FOLDER holds them, and else as many simulated half hours.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from os import environ
from pathlib import Path

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.bank_calibration import REPORT
from sweeps.benchmarks.released import LAST, environment, python, speedup
from sweeps.benchmarks.timing import Row, time_of
from sweeps.report import CONFIGS

_LEAST = {"--steady": (1 / 1.1, 1 / 1.1), "--transient": (2.0, 1.5)}
_NO_REPEATS = {f"model.{name}_prob": 0 for name in ("retrial", "redial", "feedback")}


def write_report(path: Path, days: int) -> None:
    """Half hours of a centre like the bank's: a few agents, and no busy signal."""
    changes = _NO_REPEATS | {"model.waiting_room": 200}
    log = qj.simulate(
        CONFIGS / "simulation.toml", log=True, duration=f"{days} d", overrides=changes
    )
    columns = ["start", "offered", "abandoned", "handle_time", "agents", "asa", "service_level"]
    qj.read_intervals(log).to_dataframe()[columns].to_csv(path, index=False)


def _cold_and_warm(*arguments: object, released: str | None) -> list[float]:
    environment(released)  # unpacks the release, which must not be timed
    with tempfile.TemporaryDirectory() as cache:
        fit = partial(python, "-m", "qbdjax", *arguments, released=released, QBDJAX_CACHE_DIR=cache)
        return [time_of(fit), time_of(fit)]


def run(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(environ.get("BANK_FOLDER", folder), REPORT).absolute()
        if "BANK_FOLDER" not in environ:
            enable_cache()
            write_report(path, 7 if quick else 48)
        if quick:
            yield Row("fit, in Python", f"{time_of(partial(qj.fit, path)):.1f} s")
            return
        for kind, least in _LEAST.items():
            before, now = (_cold_and_warm("fit", path, kind, released=x) for x in (LAST, None))
            for cache, *figures in zip(("empty cache", "warm"), before, now, least, strict=True):
                yield speedup(f"fit {kind} of three months, {cache}", *figures)
