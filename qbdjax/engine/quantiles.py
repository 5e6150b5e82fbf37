"""Quantiles of the wait of answered calls.

That wait's distribution function is the service level under the rule "answered", as a function of
``answer_within``. So one root search serves steady centres, days and scenarios of demand.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.day.inputs import DAY_TOLERANCE, day_shape
from qbdjax.core.inputs import center_shape
from qbdjax.core.methods import MIN_TOLERANCE, MIXTURE_TOLERANCE, Method, default_tolerance
from qbdjax.core.parameters import Value
from qbdjax.core.status import Status
from qbdjax.engine.demand.mixture import Results, mix_days, mix_points

WAIT_QUANTILE = "wait_quantile"
MEASURES_NEEDED = ("service_level", "asa")
_MOST_STEPS = 60
_ENDLESS = 1e6  # handle times

# Takes thresholds, of which NaN ones are no longer needed, and a factor on its tolerances. Gives
# the `MEASURES_NEEDED` under the rule "answered", with ``status`` and ``error_estimate``.
Solve = Callable[[np.ndarray, float], Mapping[str, np.ndarray]]


def find_quantiles(
    solve: Solve, quantiles: Sequence[float], handle_time: np.ndarray, tolerance: Value
) -> Results:
    """``wait_quantile``, with the quantiles last, and the worst ``status`` and ``error_estimate``.

    ``handle_time`` has the shape of the thresholds. The share of answered calls that wait no longer
    than a quantile q is right to ``tolerance``. Above q = 0.9, that tightens with 1 − q.
    """
    at_once = solve(np.zeros(handle_time.shape), 1.0)
    found = [_search(solve, q, at_once, handle_time, tolerance) for q in quantiles]
    waits, errors, statuses = (np.stack(each, axis=-1) for each in zip(*found, strict=True))
    return {
        WAIT_QUANTILE: waits,
        "error_estimate": np.fmax.reduce(errors, axis=-1),
        "status": statuses.max(-1).astype(np.int8),
    }


@np.errstate(all="ignore")
def _search(
    solve: Solve,
    quantile: float,
    at_once: Mapping[str, np.ndarray],
    handle_time: np.ndarray,
    tolerance: Value,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The secant method on the log of the share that waits longer, which is nearly a line.

    A step that leaves the bracket, or does not shrink, gives way to bisection.
    """

    def excess(share: np.ndarray) -> np.ndarray:
        return np.log((1 - share) / (1 - quantile))

    tighter = min(1.0, 10 * (1 - quantile))
    share, mean, error = (at_once[name] for name in (*MEASURES_NEEDED, "error_estimate"))
    # The mean wait may have no bound where a quantile has one.
    is_endless = (at_once["status"] == Status.UNSTABLE) & ~np.isnan(share)
    status = np.where(is_endless & (error <= tolerance), Status.OK, at_once["status"])
    status = np.where(is_endless & (error > tolerance), Status.INACCURATE, status)
    has_value = is_endless | ~np.isnan(mean)
    pending = has_value & (share < quantile)
    wait = np.where(has_value, 0.0, np.nan)

    low, high = np.zeros(wait.shape), np.full(wait.shape, np.inf)
    last, steps = excess(share), [high, high]
    trial = np.where(mean > 0, mean / (1 - share), handle_time) * last  # right for Erlang C
    for _ in range(_MOST_STEPS):
        if not pending.any():
            break
        solved = solve(np.where(pending, trial, np.nan), tighter)
        share, now = solved["service_level"], excess(solved["service_level"])
        low, high = np.where(share < quantile, (trial, high), (low, trial))
        miss = np.where(high - low <= 1e-3 * tolerance * tighter * low, 0.0, abs(share - quantile))
        error = np.where(pending, (solved["error_estimate"] + miss) / tighter, error)
        never = pending & (low > _ENDLESS * handle_time)
        status = np.where(pending, np.where(error <= 1.1 * tolerance, 0, Status.INACCURATE), status)
        status, error = np.where(never, Status.UNSTABLE, status), np.where(never, np.nan, error)

        secant = trial - now * (trial - wait) / (now - last)
        wait, last = np.where(pending, np.where(never, np.nan, trial), wait), now
        pending = pending & (miss > tolerance * tighter / 10) & ~never
        shrinks = (abs(secant - trial) < steps[0] / 2) | (high == np.inf)
        is_usable = shrinks & (secant > low) & (secant < np.where(high < np.inf, high, 8 * low))
        trial = np.where(is_usable, secant, np.where(high < np.inf, (low + high) / 2, 8 * low))
        steps = [steps[1], abs(trial - wait)]
    return wait, error, status


def _tolerances(exact: float, mixture: float, factor: float) -> dict[str, Any]:
    given = {"tolerance": exact, "mixture_tolerance": mixture}
    return {name: max(factor * value, MIN_TOLERANCE) for name, value in given.items()}


def point_quantiles(
    center: CallCenter,
    demand_cv: Value,
    quantiles: Sequence[float],
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    mixture_tolerance: float = MIXTURE_TOLERANCE,
    **options: Any,
) -> Results:
    """`find_quantiles` for the points of `mix_points`."""
    center, cv = as_arrays(center, partial(np.asarray, dtype=float)), np.asarray(demand_cv)
    shape = np.broadcast_shapes(center_shape(center), cv.shape)
    exact = tolerance or default_tolerance(method)

    def solve(thresholds: np.ndarray, factor: float) -> Results:
        # A threshold of NaN makes its point invalid, which costs nothing.
        some = dataclasses.replace(center, answer_within=thresholds, service_level_rule="answered")
        tolerances = _tolerances(exact, mixture_tolerance, factor)
        return mix_points(some, cv, method, measures=MEASURES_NEEDED, **tolerances, **options)

    with np.errstate(divide="ignore"):
        handle_time = np.broadcast_to(1 / center.service_rate, shape)
    return find_quantiles(solve, quantiles, handle_time, np.where(cv > 0, mixture_tolerance, exact))


def day_quantiles(
    center: CallCenter,
    interval: Value,
    demand_cv: Value,
    quantiles: Sequence[float],
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    mixture_tolerance: float = MIXTURE_TOLERANCE,
    **options: Any,
) -> Results:
    """`find_quantiles` for each interval of `mix_days`, and as ``overall_`` for each whole day."""
    center, cv = as_arrays(center, partial(np.asarray, dtype=float)), np.asarray(demand_cv)
    shape = np.broadcast_shapes(day_shape(center, np.asarray(interval)), (*cv.shape, 1))
    exact = tolerance or DAY_TOLERANCE

    def solve(thresholds: np.ndarray, factor: float) -> Results:
        # A threshold moves no caller, so one day has one for each interval. A second has the day's.
        both = np.stack(np.broadcast_arrays(thresholds[..., :-1], thresholds[..., -1:]))
        both = np.where(np.isnan(both).all(-1, keepdims=True), np.nan, np.nan_to_num(both))
        some = dataclasses.replace(center, answer_within=both, service_level_rule="answered")
        tolerances = _tolerances(exact, mixture_tolerance, factor)
        solved = mix_days(
            some, interval, cv, method, measures=MEASURES_NEEDED, **tolerances, **options
        )
        return {
            name: np.concatenate([solved[name][0], solved[f"overall_{name}"][1, ..., None]], -1)
            for name in (*MEASURES_NEEDED, "status", "error_estimate")
        }

    with np.errstate(divide="ignore"):
        handle_time = np.broadcast_to(1 / center.service_rate, shape)
    handle_time = np.concatenate([handle_time, handle_time.mean(-1, keepdims=True)], -1)
    tolerances = np.where(cv > 0, mixture_tolerance, exact)[..., None]
    found = find_quantiles(solve, quantiles, handle_time, tolerances)
    parts = {name: np.split(x, [shape[-1]], len(shape) - 1) for name, x in found.items()}
    whole = {f"overall_{name}": x.squeeze(len(shape) - 1) for name, (_, x) in parts.items()}
    return {name: x for name, (x, _) in parts.items()} | whole


def with_quantiles(solved: Results, quantiles: Results) -> Results:
    """The measures and the quantiles together, each status and error being the worse of the two."""
    joined = solved | quantiles
    for name in solved.keys() & quantiles.keys():
        joined[name] = np.asarray(np.fmax(solved[name], quantiles[name]))
    return joined
