"""A year of quarter hours staffed, against a sweep with as many points.

The plan is timed from the forecast's file to the dataset, with Erlang C beside it. One sweep solves
the plan's own rows. The other is a grid over the same centres, whose points share 96 wait tables,
so it is the cheapest sweep of that size. Every case is held to the grid.
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.benchmarks.timing import ROOT, Row, best_time, time_of

MODEL = ROOT / "configs" / "staffing.toml"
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
    """A quick run has only the usual case, and is too small to be held to the target."""
    enable_cache()
    days = 14 if quick else 365
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "forecast.csv")
        for name, (targets, decimals) in list(CASES.items())[: 1 if quick else None]:
            forecast(days, decimals).to_csv(path, index=False)
            staff = partial(qj.staff, path, MODEL, targets=targets)
            plan = staff()  # which compiles the programs too
            seconds = time_of(staff)
            same, grid = (
                seconds / best_time(partial(qj.sweep, MODEL, overrides=points), repeats=1)
                for points in (_scenarios(plan), _grid(plan, days))
            )
            verdict = (f"at most {MOST_SWEEPS} sweeps of the grid", grid <= MOST_SWEEPS)
            rows.append(
                Row(
                    f"staffing {96 * days:,} rows, up to {plan.agents.max():.0f} agents: {name}",
                    f"{seconds:.1f} s: {same:.1f} sweeps of its rows, {grid:.1f} of the grid",
                    *(() if quick else verdict),
                )
            )
    return rows


def _scenarios(plan) -> dict:
    """The plan's own rows, each solved once."""
    table = {"arrival_rate": plan.calls / 15, "service_time": plan.handle_time / 60}
    return {"design.table": table | {"agents": plan.agents}}


def _grid(plan, days: int) -> dict:
    """96 of the plan's rows, from the lightest to the heaviest, by ``days`` feedback chances."""
    some = plan.sortby("agents").isel(interval=slice(days - 1, None, days))
    return _scenarios(some) | {"model.feedback_prob": {"start": 0.045, "stop": 0.055, "num": days}}
