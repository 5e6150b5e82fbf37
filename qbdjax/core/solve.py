"""The pure solver: pytrees in and out, for jit, vmap and grad."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.center import CallCenter
from qbdjax.core.measures import Measures
from qbdjax.core.methods import Method, Spectral, default_tolerance
from qbdjax.core.status import Status
from qbdjax.core.steady.sizes import Sizes, flat_points, sanitised, static_sizes, window_and_table
from qbdjax.core.steady.solver import solve_window


class Solution(NamedTuple):
    """The measures by name, the `Status` of each point, and an estimate of its error.

    No measure should be off by more than ``error_estimate``·(|value| + 1e-4), with times in units
    of the mean service time.
    """

    measures: Measures
    status: Array
    error_estimate: Array


def classify(
    valid: Array, unstable: Array, within: Array
) -> tuple[Array, Callable[[Array], Array]]:
    """Each point's status, and a function that puts NaN where a point has no values."""
    status = jnp.select(
        [~valid, unstable, within],
        [Status.INVALID.value, Status.UNSTABLE.value, Status.OK.value],
        Status.INACCURATE.value,
    )

    def blank(x: Array) -> Array:
        return jnp.where(jnp.expand_dims(~valid | unstable, range(1, x.ndim)), jnp.nan, x)

    return status.astype(jnp.int8), blank


@jax.jit(static_argnames=("method", "sizes"))
def _solve(center: CallCenter, tolerance: Array, *, method: Method, sizes: Sizes) -> Solution:
    # Two stages. The wait table does not depend on the arrival rate, the retrial rate or the three
    # probabilities, so on a fixed window one table serves many calls of `solve_window`.
    center, valid = sanitised(center)
    window, table = window_and_table(center, sizes)
    measures, errors, unstable, *_ = solve_window(center, window, table, method, sizes.levels)
    status, blank = classify(valid, unstable, errors.overall() <= tolerance)
    return Solution(jax.tree.map(blank, measures), status, blank(errors.overall()))


def solve(
    center: CallCenter,
    method: Method | None = None,
    *,
    levels: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """Solve a centre with a fixed ``method`` (by default ``Spectral(modes=12)``).

    The centre's fields may be arrays: they broadcast, and this is faster than ``jax.vmap``.

    ``levels`` is the static number of levels kept. By default it is all of them when the capacity
    is concrete, and a few hundred when it is traced. With fewer levels than the centre has, they
    are placed where the mass is. The status is ``inaccurate`` if the levels or the method are too
    few for ``tolerance``; nothing is raised on account of a parameter's value.
    """
    points, shape = flat_points(center)
    method = method or Spectral()
    tolerance = default_tolerance(method) if tolerance is None else tolerance
    sizes = static_sizes(center, levels)
    solution = _solve(points, tolerance, method=method, sizes=sizes)
    return jax.tree.map(lambda x: x.reshape(shape), solution)
