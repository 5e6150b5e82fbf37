"""Interval reports of centres whose parameters are known, made by the plain solver. In seconds."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import qbdjax as qj
from tests import oracle

PATIENCE, WRAP_UP = 150.0, 30.0
PLAIN = {"retrial_time": 300.0, "retrial_prob": 0.0, "redial_prob": 0.0, "feedback_prob": 0.0}
REPEATING = {"retrial_time": 120.0, "retrial_prob": 0.6, "redial_prob": 0.3, "feedback_prob": 0.1}
ROOM = 2


def chain(rate, service_time, agents, room=40, patience=PATIENCE, repeats=PLAIN):
    case = {
        "arrival_rate": rate,
        "service_rate": 1 / service_time,
        "agents": agents,
        "capacity": agents + room,
        "retrial_rate": 1 / repeats["retrial_time"],
        "answer_within": 20.0,
        "patience": {"family": "exponential", "mean": patience},
    }
    return oracle.measures(case | repeats, limit=0 if repeats == PLAIN else 25)


@cache
def exact_day():
    """Twelve hours of an Erlang A centre, with a wrap-up time that its report leaves out."""
    rows = []
    for agents, handle_time, load in product((3, 8), (60, 240), (0.7, 0.95, 1.3)):
        offered = round(3600 * load * agents / (handle_time + WRAP_UP))
        found = chain(offered / 3600, handle_time + WRAP_UP, agents)
        rows.append({"offered": offered, "handle_time": handle_time, "agents": agents} | found)
    return pd.DataFrame(rows)


def noisy_report(seed=0, days=10, day_effect=0.0):
    """``day_effect`` is the spread of a factor on all the hang-ups of a day."""
    random = np.random.default_rng(seed)
    exact = pd.concat([exact_day()] * days, ignore_index=True)
    day, hour = np.divmod(exact.index, 12)
    factor = 1 + day_effect * random.standard_normal(days)[day]
    return exact[["offered", "handle_time", "agents"]].assign(
        start=pd.Timestamp("2024-01-01 08:00") + pd.to_timedelta(24 * day + hour, "h"),
        abandoned=random.binomial(exact.offered, exact.abandoned_fraction * factor),
        asa=exact.asa * random.gamma(exact.offered / 5, 5 / exact.offered),
        service_level=random.binomial(exact.offered, exact.service_level) / exact.offered,
    )


@cache
def plain_fit():
    return qj.fit(noisy_report())


@cache
def busy_report(repeats):
    """Days of a centre with few lines, with no noise at all."""
    rows = []
    for agents, load in product((2, 3, 4), (0.5, 0.8, 1.1, 1.5)):
        found = chain(
            load * agents / 180, 180, agents, ROOM, repeats=REPEATING if repeats else PLAIN
        )
        offered = 86400 * found["offered_rate"]
        rows.append(
            {
                "offered": offered,
                "abandoned": offered * found["abandoned_fraction"],
                "blocked": 86400 * found["attempt_rate"] - offered,
                "handle_time": 180,
                "agents": agents,
                "asa": found["asa"],
                "first": 86400 * load * agents / 180,
            }
        )
    return pd.DataFrame(rows).assign(start=pd.date_range("2024-01-01", periods=len(rows)))
