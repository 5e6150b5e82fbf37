"""A small centre for plans and rosters, and the same day for the plain solver."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from tests import day_oracle

CALLS = [0, 24, 48, 9, 0, 27]
MODEL = {
    "model": {
        "waiting_room": 6,
        "retrial_time": "20 min",
        "retrial_prob": 0.7,
        "feedback_prob": 0.2,
        "redial_prob": 0.4,
    },
    "patience": {"family": "exponential", "mean": "2 min"},
}


def table(calls=CALLS, **columns):
    starts = pd.date_range("2026-03-02 09:00", periods=len(calls), freq="30min")
    return pd.DataFrame({"start": starts, "calls": calls, "handle_time": 240} | columns)


def counted(calls, agents, rule="offered", minutes=30.0):
    """The measures of `MODEL` by a solver that counts the orbit. Times are in minutes."""
    day = day_oracle.EXAMPLE | {"interval": minutes, "agents": [int(x) for x in agents]}
    found = day_oracle.solve(day | {"arrival_rate": np.divide(calls, minutes)}, 40, rule=rule)
    assert found["edge"] < 1e-7
    return found


def as_fit(configuration=MODEL, **fit):
    """A fit as its file has it, with these values in its [fit] table."""
    stored = json.dumps({**configuration, "fit": fit})
    attrs = {"result_kind": "fit", "format_version": 1, "time_unit": "min"}
    return xr.Dataset(attrs=attrs | {"base_configuration": stored})


def history(days, calls=400, bias=1.0, daily=0.1, within=0.06):
    """Six half hours a day from 09:00, whose ``calls`` were forecast with these errors."""
    random = np.random.default_rng(days)
    factors = random.normal(1, daily, (days, 1)) * random.normal(1, within, (days, 6))
    dates = pd.date_range("2025-01-06 09:00", periods=days).values[:, None]
    starts = (dates + np.arange(6) * np.timedelta64(30, "m")).ravel()
    offered = random.poisson(calls * bias * factors).ravel()
    return pd.DataFrame({"start": starts, "offered": offered, "forecast": float(calls)})
