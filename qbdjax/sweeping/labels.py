"""The coordinates, variables and attributes of a sweep's result."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qbdjax.config.keys import (
    KEYS,
    NAMED_KEYS,
    OFF_AT_ZERO,
    RULE,
    RULES,
    in_use,
    parameter_coordinate,
)
from qbdjax.config.parameters import Output, Parameters
from qbdjax.config.scenarios import NAME, ScenarioTable
from qbdjax.core.measures import MEASURES
from qbdjax.engine.steady.points import gradient_name
from qbdjax.results.netcdf import variable_attributes
from qbdjax.results.quantiles import QUANTILE, WAIT_QUANTILE, quantile_coordinate, wait_attributes
from qbdjax.results.stream import Coordinate, Variable
from qbdjax.sweeping.columns import Columns
from qbdjax.sweeping.day.labels import day_coordinates, day_variables
from qbdjax.sweeping.points import SAMPLE, Points
from qbdjax.tables.units import cf_units


def coordinates(points: Points) -> dict[str, Coordinate]:
    """All but those of a sample, which are too many to hold and so go by chunk."""
    parameters, design = points.parameters, points.parameters.design
    coords: dict[str, Coordinate] = {}
    if isinstance(design, ScenarioTable) and design.names is not None:
        coords[NAME] = Coordinate((SAMPLE,), design.names, {"long_name": "scenario"})
    coords |= _labels(parameters, (SAMPLE,), points.table)
    for key, values in points.axes.items():
        coords |= _labels(parameters, (key,), {key: values})
    if parameters.day:
        coords |= day_coordinates(parameters.day, parameters.time_unit)
    coords |= quantile_coordinate(parameters.output.wait_quantiles)
    fixed = in_use(parameters.fixed)
    if "patience" not in (*coords, *parameters.varied):
        fixed["patience"] = 0
    return coords | _labels(parameters, (), fixed) | rule_coordinate(parameters.rule)


def rule_coordinate(rule: str | None) -> dict[str, Coordinate]:
    """The default has none, so that a result still concatenates with one of release 0.1.0."""
    if rule in (None, RULES[0]):
        return {}
    return {RULE: Coordinate((), np.array(rule, object), {"long_name": NAMED_KEYS[RULE]})}


def sample_coordinates(parameters: Parameters, columns: Columns) -> dict[str, Coordinate]:
    """The coordinates of some sampled points, with text as bytes of one length."""
    labels = _labels(parameters, (SAMPLE,), columns)
    for key in NAMED_KEYS.keys() & labels.keys():
        names = np.array([name.encode() for name in parameters.names(key)])
        labels[key] = labels[key]._replace(values=names[columns[key]])
    return labels


def _labels(
    parameters: Parameters, dims: tuple[str, ...], columns: Mapping[str, Any]
) -> dict[str, Coordinate]:
    """A coordinate for each column. A choice of law brings those of the laws' own values."""
    labels, columns, laws = {}, dict(columns), parameters.laws
    for key in [key for key in NAMED_KEYS if key in columns]:
        chosen = np.asarray(columns.pop(key), np.intp)
        names = np.asarray(np.array(parameters.names(key), object)[chosen], object)
        labels[key] = Coordinate(dims, names, {"long_name": NAMED_KEYS[key]})
        if key == "patience":
            for own in (own for law in laws for own in law.fixed if not KEYS[own].vector):
                unset = 0.0 if own in OFF_AT_ZERO else np.nan
                columns[own] = np.array([law.fixed.get(own, unset) for law in laws])[chosen]
    for key, values in columns.items():
        labels[key] = Coordinate(dims, *parameter_coordinate(key, values, parameters.time_unit))
    return labels


def chunk_variables(points: Points) -> dict[str, Variable]:
    """What each chunk holds."""
    parameters, output = points.parameters, points.parameters.output
    variables = {}
    if points.sampler:
        ends = {key: each.at(np.array([0.0, 1.0])) for key, each in parameters.varied.items()}
        for key, label in sample_coordinates(parameters, ends).items():
            variables[key] = Variable(label.values.dtype, label.attrs, is_coordinate=True)
    solved = result_variables(output, parameters.time_unit)
    return variables | (day_variables(parameters.day, solved) if parameters.day else solved)


def result_variables(
    output: Output, time_unit: str, custom: Collection[str] = ()
) -> dict[str, Variable]:
    """The solved variables of a steady point, in the order of a result.

    The ``custom`` parameters are those of a user's own law, whose units only the user knows.
    """
    real = np.dtype(np.float32 if output.float32 else np.float64)
    variables = {x: Variable(real, variable_attributes(x, time_unit)) for x in output.measures}
    if count := len(output.wait_quantiles):
        along = np.dtype((real, (count,)))
        variables[WAIT_QUANTILE] = Variable(along, wait_attributes(time_unit), trailing=(QUANTILE,))
    for name in output.measures:
        for key in output.gradients:
            measure, words = MEASURES[name], key if key in custom else KEYS[key].long_name
            attrs = {"long_name": f"derivative of {measure.long_name} in {words}"}
            if key not in custom:
                attrs["units"] = cf_units(measure.dimension, time_unit, per=KEYS[key].dimension)
            variables[gradient_name(name, key)] = Variable(real, attrs)
    for name, dtype in (("error_estimate", real), ("status", np.dtype(np.int8))):
        variables[name] = Variable(dtype, variable_attributes(name, time_unit))
    return variables


def settings(time_unit: str, method: str, tolerance: float, rule: str | None) -> dict[str, Any]:
    """The attributes that a result of `sweep` or `evaluate` has beyond those of any result."""
    used = {"time_unit": time_unit, "method": method, "tolerance": tolerance}
    return used | ({RULE: rule} if rule else {})
