"""A year of quarter hours staffed, against a sweep with as many points.

The plan is timed from the forecast's file to the dataset, with Erlang C beside it. The sweep is a
grid over the same centres. Its points share their wait tables, which a forecast's rows do only
where handle time and agents agree, so it is the cheapest sweep of that size.
"""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qbdjax as qj
from qbdjax.batch.cache import enable_cache
from sweeps.benchmarks.timing import Row, best_time

MODEL = Path(__file__).parents[2] / "configs" / "staffing.toml"
MOST_SWEEPS = 6
_USUAL = "service_level>=0.8"
# The targets, and the decimals of the handle times in seconds.
CASES = {
    "80% in 20 s": ([_USUAL], 0),
    "four targets": ([_USUAL, "asa<=10s", "occupancy<=95%", "p_block<=0.1%"], 0),
    "no two handle times alike": ([_USUAL], 6),
    "only a target that need not be monotone": (["p_loss<=3%"], 0),
}


def forecast(days: int, decimals: int) -> pd.DataFrame:
    """Daily, weekly and yearly swings with noise, so that no two rows are alike."""
    random = np.random.default_rng(0)
    day = np.arange(96 * days) / 96
    shape = 0.03 + np.sin(np.pi * day) ** 4
    shape *= np.where(day % 7 < 5, 1, 0.6) * (1 + 0.15 * np.cos(2 * np.pi * day / 365))
    handle_time = random.normal(300, 15, day.size)
    work = shape * random.lognormal(0, 0.05, day.size)
    return pd.DataFrame(
        {
            "start": pd.date_range("2027-01-04", periods=day.size, freq="15min"),
            "calls": (285 * work / work.max() * 900 / handle_time).round(1),
            "handle_time": handle_time.round(decimals),
        }
    )


def run(quick: bool) -> list[Row]:
    enable_cache()
    days = 14 if quick else 365
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "forecast.csv")
        forecast(days, 0).to_csv(path, index=False)
        plan = qj.staff(path, MODEL)
        sweep = best_time(partial(qj.sweep, MODEL, overrides=_grid(plan, days)))
        for name, (targets, decimals) in CASES.items():
            forecast(days, decimals).to_csv(path, index=False)
            seconds = _warm_time(partial(qj.staff, model=MODEL, targets=targets), path)
            rows.append(
                Row(
                    f"staffing {96 * days:,} rows, up to {plan.agents.max():.0f} agents: {name}",
                    f"{seconds:.2f} s, {seconds / sweep:.1f} sweeps",
                    f"at most {MOST_SWEEPS} sweeps",
                    seconds <= MOST_SWEEPS * sweep,
                )
            )
    return rows


def _warm_time(staff, path: Path) -> float:
    """One run, since each is long. A sample of the rows compiles its programs first."""
    staff(pd.read_csv(path).sample(400, random_state=0), interval="15 min")
    start = time.perf_counter()
    staff(path)
    return time.perf_counter() - start


def _grid(plan, days: int) -> dict:
    """96 of the plan's rows, from the lightest to the heaviest, by ``days`` feedback chances."""
    some = plan.sortby("agents").isel(interval=slice(days - 1, None, days))
    table = {"arrival_rate": some.calls / 15, "service_time": some.handle_time / 60}
    return {
        "design.table": table | {"agents": some.agents},
        "model.feedback_prob": {"start": 0.045, "stop": 0.055, "num": days},
    }
