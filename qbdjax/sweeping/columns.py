"""Solve points that are given as columns, under the keys that users write."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qbdjax.config.keys import (
    BALK_PROB,
    DAY_KEYS,
    MODEL_KEYS,
    NAMED_KEYS,
    PATIENCE_PREFIX,
    RATE_OF_TIME,
    SIZE_KEYS,
)
from qbdjax.config.parameters import Output, Parameters
from qbdjax.core.center import CallCenter
from qbdjax.core.custom_patience import CustomPatience
from qbdjax.core.methods import Method
from qbdjax.engine.demand.mixture import mix_points
from qbdjax.engine.quantiles import point_quantiles, with_quantiles
from qbdjax.engine.steady.points import gradient_name
from qbdjax.sweeping.day.solving import day_measures, solve_day_columns

Columns = dict[str, np.ndarray]
# Points that differ in one of these are solved by different programs.
CHOICE_KEYS = (*NAMED_KEYS, *SIZE_KEYS)


def solve_center(
    center: CallCenter,
    demand_cv: np.ndarray,
    method: Method | None,
    output: Output,
    advance: Callable[[int], object] = lambda _: None,
    **options: Any,
) -> Columns:
    """The ``output`` of `mix_points`. Gradients may be in ``service_time`` or ``retrial_time``."""
    measures, gradients = output.measures, output.gradients
    fields = tuple(dict.fromkeys(_field_of(key, center) for key in gradients))
    solved = mix_points(
        center, demand_cv, method, measures=measures, gradients=fields, advance=advance, **options
    )
    values = {name: solved[name] for name in (*measures, "error_estimate", "status")}
    for key in gradients:
        field = _field_of(key, center)
        for measure in measures:
            slope = solved[gradient_name(measure, field)]
            if key in RATE_OF_TIME:  # rate = 1/time, so d rate/d time = -rate²
                slope = -slope * np.square(getattr(center, field), dtype=float)
            values[gradient_name(measure, key)] = slope
    if not (quantiles := output.wait_quantiles):
        return values
    options["advance"] = lambda _: advance(0)  # which lets the caller stop the work
    return with_quantiles(values, point_quantiles(center, demand_cv, quantiles, method, **options))


def _field_of(key: str, center: CallCenter) -> str:
    """The name by which `solve_points` knows a parameter: its path in the centre."""
    if isinstance(center.patience, CustomPatience) and key not in (*MODEL_KEYS, BALK_PROB):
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
    output, and ``options`` go to `mix_points`. The results of a day are those of `mix_days`.
    """
    day, measures = parameters.day, parameters.output.measures
    names = day_measures(measures) if day else measures
    gradients = parameters.output.gradients if gradients is None else gradients
    options["tolerance"] = parameters.solver.tolerance
    options["mixture_tolerance"] = parameters.solver.stated_tolerance

    def solve(columns: Mapping[str, np.ndarray]) -> Columns:
        choice = {key: int(columns[key].flat[0]) for key in CHOICE_KEYS if key in columns}
        law = choice.get("patience", 0)
        known = (*MODEL_KEYS, *DAY_KEYS, *parameters.laws[law].keys)
        own = [key for key in gradients if key in known]
        method = parameters.solver.build({**parameters.fixed, **choice})
        if BALK_PROB in own:  # a law in which nobody balks has no such field
            columns = {BALK_PROB: parameters.laws[law].fixed.get(BALK_PROB, 0.0), **columns}
        if day:
            solved = solve_day_columns(parameters, day, columns, method, own, **options)
        else:
            point = parameters.center(columns), parameters.demand_cv(columns)
            output = replace(parameters.output, gradients=tuple(own))
            solved = _spread(solve_center(*point, method, output, **options), columns)
        for key in set(gradients) - set(own):  # nothing depends on a parameter that this law lacks
            solved |= {gradient_name(name, key): 0 * solved[name] for name in names}
        return solved

    choices = [columns[key] for key in CHOICE_KEYS if key in columns]
    if all(choice.size == 1 for choice in choices):  # sparse columns let the solver share work
        return solve(columns)
    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    values: Columns = {}
    for rows in _groups([np.broadcast_to(choice, shape).astype(np.intp) for choice in choices]):
        group = {key: np.broadcast_to(column, shape)[rows] for key, column in columns.items()}
        for name, part in solve(group).items():
            values.setdefault(name, np.empty(shape + part.shape[1:], part.dtype))[rows] = part
    return values


def _spread(solved: Columns, columns: Mapping[str, np.ndarray]) -> Columns:
    """With the shape of all the ``columns``, of which a law may use only some."""
    shape, own = np.broadcast_shapes(*map(np.shape, columns.values())), solved["status"].shape
    if own == shape:
        return solved
    return {k: np.broadcast_to(x, shape + x.shape[len(own) :]).copy() for k, x in solved.items()}


def _groups(choices: list[np.ndarray]) -> list[tuple[np.ndarray, ...]]:
    """The indices of each set of points that agree in all ``choices``."""
    codes = np.ravel_multi_index(choices, [choice.max() + 1 for choice in choices])
    return [np.nonzero(codes == code) for code in np.flatnonzero(np.bincount(codes.ravel()))]
