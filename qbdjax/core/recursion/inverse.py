"""Inverses of small matrices in bulk, with the batch as the last axis.

LAPACK is avoided: it is slow at these sizes, and concurrent batched calls can deadlock XLA's thread
pool. Unrolling these loops makes them five times slower.
"""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.recursion.linalg import PANEL, matmul, pick


def inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, which the generators' blocks do not need."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    if size > 2 * PANEL:
        return _inverse_by_panels(matrix)
    if size >= 10 and size % 2 == 0:
        return _inverse_by_pairs(matrix)
    index = jnp.arange(size, dtype=jnp.int32)

    def eliminate(k: Array, m: Array) -> Array:
        at_k, row = (index == k)[:, None], pick(m, k)
        row = jnp.where(at_k, 1.0, row) * (1 / pick(row, k))[None]
        rest = jnp.where(at_k[None], 0.0, m) - pick(m, k, 1)[:, None] * row[None]
        return jnp.where(at_k[:, None], row[None], rest)

    return lax.fori_loop(jnp.int32(0), jnp.int32(size), eliminate, matrix)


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


def _inverse_by_panels(matrix: Array) -> Array:
    """The same elimination with blocks for numbers, so that matrix products do the work."""
    size, _, batch = matrix.shape
    padded = -(-size // PANEL) * PANEL
    m = jnp.broadcast_to(jnp.eye(padded)[:, :, None], (padded, padded, batch))
    unit = m[:PANEL, :PANEL]

    def eliminate(panel: Array, m: Array) -> Array:
        k = panel * PANEL
        rows = lax.dynamic_slice_in_dim(m, k, PANEL, 0)
        columns = lax.dynamic_slice_in_dim(m, k, PANEL, 1)
        pivot = inverse(lax.dynamic_slice_in_dim(rows, k, PANEL, 1))
        rows = matmul(pivot, lax.dynamic_update_slice_in_dim(rows, unit, k, 1))
        m = lax.dynamic_update_slice_in_dim(m, jnp.zeros_like(columns), k, 1)
        return lax.dynamic_update_slice_in_dim(m - matmul(columns, rows), rows, k, 0)

    return lax.fori_loop(0, padded // PANEL, eliminate, m.at[:size, :size].set(matrix))[
        :size, :size
    ]
