"""Solve points that are given as columns, under the keys that users write."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qbdjax.config.keys import (
    DAY_KEYS,
    MODEL_KEYS,
    NAMED_KEYS,
    PATIENCE_PREFIX,
    RATE_OF_TIME,
    SIZE_KEYS,
)
from qbdjax.config.parameters import Parameters
from qbdjax.core.center import CallCenter
from qbdjax.core.custom_patience import CustomPatience
from qbdjax.core.methods import Method
from qbdjax.engine.points import gradient_name, solve_points
from qbdjax.sweeping.day.solving import day_measures, solve_day_columns

Columns = dict[str, np.ndarray]
# Points that differ in one of these are solved by different programs.
CHOICE_KEYS = (*NAMED_KEYS, *SIZE_KEYS)


def solve_center(
    center: CallCenter,
    method: Method | None,
    *,
    measures: Sequence[str],
    gradients: Sequence[str],
    **options: Any,
) -> Columns:
    """`solve_points`, with gradients also in ``service_time`` and ``retrial_time``."""
    fields = tuple(dict.fromkeys(_field_of(key, center) for key in gradients))
    solved = solve_points(center, method, measures=tuple(measures), gradients=fields, **options)
    values = {name: solved[name] for name in (*measures, "error_estimate", "status")}
    for key in gradients:
        field = _field_of(key, center)
        for measure in measures:
            slope = solved[gradient_name(measure, field)]
            if key in RATE_OF_TIME:  # rate = 1/time, so d rate/d time = -rate²
                slope = -slope * np.square(getattr(center, field), dtype=float)
            values[gradient_name(measure, key)] = slope
    return values


def _field_of(key: str, center: CallCenter) -> str:
    """The name by which `solve_points` knows a parameter: its path in the centre."""
    if isinstance(center.patience, CustomPatience) and key not in MODEL_KEYS:
        return f"{PATIENCE_PREFIX}params_{key.removeprefix(PATIENCE_PREFIX)}"
    return RATE_OF_TIME.get(key, key)


def solve_columns(
    parameters: Parameters,
    columns: Mapping[str, np.ndarray],
    *,
    gradients: Sequence[str] | None = None,
    **options: Any,
) -> Columns:
    """Solve one point for each row of ``columns``, which must cover every key that varies.

    The columns broadcast, and win over the fixed values. ``gradients`` defaults to those of the
    output, and ``options`` go to `solve_points`. The results of a day are those of `solve_days`.
    """
    day, measures = parameters.day, parameters.output.measures
    names = day_measures(measures) if day else measures
    gradients = parameters.output.gradients if gradients is None else gradients

    def solve(columns: Mapping[str, np.ndarray]) -> Columns:
        choice = {key: int(columns[key].flat[0]) for key in CHOICE_KEYS if key in columns}
        law = choice.get("patience", 0)
        known = (*MODEL_KEYS, *DAY_KEYS, *parameters.laws[law].keys)
        own = [key for key in gradients if key in known]
        method = parameters.solver.build({**parameters.fixed, **choice})
        if day:
            solved = solve_day_columns(parameters, day, columns, method, own, **options)
        else:
            solved = solve_center(
                parameters.center(columns),
                method,
                measures=measures,
                gradients=own,
                tolerance=parameters.solver.tolerance,
                **options,
            )
        for key in set(gradients) - set(own):  # nothing depends on a parameter that this law lacks
            solved |= {gradient_name(name, key): 0 * solved[name] for name in names}
        return solved

    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    choices = [columns[key] for key in CHOICE_KEYS if key in columns]
    if all(choice.size == 1 for choice in choices):  # sparse columns let the solver share work
        return {
            name: part if day or part.shape == shape else np.broadcast_to(part, shape).copy()
            for name, part in solve(columns).items()
        }
    values: Columns = {}
    for rows in _groups([np.broadcast_to(choice, shape).astype(np.intp) for choice in choices]):
        group = {key: np.broadcast_to(column, shape)[rows] for key, column in columns.items()}
        for name, part in solve(group).items():
            values.setdefault(name, np.empty(shape + part.shape[1:], part.dtype))[rows] = part
    return values


def _groups(choices: list[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
    """The indices of each set of points that agree in all ``choices``."""
    codes = np.ravel_multi_index(choices, [choice.max() + 1 for choice in choices])
    return [np.nonzero(codes == code) for code in np.flatnonzero(np.bincount(codes.ravel()))]
