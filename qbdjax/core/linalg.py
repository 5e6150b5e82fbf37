"""Small matrices in bulk, with the batch as the last axis.

A vector has shape (p, batch) and a matrix (p, p, batch), so that every operation is a plain loop
over neighbouring points. LAPACK is avoided: it is slow at these sizes, and concurrent batched calls
can deadlock XLA's thread pool.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

_PANEL = 16


def shift(x: Array, by: int, axis: int) -> Array:
    """``x`` moved ``by`` places toward the end of ``axis``, filled with zeros."""
    if abs(by) >= x.shape[axis]:
        return jnp.zeros_like(x)
    padding = [(0, 0, 0)] * x.ndim
    padding[axis] = (by, -by, 0)
    return lax.pad(x, jnp.zeros((), x.dtype), padding) if by else x


def total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def vecmat(x: Array, matrix: Array) -> Array:
    """The row vector ``x`` times ``matrix``."""
    if len(x) > 2 * _PANEL:
        return jnp.einsum("nt,nmt->mt", x, matrix)
    return total([x[n][None] * matrix[n] for n in range(len(x))])


def matmul(a: Array, b: Array) -> Array:
    if a.shape[1] >= _PANEL:
        return jnp.einsum("nkt,kmt->nmt", a, b)
    return total([a[:, k, None] * b[None, k] for k in range(a.shape[1])])


def inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, which the generators' blocks do not need."""
    size = len(matrix)
    if size > 2 * _PANEL:
        return _inverse_by_panels(matrix)
    index = jnp.arange(size)

    def eliminate(k: Array, m: Array) -> Array:
        at_k = (index == k)[:, None]
        row = lax.dynamic_index_in_dim(m, k, 0, keepdims=False)
        column = lax.dynamic_index_in_dim(m, k, 1)
        row = jnp.where(at_k, 1.0, row) * (1 / lax.dynamic_index_in_dim(row, k, 0))
        rest = jnp.where(at_k[None], 0.0, m) - column * row[None]
        return jnp.where(at_k[:, None], row[None], rest)

    return lax.fori_loop(0, size, eliminate, matrix)


def _inverse_by_panels(matrix: Array) -> Array:
    """The same elimination with blocks for numbers, so that matrix products do the work."""
    size, _, batch = matrix.shape
    padded = -(-size // _PANEL) * _PANEL
    m = jnp.broadcast_to(jnp.eye(padded)[:, :, None], (padded, padded, batch))
    unit = m[:_PANEL, :_PANEL]

    def eliminate(panel: Array, m: Array) -> Array:
        k = panel * _PANEL
        rows = lax.dynamic_slice_in_dim(m, k, _PANEL, 0)
        columns = lax.dynamic_slice_in_dim(m, k, _PANEL, 1)
        pivot = inverse(lax.dynamic_slice_in_dim(rows, k, _PANEL, 1))
        rows = matmul(pivot, lax.dynamic_update_slice_in_dim(rows, unit, k, 1))
        m = lax.dynamic_update_slice_in_dim(m, jnp.zeros_like(columns), k, 1)
        return lax.dynamic_update_slice_in_dim(m - matmul(columns, rows), rows, k, 0)

    return lax.fori_loop(0, padded // _PANEL, eliminate, m.at[:size, :size].set(matrix))[
        :size, :size
    ]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Banded:
    """A batch of banded matrices: ``diagonals[o][n]`` is the entry (n, n + o).

    Entries that would fall outside the matrix are ignored.
    """

    diagonals: dict[int, Array]

    def __add__(self, other: "Banded") -> "Banded":
        both = {
            o: d + other.diagonals[o] for o, d in self.diagonals.items() if o in other.diagonals
        }
        return Banded(self.diagonals | other.diagonals | both)

    def __sub__(self, other: "Banded") -> "Banded":
        return self + Banded({o: -d for o, d in other.diagonals.items()})

    def __mul__(self, factor: Array) -> "Banded":
        """Each matrix of the batch times its own number."""
        return Banded({o: d * factor[None] for o, d in self.diagonals.items()})

    def __matmul__(self, other: "Banded") -> "Banded":
        product = Banded({})
        for o, d in self.diagonals.items():
            product += Banded({o + q: d * shift(e, -o, 0) for q, e in other.diagonals.items()})
        return product

    def after(self, rows: Array) -> Array:
        """``rows`` times this matrix, for row vectors of shape (..., p, batch)."""
        lead = tuple(range(rows.ndim - 2))
        return total(
            [shift(rows * jnp.expand_dims(d, lead), o, -2) for o, d in self.diagonals.items()]
        )

    def before(self, matrix: Array) -> Array:
        """This matrix times ``matrix``."""
        return total([d[:, None] * shift(matrix, -o, 0) for o, d in self.diagonals.items()])

    def dense(self) -> Array:
        size = len(next(iter(self.diagonals.values())))
        offset = (jnp.arange(size)[None] - jnp.arange(size)[:, None])[:, :, None]
        return total([jnp.where(offset == o, d[:, None], 0.0) for o, d in self.diagonals.items()])
