"""Staffing: a steady year against a sweep, a transient year, and a plan against its simulation.

A plan is timed from the forecast's file to the dataset, with Erlang C beside it. The steady search
of a year of quarter hours is timed without what the plan delivers through the day. One sweep solves
the plan's own rows. The other is a grid over the same centres, whose points share 96 wait tables,
so it is the cheapest sweep of that size. Every case is held to the grid.

A transient year of half hours is held to the last release. Each is a whole command, with a warm
cache.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.benchmarks import released
from sweeps.benchmarks.timing import ROOT, Row, best_time, time_of
from sweeps.report import trusted

MODEL = ROOT / "configs" / "staffing.toml"
MOST_SWEEPS = 6
MOST_POINTS = (1.0, 2.5)  # on average, and at worst
SLOW_RETURNS = {"model.retrial_time": "1 h", "model.feedback_prob": 0.15}
_USUAL = "service_level>=0.8"
# The targets, and the decimals of the handle times in seconds.
CASES = {
    "80% in 20 s": ([_USUAL], 0),
    "four targets": ([_USUAL, "asa<=10s", "occupancy<=95%", "p_block<=0.1%"], 0),
    "no two handle times alike": ([_USUAL], 6),
    "only a target that need not be monotone": (["p_loss<=3%"], 0),
}


def forecast(days: int, decimals: int, minutes: int = 15, peak: float = 285) -> pd.DataFrame:
    """Daily, weekly and yearly swings with noise, up to ``peak`` erlangs. No two rows are alike."""
    random = np.random.default_rng(0)
    day = np.arange(0, 1440 * days, minutes) / 1440
    shape = 0.03 + np.sin(np.pi * day) ** 4
    shape *= np.where(day % 7 < 5, 1, 0.6) * (1 + 0.15 * np.cos(2 * np.pi * day / 365))
    handle_time = random.normal(300, 15, day.size)
    work = shape * random.lognormal(0, 0.05, day.size)
    return pd.DataFrame(
        {
            "start": pd.date_range("2027-01-04", periods=day.size, freq=f"{minutes}min"),
            "calls": (peak * work / work.max() * 60 * minutes / handle_time).round(1),
            "handle_time": handle_time.round(decimals),
        }
    )


def run(quick: bool) -> list[Row]:
    """A quick run has only the usual cases, and is too small to be held to the targets."""
    enable_cache()
    with mock.patch("qbdjax.planning.steady_plan.MOST_LOAD", -1):  # which leaves out the delivery
        steady = steady_years(quick)
    return [*steady, *transient_years(quick), *promises(quick)]


def promises(quick: bool) -> list[Row]:
    """The example with slow returns. Each simulated day ends in a night that empties the centre."""
    rows, day = [], ROOT / "configs" / "forecast.csv"
    for kind, transient in {"transient": True, "steady": False}.items():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            plan = trusted(qj.staff(day, MODEL, transient=transient, overrides=SLOW_RETURNS))
        night = 0, 48 - plan.sizes["interval"]
        table = {
            "interval": "30 min",
            "arrival_rate": np.pad(plan.calls / 30, night),
            "service_time": np.pad(plan.handle_time.fillna(300) / 60, night, "edge"),
            "agents": np.pad(plan.agents, night).astype(int),
        }
        simulated = qj.simulate(
            MODEL,
            duration=f"{4 if quick else 128} d",
            overrides=SLOW_RETURNS | {f"simulation.{key}": x for key, x in table.items()},
        )["service_level"].values[: plan.sizes["interval"]]
        gaps = 100 * abs(plan.service_level.values - simulated)[plan.calls > 0]
        met = bool(gaps.mean() <= MOST_POINTS[0] and gaps.max() <= MOST_POINTS[1])
        verdict = ("{:g} on average, {:g} at worst".format(*MOST_POINTS), met)
        rows.append(
            Row(
                f"promised against simulated service level, {kind} plan",
                f"{gaps.mean():.1f} points on average, {gaps.max():.1f} at worst",
                *(verdict if transient and not quick else ()),
            )
        )
    return rows


def transient_years(quick: bool) -> list[Row]:
    rows, days = [], 7 if quick else 365
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "forecast.csv")
        for peak in (70,) if quick else (70, 285):
            forecast(days, 0, 30, peak).to_csv(path, index=False)
            times = released.warm_times("staff", path, "--model", MODEL, "--transient", repeats=1)
            name = f"staff --transient, {48 * days:,} half hours of up to {peak} erlangs"
            rows.append(released.speedup(name, *times))
    return rows


def steady_years(quick: bool) -> list[Row]:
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
                    f"steady search, {96 * days:,} rows, {plan.agents.max():.0f} agents: {name}",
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
