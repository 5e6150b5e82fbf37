"""A small centre for plans and rosters, and the same day for the plain solver."""

import numpy as np
import pandas as pd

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
