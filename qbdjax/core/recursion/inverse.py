"""Inverses of small matrices in bulk, with the batch as the last axis.

LAPACK is avoided: it is slow at these sizes, and concurrent batched calls can deadlock XLA's thread
pool. Unrolled, these loops are five times slower on a CPU, and save a GPU most of its launches.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.recursion.linalg import PANEL, matmul, pick


def inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, which the generators' blocks do not need."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    if size > 2 * PANEL:
        return _inverse_by_panels(matrix, inverse)
    if size >= 10 and size % 2 == 0:
        return _inverse_by_pairs(matrix)
    index = jnp.arange(size, dtype=jnp.int32)

    def eliminate(k: Array, m: Array) -> Array:
        at_k, row = (index == k)[:, None], pick(m, k)
        row = jnp.where(at_k, 1.0, row) * (1 / pick(row, k))[None]
        rest = jnp.where(at_k[None], 0.0, m) - pick(m, k, 1)[:, None] * row[None]
        return jnp.where(at_k[:, None], row[None], rest)

    return lax.fori_loop(jnp.int32(0), jnp.int32(size), eliminate, matrix)


def unrolled_inverse(matrix: Array) -> Array:
    """`inverse` for a GPU. A pair of pivots takes two launches, and one pass through memory."""
    size = len(matrix)
    if size > 2 * PANEL:
        return _inverse_by_panels(matrix, unrolled_inverse)
    index = jnp.arange(size, dtype=jnp.int32)
    row, column = index[:, None, None], index[None, :, None]

    def lines(m: Array, k: Array, pivots: tuple[Array, ...]) -> tuple[Array, Array]:
        """Column k and row k, with −1 and 1 where they cross, and 0 at the other pivot."""
        left = jnp.where(_among(row, pivots), -1.0 * (row == k), pick(m, k, 1)[:, None])
        return left, jnp.where(_among(column, pivots), 1.0 * (column == k), pick(m, k)[None])

    def rest(m: Array, pivots: tuple[Array, ...]) -> Array:
        return jnp.where(_among(row, pivots) | _among(column, pivots), 0.0, m)

    def eliminate(pair: Array, m: Array) -> Array:
        pivots = 2 * pair, 2 * pair + 1
        (left, upper), (right, lower) = (lines(m, k, pivots) for k in pivots)
        # As wide as a row, or XLA would give each quotient of two of them a launch.
        corner = [pick(pick(m, j), k)[None, None] for j in pivots for k in pivots]
        a, b, c, d = (jnp.broadcast_to(x, upper.shape) for x in corner)
        lower = (lower - c * upper / a) / (d - c * b / a)
        return rest(m, pivots) - left * ((upper - b * lower) / a) - right * lower

    if size > 1:
        matrix = lax.fori_loop(np.int32(0), np.int32(size // 2), eliminate, matrix, unroll=True)
    if size % 2 == 0:
        return matrix
    left, upper = lines(matrix, index[-1], (index[-1],))
    return rest(matrix, (index[-1],)) - left * upper / matrix[-1:, -1:]


def _among(index: Array, pivots: tuple[Array, ...]) -> Array:
    return (index >= pivots[0]) & (index <= pivots[-1])


def _inverse_by_pairs(matrix: Array) -> Array:
    """Two pivots to a pass, in place: half the traffic once a tile outgrows the first cache."""
    index = jnp.arange(len(matrix), dtype=jnp.int32)

    def factors(k: Array, m: Array) -> tuple[Array, ...]:
        upper, lower = pick(m, k), pick(m, k + 1)
        a, b, c, d = (pick(row, at)[None] for row in (upper, lower) for at in (k, k + 1))
        first, second = ((index == at).astype(float)[:, None] for at in (k, k + 1))
        keep = 1 - first - second
        upper, lower, determinant = upper * keep + first, lower * keep + second, a * d - b * c
        rows = (d * upper - b * lower) / determinant, (a * lower - c * upper) / determinant
        return *rows, pick(m, k, 1) * keep - first, pick(m, k + 1, 1) * keep - second, keep

    def eliminate(state: tuple) -> tuple:
        k, m, (upper, lower, left, right, keep) = state
        m = (
            m * (keep[None] * keep[:, None])
            - left[:, None] * upper[None]
            - right[:, None] * lower[None]
        )
        return k + 2, m, factors(k + 2, m)

    start = (jnp.int32(0), matrix, factors(jnp.int32(0), matrix))
    return lax.while_loop(lambda state: state[0] < len(matrix), eliminate, start)[1]


def _inverse_by_panels(matrix: Array, invert: Callable[[Array], Array]) -> Array:
    """The same elimination with blocks for numbers, so that matrix products do the work."""
    size, _, batch = matrix.shape
    padded = -(-size // PANEL) * PANEL
    m = jnp.broadcast_to(jnp.eye(padded)[:, :, None], (padded, padded, batch))
    unit = m[:PANEL, :PANEL]

    def eliminate(panel: Array, m: Array) -> Array:
        k = panel * PANEL
        rows = lax.dynamic_slice_in_dim(m, k, PANEL, 0)
        columns = lax.dynamic_slice_in_dim(m, k, PANEL, 1)
        pivot = invert(lax.dynamic_slice_in_dim(rows, k, PANEL, 1))
        rows = matmul(pivot, lax.dynamic_update_slice_in_dim(rows, unit, k, 1))
        m = lax.dynamic_update_slice_in_dim(m, jnp.zeros_like(columns), k, 1)
        return lax.dynamic_update_slice_in_dim(m - matmul(columns, rows), rows, k, 0)

    return lax.fori_loop(0, padded // PANEL, eliminate, m.at[:size, :size].set(matrix))[
        :size, :size
    ]
