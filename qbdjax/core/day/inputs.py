"""What makes a day valid, and how far apart two solutions of it are. For NumPy or JAX."""

import dataclasses
import math

import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.core.inputs import Shape, center_shape, is_valid
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import MAX_AGENTS, POSITIVE, Value
from qbdjax.errors import InputError

DAY_TOLERANCE = 1e-5
MAX_LEVELS = 2**14  # of a window, and the most callers on hold or agents who leave at once


def day_shape(center: CallCenter, interval: Value) -> Shape:
    """The shape of a batch of days whose fields are arrays. The last axis is the interval."""
    try:
        shape = np.broadcast_shapes(center_shape(center), interval.shape, (1,))
    except ValueError:
        arrays = {"interval": interval} | vars(center) | vars(center.patience)
        shapes = [f"{name} {x.shape}" for name, x in arrays.items() if getattr(x, "shape", ())]
        raise InputError(
            f"These shapes do not fit together: {', '.join(shapes)}. The last axis is the "
            "interval: give one value for each interval, or one for all."
        ) from None
    if not shape[-1]:
        raise InputError("A day needs at least one interval.")
    return shape


def is_valid_interval(center: CallCenter, length: Value) -> Value:
    """As `is_valid`, but there may be no agents, or a fraction of one."""
    room = center.capacity - center.agents
    staffed = dataclasses.replace(center, agents=np.ones(()), capacity=1 + room.round())
    agents = (center.agents >= 0) & (center.agents <= MAX_AGENTS)
    return is_valid(staffed) & agents & (room >= 0) & POSITIVE.contains(length)


def day_distance(service_rate: Value, found: Value, exact: Value) -> Value:
    """The largest |difference|/(|value| + 1) of two sets of measures, with times in units of 1/μ.

    A measure that has no value in ``exact`` does not count.
    """
    xp = exact[0].__array_namespace__()
    units = {"number": 1.0, "rate": service_rate, "time": 1 / service_rate}
    gaps = [
        xp.where(xp.isnan(y), 0.0, abs(x - y) / (abs(y) + units[declared.dimension]))
        for x, y, declared in zip(found, exact, MEASURES.values(), strict=True)
    ]
    worst = xp.max(xp.stack(gaps), axis=0)
    return xp.where(xp.isnan(worst), math.inf, worst)


def error_of_gaps(gaps: Value) -> Value:
    """The error of the finer of two solves, from their distances by interval (the first axis)."""
    xp = gaps.__array_namespace__()
    # They can agree in one interval by chance, while both carry the error of the one before.
    return xp.maximum(2 * gaps, xp.concat([gaps[:1], gaps[:-1]]))
