"""A birth-death centre under a gamma factor, by a plain dense sum. It shares no code with qbdjax.

Times are in handle times. Patience is exponential, and nobody calls again.
"""

import numpy as np
from scipy import special, stats


def gamma_sum(cv, count):
    """Factors evenly spaced in their log, and their weights."""
    law = stats.gamma(cv**-2, scale=cv**2)
    factors = np.geomspace(law.ppf(1e-9), law.isf(1e-13), count)
    weights = factors * law.pdf(factors)
    return factors, weights / weights.sum()


def over_all_days(load, cv, agents, room, patience, balk_prob=0.0, within=0.1, count=600):
    factors, weights = gamma_sum(cv, count) if cv else (np.ones(1), np.ones(1))
    level, rates = np.arange(agents + room + 1), load * factors[:, None]
    queue, waits = np.maximum(level - agents, 0), level[:-1] >= agents
    stays = 1 - balk_prob * waits
    steps = np.log(rates * stays / (level - queue + queue / patience)[1:])
    p = special.softmax(np.pad(steps.cumsum(1), [(0, 0), (1, 0)]), axis=1)
    time, calls = weights @ p, weights @ (rates * p)
    offered, place = calls[:-1], np.maximum(level[:-1] - agents + 1, 1)
    # An answered caller's wait is a sum of exponential times, at the rates agents + n/patience.
    answered = stays * np.where(waits, agents / (agents + place / patience), 1)
    wait = np.cumsum(waits / (agents + place / patience))
    soon = special.betainc(place, agents * patience + 1, -np.expm1(-within / patience))
    return {
        "mean_queue": time @ queue,
        "occupancy": time @ (level - queue) / agents,
        "offered_rate": offered.sum(),
        "blocked_fraction": calls[-1] / calls.sum(),
        "p_abandon": offered @ (1 - answered) / load,
        "waited_fraction": offered @ waits / offered.sum(),
        "abandoned_fraction": offered @ (1 - answered) / offered.sum(),
        "service_level": offered @ (answered * np.where(waits, soon, 1)) / offered.sum(),
        "mean_wait": time @ queue / offered.sum(),
        "asa": offered @ (answered * wait) / (offered @ answered),
        "unresolved_fraction": 1 - offered @ answered / load,
    }
