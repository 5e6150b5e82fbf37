"""Erlang C in closed form: nobody hangs up, is blocked or calls again."""

import numpy as np
from scipy import special

from qbdjax.core.center import CallCenter
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.engine.demand.scenarios import COUNTED


def erlang_c(center: CallCenter) -> dict[str, np.ndarray]:
    """Every measure, ``status`` and ``error_estimate``, at a small part of the cost of a solve.

    Only rounding is left, so the values meet any tolerance that the inputs' own digits allow.
    """
    rate, handle_time, agents = center.arrival_rate, 1 / center.service_rate, center.agents
    load = rate * handle_time
    # A load that equals the agents but for rounding has no steady state either.
    stable = load < agents * (1 - 1e-12)
    spare = np.where(stable, agents - load, np.nan)
    all_busy = np.exp(special.xlogy(agents, load) - load - special.gammaln(agents + 1))
    queued = all_busy * agents / spare
    waited = queued / (queued + special.gammaincc(agents, load))
    wait = waited * handle_time / spare
    values = dict.fromkeys(MEASURES, 0.0 * load) | {
        "mean_in_system": load + rate * wait,
        "mean_busy": load,
        "mean_queue": rate * wait,
        "occupancy": load / agents,
        "attempt_rate": rate,
        "offered_rate": rate,
        "waited_fraction": waited,
        "service_level": 1 - waited * np.exp(-spare * center.answer_within / handle_time),
        "mean_wait": wait,
        "asa": wait,
        COUNTED: 1 + 0.0 * load,
        "error_estimate": 4e-15 * agents * (1 + 1 / spare),
    }
    values = {name: np.where(stable, value, np.nan) for name, value in values.items()}
    return values | {"status": np.where(stable, Status.OK, Status.UNSTABLE)}
