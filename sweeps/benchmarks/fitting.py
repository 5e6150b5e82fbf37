"""A fit's exact gradients beside finite differences, under the same optimiser.

Both searches start at the same place and must end at the same one. The differences come from a
program that computes values alone, so they do not pay for slopes that they leave unused.
"""

import tempfile
import time
from dataclasses import replace
from os import environ
from pathlib import Path

import numpy as np

import qbdjax as qj
from qbdjax.calibration.intervals.evaluation import evaluator_for
from qbdjax.calibration.intervals.rows import observations, rows_of
from qbdjax.calibration.intervals.search import Objective, Report, improve
from qbdjax.calibration.settings import read_settings
from qbdjax.calibration.starting import starting_point
from qbdjax.calibration.terms import values_of
from qbdjax.calldata.reports import read_call_data
from qbdjax.engine.cache import enable_cache
from sweeps.bank_calibration import REPORT
from sweeps.benchmarks.released import FIRST, cold_time
from sweeps.benchmarks.timing import Row
from sweeps.report import CONFIGS

_STEPS = 100
_NO_REPEATS = {f"model.{name}_prob": 0 for name in ("retrial", "redial", "feedback")}


def write_report(path: Path, days: int) -> None:
    """Half hours of a centre like the bank's: a few agents, and no busy signal."""
    changes = _NO_REPEATS | {"model.waiting_room": 200}
    log = qj.simulate(
        CONFIGS / "simulation.toml", log=True, duration=f"{days} d", overrides=changes
    )
    columns = ["start", "offered", "abandoned", "handle_time", "agents", "asa", "service_level"]
    qj.read_intervals(log).to_dataframe()[columns].to_csv(path, index=False)


def searches(path: Path) -> list[tuple[float, int, float]]:
    """Warm seconds, solves of the report and log-likelihood: exact first, then by differences."""
    data = read_call_data(path)
    start = starting_point(read_settings(None), data, None)
    report = Report(rows_of(data.intervals, with_blocked=True), observations(data.intervals))
    with_slopes = evaluator_for(
        start.family, values_of(start.terms), report.rows, ("patience_mean",)
    )
    found = []
    for exact, evaluator in [(True, with_slopes), (False, replace(with_slopes, sought=None))]:
        objective = Objective(evaluator, report, start.terms)
        objective.settle_dispersions(objective.start)  # which compiles
        began = time.perf_counter()
        place = improve(objective, objective.start, _STEPS, exact)
        seconds = time.perf_counter() - began
        found.append((seconds, objective.evaluations, objective.settle_dispersions(place)))
    if not np.isclose(found[0][2], found[1][2], rtol=0, atol=0.5):
        raise RuntimeError(f"The two searches end at different places: {found}.")
    return found


def cold_rows(folder: Path) -> list[Row]:
    """On the bank's three months if BANK_FOLDER holds them, and else on as many simulated ones."""
    path = Path(environ.get("BANK_FOLDER", folder), REPORT).absolute()
    if "BANK_FOLDER" not in environ:
        write_report(path, 48)  # the bank has as many half hours
    before, rows = cold_time("fit", path, released=FIRST), []
    for kind, most, words in [("steady", 1 / 3, "a third"), ("transient", 3, "3 times")]:
        seconds = cold_time("fit", path, f"--{kind}", released=None)
        name = f"{kind} fit of three months: whole process, empty cache"
        found = f"{seconds:.1f} s, {seconds / before:.2f} times the first release's {before:.1f} s"
        rows.append(Row(name, found, f"at most {words}", seconds <= most * before))
    return rows


def run(quick: bool) -> list[Row]:
    enable_cache()
    days = 7 if quick else 48
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.csv")
        write_report(path, days)
        (exact, solves, _), (plain, more, _) = searches(path)
        name = f"fit of 5 parameters to {days} days of half hours"
        rows = [
            Row(f"{name}: search with exact gradients", f"{exact:.2f} s, {solves} solves"),
            Row(
                f"{name}: search with finite differences",
                f"{plain:.2f} s, {more} solves, {plain / exact:.1f} times as long",
            ),
        ]
        return rows if quick else rows + cold_rows(Path(folder))
