"""The number of runs, their length and their warm-up, unless the configuration gives them."""

import math

from qbdjax.core.center import CallCenter, uses_orbit

FEWEST_RUNS = 32
_CALLS_OF_A_RUN, _CALLS_OF_A_SHORT_RUN = 20_000, 2_500
_CALLS_OF_MANY_RUNS = 1_200_000  # which gives an interval's service level to a point or two


def usual_warm_up(center: CallCenter) -> float:
    """Many times the stay of a caller, who may go round through the orbit more than once."""
    service_time = float((1 / center.service_rate).max())
    if not uses_orbit(center).any():
        return 30 * service_time
    rounds = 1 / max(1 - float(max(center.feedback_prob, center.redial_prob)), 0.1)
    return rounds * (30 * service_time + 15 / float(center.retrial_rate))


def usual_duration(
    center: CallCenter, warm_up: float, cycle: float | None, is_short: bool
) -> float:
    rate = float(center.arrival_rate.mean())
    calls = _CALLS_OF_A_SHORT_RUN if is_short else _CALLS_OF_A_RUN
    length = max(calls / rate if rate else 0, warm_up, float(1 / center.service_rate.min()))
    return length if cycle is None else cycle * math.ceil(length / cycle)


def many_runs(center: CallCenter, length: float) -> int:
    """For a day, which is a short run, and for an uncertain demand, which needs many days."""
    calls = max(float(center.arrival_rate.mean()) * length, 1)
    return FEWEST_RUNS * min(max(math.ceil(_CALLS_OF_MANY_RUNS / calls / FEWEST_RUNS), 1), 16)
