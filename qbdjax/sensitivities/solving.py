"""One value of each measure at each point: the steady one, or that of the whole day."""

from collections.abc import Mapping, Sequence

import numpy as np

from qbdjax.config.parameters import Parameters
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import Value
from qbdjax.results.netcdf import OVERALL
from qbdjax.sweeping.columns import Columns, solve_columns


def solve_whole(
    parameters: Parameters,
    columns: Mapping[str, np.ndarray],
    gradients: Sequence[str],
    device: str | None,
) -> Columns:
    """`solve_columns`, with a day's overall results under the names of the steady ones."""
    solved = solve_columns(parameters, columns, gradients=gradients, device=device)
    if not parameters.day:
        return solved
    return {name.replace(OVERALL, "", 1): x for name, x in solved.items() if OVERALL in name}


def day_resolution(measure: str, value: Value, error: float, service_rate: Value) -> np.ndarray:
    """As `resolution`, for a day, whose tolerance is absolute below 1."""
    units = {"number": 1.0, "rate": service_rate, "time": 1 / service_rate}
    return error * (np.abs(value) + units[MEASURES[measure].dimension])
