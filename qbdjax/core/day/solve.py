"""The pure solver of a changing day: pytrees in and out, for jit, vmap and grad."""

import dataclasses
import math
import numbers
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.center import CallCenter, as_arrays, uses_orbit
from qbdjax.core.day.flows import WHOLE_DAY_ONLY, Flows, measures_of
from qbdjax.core.day.inputs import (
    DAY_TOLERANCE,
    MAX_LEVELS,
    day_distance,
    day_shape,
    error_of_gaps,
    is_valid_interval,
)
from qbdjax.core.day.integration import run_day
from qbdjax.core.day.orbit import FEWEST, Orbit, fewer
from qbdjax.core.day.rates import Waits
from qbdjax.core.day.state import OVERFLOW, Truncation, empty_state
from qbdjax.core.inputs import as_float, flatten_center
from qbdjax.core.measures import Measures
from qbdjax.core.methods import Method, Spectral
from qbdjax.core.parameters import Value, parameters_of
from qbdjax.core.patience import Infinite
from qbdjax.core.quadrature.tables import COLUMNS, wait_table
from qbdjax.core.solve import Solution, classify
from qbdjax.core.steady.tiles import map_tiles
from qbdjax.errors import InputError

_DEGREES = (20, 16)  # of the solve, and of the coarser one that checks it
_TILE = 16


class _Sizes(NamedTuple):
    levels: int
    places: int
    most_leaving: int
    steps: int


def _largest(function: Value, *fields: Value) -> float | None:
    """The largest value of a function of some fields, if they are known before run time."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(fields)):
        return None
    with np.errstate(all="ignore"):
        values = function(*(np.atleast_1d(np.asarray(x, dtype=float)) for x in fields))
    return float(np.max(values, initial=0, where=~np.isnan(values)))


def _sizes(center: CallCenter, levels: int | None, steps: int) -> _Sizes:
    for name, size, least in (("steps", steps, 1), ("levels", 2 if levels is None else levels, 2)):
        whole = isinstance(size, numbers.Integral) and not isinstance(size, bool)
        if not whole or not least <= size <= MAX_LEVELS:
            raise InputError(
                f"{name} must be a whole number from {least} to {MAX_LEVELS:,}, not {size!r}."
            )
    capacity = math.inf if center.capacity is None else center.capacity
    extra = 0 if _largest(lambda s: s % 1, center.agents) == 0 else OVERFLOW
    top = _largest(lambda k: np.ceil(k) + extra, capacity)
    if top is not None and top < (levels or MAX_LEVELS):
        levels = max(int(top) + 1, 2)
    elif levels is None:
        levels = 256 + int(min(_largest(np.ceil, center.agents) or 0, MAX_LEVELS - 256))
    room = _largest(lambda k, s: np.ceil(k - s) + extra, capacity, center.agents)
    fall = _largest(lambda s: np.ceil(s[..., :-1] - s[..., 1:]), center.agents)
    return _Sizes(
        levels,
        levels if room is None else int(min(room + 1, levels)),
        levels if fall is None else int(min(fall, MAX_LEVELS)),
        steps,
    )


def _solve_tile(
    center: CallCenter, length: Array, orbit: Orbit, sizes: _Sizes
) -> tuple[Measures, Array]:
    """Valid days, whose arrays have the shape (days, intervals)."""
    days, intervals = length.shape
    flat = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:]), center)
    closed = flat.agents == 0
    zeta = jnp.where(closed, 1.0, flat.agents) * flat.service_rate
    table = wait_table(
        flat.patience, zeta, flat.answer_within, jnp.zeros_like(zeta), sizes.places, closed=closed
    )
    columns = jnp.stack(table[:COLUMNS]).reshape(COLUMNS, -1)
    starts = sizes.places * jnp.arange(len(zeta)).reshape(intervals, days)
    flat = dataclasses.replace(flat, patience=Infinite())
    given = jax.tree.map(lambda x: x.reshape(intervals, days), flat), length.T, columns

    def solved(given: tuple, orbit: Orbit, degree: int) -> tuple[Measures, Truncation]:
        center, length, columns = given
        state = empty_state(orbit, sizes.levels, days)
        waits = Waits(columns, starts, sizes.places)
        found = run_day(
            state, center, length, waits, orbit, degree, sizes.steps, sizes.most_leaving
        )
        flows: Flows = jax.tree.map(jnp.ravel, found[1])
        blank = dict.fromkeys(WHOLE_DAY_ONLY, jnp.full(days * intervals, jnp.nan))
        return measures_of(flat, flows)._replace(**blank), found[2]

    measures, truncation = solved(given, orbit, _DEGREES[0])
    coarse, _ = solved(
        lax.stop_gradient(given), orbit._replace(size=fewer(orbit.size)), _DEGREES[1]
    )
    gap = day_distance(flat.service_rate, coarse, measures)
    if orbit.size < FEWEST:
        gap = jnp.where(uses_orbit(flat), jnp.inf, gap)
    gap, table_error = gap.reshape(intervals, days), table.error_estimate.reshape(intervals, days)
    # Nothing holds fixed steps to a safe length, so the two solves can share part of their error.
    error = (
        2 * error_of_gaps(gap)
        + truncation.levels
        + truncation.places
        + 10 * lax.cummax(table_error)
    )
    error = jnp.where(
        jnp.isfinite(measures.mean_orbit.reshape(error.shape) + error), error, jnp.inf
    )
    return jax.tree.map(
        lambda x: x.reshape(intervals, days).T, (measures, lax.stop_gradient(error))
    )


@jax.jit(static_argnames=("orbit", "sizes"))
def _solve(
    center: CallCenter, length: Array, tolerance: Array, *, orbit: Orbit, sizes: _Sizes
) -> Solution:
    days, intervals = length.shape
    valid = is_valid_interval(center, length.ravel()).reshape(days, intervals).all(1)
    center = jax.tree.map(lambda x: x.reshape(days, intervals, *x.shape[1:]), center)
    safe = {
        name: jnp.where(valid[:, None], getattr(center, name), float(not name.endswith("_prob")))
        for name in parameters_of(center)
    }
    measures, error = map_tiles(
        lambda *tile: _solve_tile(*tile, orbit, sizes),  # type: ignore[call-arg]
        _TILE,
        dataclasses.replace(center, **safe),
        jnp.where(valid[:, None], length, 1.0),
        floats=(sizes.levels * (orbit.size + 8) ** 2 + 8 * intervals * sizes.places),
    )
    valid = jnp.repeat(valid, intervals)
    status, blank = classify(valid, jnp.zeros_like(valid), error.ravel() <= tolerance)
    return Solution(
        jax.tree.map(lambda x: blank(x.ravel()), measures), status, blank(error.ravel())
    )


def solve_day(
    center: CallCenter,
    interval: Value,
    method: Method | None = None,
    *,
    steps: int = 4,
    levels: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Solve a centre through a changing day, from empty, with ``Spectral(modes=12)`` by default.

    The last axis of the centre's fields is the interval, and any axes before it are a batch of
    days. ``interval`` is the length of the intervals, one for all or one for each. There may be no
    agents in an interval. Each measure is taken over its interval, and is NaN where it has no
    meaning: ``unresolved_fraction`` always, and the shares and waits of a closed interval.

    Each interval takes ``steps`` equal steps, on a window of ``levels`` levels that follows the
    mass. No measure should be off by more than ``error_estimate``·(|value| + 1), with times in
    units of the mean service time. The status is ``inaccurate`` where that exceeds ``tolerance``
    (1e-5): give more steps, modes or levels. One invalid interval makes its whole day ``invalid``.
    """
    orbit = Orbit.of(method or Spectral())
    arrays, length = as_arrays(center, as_float), as_float(interval)
    shape = day_shape(arrays, length)
    solution = _solve(
        flatten_center(arrays, shape),
        jnp.broadcast_to(length, shape).reshape(-1, shape[-1]),
        DAY_TOLERANCE if tolerance is None else tolerance,
        orbit=orbit,
        sizes=_sizes(center, levels, steps),
    )
    return jax.tree.map(lambda x: x.reshape(shape), solution)
