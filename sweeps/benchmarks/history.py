"""Plans with a year's history, beside the plain plans: whole commands, with a warm cache.

The history is made up: each day has an error of 10%, and each half hour one of 8% beyond it.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from sweeps.benchmarks import released
from sweeps.benchmarks.staffing import MODEL, forecast
from sweeps.benchmarks.timing import ROOT, Row, best_times, duration

EXAMPLE = ROOT / "configs" / "forecast.csv"
MOST_PLAIN_PLANS = 5
MOST_SECONDS = 60
_PEAK_MEMORY = (
    "import atexit; from sweeps.benchmarks.timing import peak_memory; from qbdjax.cli import main;"
    "atexit.register(lambda: print(peak_memory())); main()"
)


def history(rows: pd.DataFrame, days: int) -> pd.DataFrame:
    """So many days before those of the ``rows``, each with the forecast of their first."""
    start, random = pd.to_datetime(rows["start"]), np.random.default_rng(1)
    is_first = start.dt.date == start[0].date()
    starts = start[is_first].values - np.arange(days, 0, -1, dtype="m8[D]")[:, None]
    calls = np.tile(rows["calls"][is_first], (days, 1))
    factors = random.gamma(100, 1 / 100, (days, 1)) * random.gamma(156, 1 / 156, calls.shape)
    columns = {"start": starts, "offered": random.poisson(calls * factors), "forecast": calls}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def run(quick: bool) -> list[Row]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        past, month = Path(folder, "history.csv"), Path(folder, "month.csv")

        def staff(path: Path, *flags: object, start: tuple[str, str] = ("-m", "qbdjax")) -> str:
            return released.python(*start, "staff", path, "--model", MODEL, *flags, released=None)

        history(pd.read_csv(EXAMPLE), 365).to_csv(past, index=False)
        for flags in (["--transient"], ["--steady"])[: 1 if quick else None]:
            plain = partial(staff, EXAMPLE, *flags)
            exact, uncertain = best_times(plain, partial(plain, "--history", past), repeats=1)
            rows.append(
                Row(
                    f"the example with a year's history, {flags[0]}",
                    f"{duration(uncertain)}, {uncertain / exact:.1f} plain plans",
                    f"at most {MOST_PLAIN_PLANS}",
                    uncertain <= MOST_PLAIN_PLANS * exact,
                )
            )
        if quick:
            return rows

        peaks = []
        for days in (30, 3650):
            history(pd.read_csv(EXAMPLE), days).to_csv(past, index=False)
            printed = staff(EXAMPLE, "--transient", "--history", past, start=("-c", _PEAK_MEMORY))
            peaks.append(f"{int(printed.split()[-1]) / 1e6:.0f} MB with {days:,} days")
        rows.append(Row("peak memory, by the length of the history", ", ".join(peaks)))

        (calls := forecast(30, 0, 30, 90)).to_csv(month, index=False)
        history(calls, 365).to_csv(past, index=False)
        for flags in (["--transient"], ["--steady"]):
            [seconds] = best_times(partial(staff, month, *flags, "--history", past), repeats=1)
            name = f"a month of half hours and up to 100 agents, {flags[0]}"
            rows.append(Row(name, duration(seconds), "a minute", seconds <= MOST_SECONDS))
    return rows
