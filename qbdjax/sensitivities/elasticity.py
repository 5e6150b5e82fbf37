"""Elasticities: the percent by which a measure moves when a parameter rises by one percent."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qbdjax.config.keys import WHOLE_KEYS
from qbdjax.config.parameters import Parameters
from qbdjax.core.status import Status
from qbdjax.engine.steady.points import gradient_name
from qbdjax.sensitivities.solving import error_bound, is_absolute, solve_whole
from qbdjax.sweeping.columns import CHOICE_KEYS

# Derivatives are good to about this many times the tolerance.
_SLOPE_ERROR = 100
_SMALLEST = 10  # absolute tolerances: a measure below it has not even one sure digit


class Basis(IntEnum):
    """Where an elasticity comes from or, from ``NOT_A_QUANTITY`` on, why it is NaN."""

    GRADIENT = 0
    DIFFERENCE = 1
    NOT_A_QUANTITY = 2
    MEASURE_TOO_SMALL = 3
    NOT_SOLVED = 4


class Elasticities(NamedTuple):
    measures: np.ndarray  # the value of each measure at the point
    values: np.ndarray  # (measures, parameters)
    basis: np.ndarray
    status: Status


def elasticities(
    parameters: Parameters,
    point: Mapping[str, float],
    keys: Sequence[str],
    device: str | None,
) -> Elasticities:
    """The elasticity of each measure in each of ``keys``, at ``point``."""
    names = parameters.output.measures
    columns = {key: np.array(value) for key, value in point.items()}
    quantities = [key for key in keys if key not in CHOICE_KEYS and np.isfinite(point[key])]
    # At 0 the elasticity is 0 whatever the slope, which may need a return time that is not given.
    # Sorted, so that the order of the keys in the file does not compile another program.
    smooth = sorted(key for key in quantities if key not in WHOLE_KEYS and point[key] != 0)
    solved = solve_whole(parameters, columns, smooth, device)
    values = np.array([solved[name] for name in names])

    center = parameters.center(columns)
    changes = np.full((len(names), len(keys)), np.nan)  # per relative change of the parameter
    basis = np.full(changes.shape, Basis.NOT_A_QUANTITY, np.int8)
    for n, key in enumerate(keys):
        if key not in quantities:
            continue
        if key in WHOLE_KEYS:
            slopes = _difference(parameters, columns, key, device)
        else:
            slopes = np.array([solved.get(gradient_name(name, key), 0.0) for name in names])
        size = _mean_on_duty(center.agents) if key == "extra_agents" else point[key]
        changes[:, n] = size * slopes
        known = Basis.DIFFERENCE if key in WHOLE_KEYS else Basis.GRADIENT
        basis[:, n] = np.where(np.isfinite(slopes), known, Basis.NOT_SOLVED)

    error = _SLOPE_ERROR * min(parameters.solver.tolerance, 1e-6)
    if is_absolute(parameters):
        error = _SMALLEST * parameters.solver.stated_tolerance
    rate = np.mean(center.service_rate)
    is_small = abs(values) < [error_bound(parameters, name, 0, error, rate) for name in names]
    # A measure that is 0 and stays 0, as blocking does in an unlimited room, reacts to nothing.
    basis[is_small[:, None] & (changes != 0) & np.isfinite(changes)] = Basis.MEASURE_TOO_SMALL
    ratios = changes / np.where(is_small, np.inf, values)[:, None] + 0.0
    ratios[basis >= Basis.NOT_A_QUANTITY] = np.nan
    return Elasticities(values, ratios, basis, Status(int(solved["status"])))


def _mean_on_duty(agents: np.ndarray) -> float:
    """Extra agents may be 0 or fewer, so their 1% is that of the agents of the open intervals."""
    return float(agents.sum() / max(np.count_nonzero(agents), 1))


def _difference(
    parameters: Parameters, columns: Mapping[str, np.ndarray], key: str, device: str | None
) -> np.ndarray:
    """Each measure's slope in a count: over one less and one more, or to the one that is solved."""
    steps = {**columns, key: columns[key] + np.array([-1.0, 0.0, 1.0])}
    solved = solve_whole(parameters, steps, (), device)
    down, up = np.diff([solved[name] for name in parameters.output.measures]).T
    return np.where(np.isnan(down), up, np.where(np.isnan(up), down, (down + up) / 2))
