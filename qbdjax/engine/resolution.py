"""How finely the solver tells values apart."""

import numpy as np

from qbdjax.core.blocks.window import FLOOR
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import Value


def resolution(measure: str, value: Value, error: Value, service_rate: Value) -> np.ndarray:
    """How far ``value`` may be off, given a tolerance or an ``error`` estimate."""
    units = {"number": 1.0, "rate": service_rate, "time": 1 / service_rate}
    return error * (np.abs(value) + FLOOR * units[MEASURES[measure].dimension])
