"""How long a run and its warm-up last, unless the configuration says."""

import math

from qbdjax.core.center import CallCenter, uses_orbit

_DEFAULT_CALLS = 20_000


def usual_warm_up(center: CallCenter) -> float:
    """Many times the stay of a caller, who may go round through the orbit more than once."""
    service_time = float((1 / center.service_rate).max())
    if not uses_orbit(center).any():
        return 30 * service_time
    rounds = 1 / max(1 - float(max(center.feedback_prob, center.redial_prob)), 0.1)
    return rounds * (30 * service_time + 15 / float(center.retrial_rate))


def usual_duration(center: CallCenter, warm_up: float, cycle: float | None) -> float:
    rate = float(center.arrival_rate.mean())
    length = max(
        _DEFAULT_CALLS / rate if rate else 0, warm_up, float(1 / center.service_rate.min())
    )
    return length if cycle is None else cycle * math.ceil(length / cycle)
