"""Solve points that are given as columns, under the keys that users write."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from qbdjax.config.configuration import Configuration
from qbdjax.config.keys import KEYS, MODEL_KEYS, PATIENCE_PREFIX, RATE_OF_TIME, SIZE_KEYS
from qbdjax.core.center import CallCenter
from qbdjax.core.custom_patience import CustomPatience
from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import Method
from qbdjax.engine.points import gradient_name, solve_points
from qbdjax.results.netcdf import result_attributes, variable_attributes
from qbdjax.tables.units import cf_units

Columns = dict[str, np.ndarray]
# Points that differ in one of these are solved by different programs.
CHOICE_KEYS = ("patience", *SIZE_KEYS)


def result_variables(
    measures: Sequence[str], gradients: Sequence[str], time_unit: str, custom: Collection[str] = ()
) -> dict[str, dict[str, Any]]:
    """The names of the solved variables, in the order of a result, with their attributes.

    The ``custom`` parameters are those of a user's own law, whose units only the user knows.
    """
    variables = {name: variable_attributes(name, time_unit) for name in measures}
    for name in measures:
        for key in gradients:
            measure, words = MEASURES[name], key if key in custom else KEYS[key].long_name
            attrs = {"long_name": f"derivative of {measure.long_name} in {words}"}
            if key not in custom:
                attrs["units"] = cf_units(measure.dimension, time_unit, per=KEYS[key].dimension)
            variables[gradient_name(name, key)] = attrs
    return variables | {
        name: variable_attributes(name, time_unit) for name in ("error_estimate", "status")
    }


def sweep_attributes(
    configuration: Mapping[str, Any] | None, time_unit: str, method: str, tolerance: float
) -> dict[str, Any]:
    """The global attributes of a result of `sweep` or `evaluate`."""
    settings = {"time_unit": time_unit, "method": method, "tolerance": tolerance}
    return result_attributes("sweep", configuration) | settings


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
    configuration: Configuration,
    columns: Mapping[str, np.ndarray],
    *,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] | None = None,
    **options: Any,
) -> Columns:
    """Solve one point for each row of ``columns``, which must cover every key that varies.

    The columns broadcast, and win over the configuration's fixed values. ``measures`` and
    ``gradients`` default to the configuration's, and ``options`` go to `solve_points`. The result
    has the names of `result_variables`.
    """
    measures = configuration.output.measures if measures is None else measures
    gradients = configuration.output.gradients if gradients is None else gradients

    def solve(columns: Mapping[str, np.ndarray]) -> Columns:
        choice = {key: int(columns[key].flat[0]) for key in CHOICE_KEYS if key in columns}
        law = choice.get("patience", 0)
        own = [key for key in gradients if key in MODEL_KEYS or key in configuration.laws[law].keys]
        solved = solve_center(
            configuration.center(columns, law),
            configuration.solver.build({**configuration.fixed, **choice}),
            measures=measures,
            gradients=own,
            tolerance=configuration.solver.tolerance,
            **options,
        )
        for key in set(gradients) - set(own):  # nothing depends on a parameter that this law lacks
            solved |= {gradient_name(measure, key): 0 * solved[measure] for measure in measures}
        return solved

    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    choices = [columns[key] for key in CHOICE_KEYS if key in columns]
    if all(choice.size == 1 for choice in choices):  # sparse columns let the solver share work
        return {
            name: part if part.shape == shape else np.broadcast_to(part, shape).copy()
            for name, part in solve(columns).items()
        }
    values: Columns = {}
    for rows in _groups([np.broadcast_to(choice, shape).astype(np.intp) for choice in choices]):
        group = {key: np.broadcast_to(column, shape)[rows] for key, column in columns.items()}
        for name, part in solve(group).items():
            values.setdefault(name, np.empty(shape, part.dtype))[rows] = part
    return values


def _groups(choices: list[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
    """The indices of each set of points that agree in all ``choices``."""
    codes = np.ravel_multi_index(choices, [choice.max() + 1 for choice in choices])
    return [np.nonzero(codes == code) for code in np.flatnonzero(np.bincount(codes.ravel()))]
