"""The joint distribution π(i, j) of the callers present and the callers in the orbit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.blocks.bases import Weight, mode_scales
from qbdjax.core.blocks.levels import Levels
from qbdjax.core.blocks.paper_tail import tail_rates
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method, Paper, Spectral, Truncated, default_tolerance
from qbdjax.core.solve import classify
from qbdjax.core.stages import by_state, level_numbers
from qbdjax.core.steady.sizes import Sizes, flat_points, sanitised, static_sizes, window_and_table
from qbdjax.core.steady.solver import regular, solve_rows
from qbdjax.errors import InputError

_TRACED_ORBIT = 255
_PAPER_TAIL = 32
_MOST_ORBIT = 1_000_000


class Distribution(NamedTuple):
    """``probability[..., n, j]`` is π(i, j) for the level i = ``levels[..., n]``.

    ``outside`` is the mass that the array leaves out. No probability should be off by more than
    ``error_estimate``, and ``status`` holds that against the tolerance.
    """

    probability: Array
    levels: Array
    outside: Array
    status: Array
    error_estimate: Array


class _Rows(NamedTuple):
    """A solve, with the points along the last axis."""

    rows: Array
    weight: Weight | None
    levels: Levels
    tail: tuple[Array, Array, Array]
    error: Array
    valid: Array
    unstable: Array


@jax.jit(static_argnames=("method", "sizes"))
def _rows(center: CallCenter, *, method: Method, sizes: Sizes) -> _Rows:
    center, valid = sanitised(center)
    solved, blocks, rows = solve_rows(
        center, *window_and_table(center, sizes), method=method, levels=sizes.levels
    )
    tail = tail_rates(regular(center), blocks.levels)
    error = solved.errors.overall()
    return _Rows(rows, blocks.weight, blocks.levels, tail, error, valid, solved.unstable)


def _mode_shapes(weight: Weight, modes: int, count: int) -> Array:
    """What each mode adds to P(j) for j < ``count``, of shape (modes, count, batch).

    These are the Taylor coefficients of the generating functions in `bases.meixner`, by a Fourier
    transform on a circle whose radius keeps both aliasing and rounding near 1e-14.
    """
    points = 8 * count
    radius = 1e-14 ** (1 / points)
    u = (radius * jnp.exp(2j * jnp.pi * jnp.arange(points, dtype=float) / points) - 1)[:, None]
    mean, theta = weight.mean[None], jnp.maximum(weight.dispersion, 1e-100)[None]
    log_scales = jnp.log(mode_scales(modes, *weight))
    log_norms = (jnp.cumsum(log_scales, 0) - log_scales)[:, None]
    log_gap = jnp.log1p(-theta * u)
    n = jnp.arange(modes, dtype=float)[:, None, None]
    values = jnp.exp((-mean / theta * log_gap)[None] + n * (jnp.log(u) - log_gap)[None] + log_norms)
    damping = points * radius ** jnp.arange(count, dtype=float)
    return jnp.fft.fft(values, axis=1).real[:, :count] / damping[None, :, None]


def _counted(found: _Rows, method: Method, count: int) -> Array:
    states = by_state(found.rows)
    size = states.shape[1]
    j = jnp.arange(size, max(count, size), dtype=float)[:, None]
    a, b, c = (rate[None] for rate in found.tail)
    ratios = a / (b + j * c) if isinstance(method, Paper) else jnp.zeros_like(j * a)
    corner = jnp.where(found.levels.is_top, states[:, -1], 0.0)
    return jnp.concatenate([states, corner[:, None] * jnp.cumprod(ratios, 0)[None]], 1)[:, :count]


@jax.jit(static_argnames=("method", "count"))
def _expand(found: _Rows, tolerance: Array, *, method: Method, count: int) -> Distribution:
    if found.weight is None:
        probability = _counted(found, method, count)
        last = jnp.abs(found.rows[:, -1]).max(0) * (found.rows.shape[1] > 1)
    else:
        shapes = _mode_shapes(found.weight, found.rows.shape[1], count)
        probability = jnp.einsum("int,njt->ijt", found.rows, shapes)
        # Single probabilities converge more slowly than the measures: add the last modes' part.
        sizes = jnp.abs(found.rows).max(0) * jnp.abs(shapes).max(1)
        last = 2 * sizes[max(len(sizes) - 2, 1) :].sum(0)
    probability = jnp.moveaxis(probability, -1, 0)
    probability += lax.stop_gradient(probability.clip(0, 1) - probability)
    error = lax.stop_gradient(jnp.maximum(found.error, last))
    status, blank = classify(found.valid, found.unstable, error <= tolerance)
    outside = jnp.maximum(1 - probability.sum((1, 2)), 0)
    levels = level_numbers(found.levels.number.T)
    return Distribution(blank(probability), levels, blank(outside), status, blank(error))


def _enough_orbit(found: _Rows, method: Method) -> int:
    if isinstance(method, Truncated | Paper):
        return method.orbit_limit + (_PAPER_TAIL if isinstance(method, Paper) else 0)
    assert found.weight is not None
    mean, dispersion = found.weight
    reach = mean + 10 * jnp.sqrt(mean * (1 + dispersion)) + 30 * dispersion + 20
    reach = jnp.where(found.valid & ~found.unstable, jnp.nan_to_num(reach), 0).max(initial=0)
    return _TRACED_ORBIT if isinstance(reach, jax.core.Tracer) else min(int(reach), _MOST_ORBIT)


def distribution(
    center: CallCenter,
    method: Method | None = None,
    *,
    levels: int | None = None,
    max_orbit: int | None = None,
    tolerance: float | None = None,
) -> Distribution:
    """π(i, j) for j = 0, ..., ``max_orbit``. The other arguments are those of `solve`.

    ``max_orbit`` is static. By default it covers the orbit, or is 255 for a traced spectral one.
    """
    if max_orbit is not None and not 0 <= max_orbit <= _MOST_ORBIT:
        raise InputError(f"max_orbit must be from 0 to {_MOST_ORBIT:,}, not {max_orbit}.")
    points, shape = flat_points(center)
    method = method or Spectral()
    sizes = static_sizes(center, levels, lumps=False)
    found = _rows(points, method=method, sizes=sizes)
    count = 1 + (_enough_orbit(found, method) if max_orbit is None else max_orbit)
    tolerance = default_tolerance(method) if tolerance is None else tolerance
    result = _expand(found, tolerance, method=method, count=count)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), result)
