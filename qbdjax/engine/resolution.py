"""How finely the solver tells values apart."""

import numpy as np

from qbdjax.core.blocks.window import FLOOR
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import Value


def unit_of(measure: str, service_rate: Value) -> Value:
    """What counts as 1 in a tolerance: times are in mean handle times."""
    dimension = MEASURES[measure].dimension if measure in MEASURES else "number"
    return {"number": 1.0, "rate": service_rate, "time": 1 / service_rate}[dimension]


def resolution(measure: str, value: Value, error: Value, service_rate: Value) -> np.ndarray:
    """How far ``value`` may be off, given a tolerance or an ``error`` estimate."""
    return error * (np.abs(value) + FLOOR * unit_of(measure, service_rate))
