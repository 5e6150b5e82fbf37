"""Solve days that are given as columns, under the keys that users write."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from qbdjax.config.day import Day
from qbdjax.config.keys import RATE_OF_TIME
from qbdjax.config.parameters import Parameters
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.methods import Method
from qbdjax.engine.demand.mixture import mix_days
from qbdjax.engine.quantiles import day_quantiles, with_quantiles
from qbdjax.engine.steady.points import gradient_name
from qbdjax.results.netcdf import OVERALL


def day_measures(measures: Sequence[str]) -> list[str]:
    """The names that ``measures`` have in the result of a day."""
    by_interval = [name for name in measures if name not in WHOLE_DAY_ONLY]
    return [*by_interval, *(OVERALL + name for name in measures)]


def solve_day_columns(
    parameters: Parameters,
    day: Day,
    columns: Mapping[str, np.ndarray],
    method: Method | None,
    gradients: Sequence[str],
    advance: Callable[[int], object] = lambda _: None,
    **options: Any,
) -> dict[str, np.ndarray]:
    """`mix_days` for one law and one rule. ``advance`` is told of days, not intervals."""
    center, measures = parameters.center(columns), parameters.output.measures
    shape = np.broadcast_shapes(*map(np.shape, columns.values()))
    intervals = 0

    def count(more: int) -> None:
        nonlocal intervals
        intervals += more
        advance(intervals // day.size - (intervals - more) // day.size)

    days = center, np.broadcast_to(day.interval, (*shape, 1)), parameters.demand_cv(columns)
    solved = mix_days(
        *days,
        method,
        measures=measures,
        gradients=tuple(dict.fromkeys(RATE_OF_TIME.get(key, key) for key in gradients)),
        advance=count,
        **options,
    )
    if quantiles := parameters.output.wait_quantiles:
        waits = day_quantiles(*days, quantiles, method, advance=lambda _: advance(0), **options)
        solved = with_quantiles(solved, waits)
    slopes = {}
    for key in gradients:
        field, factor = RATE_OF_TIME.get(key, key), np.ones(())
        if key in RATE_OF_TIME:  # rate = 1/time, and it is the same in every interval
            factor = -np.square(getattr(center, field)[..., 0])
        if key == "demand":  # the solver's factor is on the calls as they are by now
            factor = 1 / np.asarray({**parameters.fixed, **columns}[key])
        for name in day_measures(measures):
            scale = factor if name.startswith(OVERALL) else factor[..., None]
            slopes[gradient_name(name, key)] = scale * solved[gradient_name(name, field)]
    return solved | slopes
