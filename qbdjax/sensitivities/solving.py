"""One value of each measure at each point: the steady one, or that of the whole day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from qbdjax.config.parameters import Parameters
from qbdjax.core.parameters import Value
from qbdjax.engine.resolution import resolution, unit_of
from qbdjax.results.netcdf import OVERALL
from qbdjax.sweeping.columns import Columns, solve_columns


def solve_whole(
    parameters: Parameters,
    columns: Mapping[str, np.ndarray],
    gradients: Sequence[str],
    device: str | None,
) -> Columns:
    """`solve_columns`, with a day's overall results under the names of the steady ones."""
    parameters = replace(parameters, output=replace(parameters.output, wait_quantiles=()))
    solved = solve_columns(parameters, columns, gradients=gradients, device=device)
    if not parameters.day:
        return solved
    return {name.replace(OVERALL, "", 1): x for name, x in solved.items() if OVERALL in name}


def is_absolute(parameters: Parameters) -> bool:
    """Whether the tolerance is absolute below 1, as it is for a day or an uncertain demand."""
    return bool(parameters.day or parameters.solver.mixture_tolerance)


def error_bound(
    parameters: Parameters, measure: str, value: Value, tolerance: float, service_rate: Value
) -> np.ndarray:
    """How far a ``value`` that is within ``tolerance`` may be off."""
    if is_absolute(parameters):
        return tolerance * (np.abs(value) + unit_of(measure, service_rate))
    return resolution(measure, value, tolerance, service_rate)
