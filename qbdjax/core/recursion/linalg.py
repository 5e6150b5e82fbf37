"""Small matrices in bulk, with the batch as the last axis.

A vector has shape (p, batch) and a matrix (p, p, batch), so that every operation is a plain loop
over neighbouring points. LAPACK is avoided: it is slow at these sizes, and concurrent batched calls
can deadlock XLA's thread pool.

XLA on a CPU fuses all that it can, and then fails to vectorise a kernel that pads, or that repeats
another's work. So inside loops, neighbours are read by gathers, and a result that is used many
times is a loop's carry. Unrolling these loops makes them five times slower.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.pytrees import pytree

_PANEL = 16


def shift(x: Array, by: int, axis: int) -> Array:
    """``x`` moved ``by`` places toward the end of ``axis``, filled with zeros."""
    if abs(by) >= x.shape[axis]:
        return jnp.zeros_like(x)
    padding = [(0, 0, 0)] * x.ndim
    padding[axis] = (by, -by, 0)
    return lax.pad(x, jnp.zeros((), x.dtype), padding) if by else x


def from_below(x: Array) -> Array:
    """What each level finds at the one below it: 0 at the bottom. Unlike `shift`, it vectorises."""
    return _moved(x, -1)


def from_above(x: Array) -> Array:
    return _moved(x, 1)


def _moved(x: Array, by: int) -> Array:
    index = jnp.arange(len(x), dtype=jnp.int32) + by
    exists = jnp.expand_dims((index >= 0) & (index < len(x)), range(1, x.ndim))
    return jnp.where(exists, jnp.take(x, index, 0, mode="clip"), 0.0)


def pick(x: Array, index: Array, axis: int = 0) -> Array:
    """``x[index]`` along ``axis``, with no checks on the index."""
    return lax.dynamic_index_in_dim(x, index, axis, keepdims=False, allow_negative_indices=False)


def put(x: Array, index: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(x, value, index, 0, allow_negative_indices=False)


def total(terms: list[Array]) -> Array:
    return sum(terms[1:], terms[0])


def over_levels(x: Array) -> Array:
    """The sum along the first axis, as a product: XLA's own reduction does not vectorise there."""
    return jnp.tensordot(jnp.ones(len(x)), x, 1)


def vecmat(x: Array, matrix: Array) -> Array:
    """The row vector ``x`` times the leading rows of ``matrix``."""
    if len(x) > 2 * _PANEL:
        return jnp.einsum("nt,nmt->mt", x, matrix[: len(x)])
    return total([x[n][None] * matrix[n] for n in range(len(x))])


def matmul(a: Array, b: Array) -> Array:
    if a.shape[1] >= _PANEL:
        return jnp.einsum("nkt,kmt->nmt", a, b)
    return total([a[:, k, None] * b[None, k] for k in range(a.shape[1])])


def inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination without pivoting, which the generators' blocks do not need."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    if size > 2 * _PANEL:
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


@pytree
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

    def transposed(self) -> "Banded":
        """The transpose, with zeros for the entries that fall outside."""
        return Banded({-o: shift(d, o, 0) for o, d in self.diagonals.items()})

    def without_first_row(self) -> "Banded":
        return Banded({o: d.at[0].set(0.0) for o, d in self.diagonals.items()})

    def times(self, x: Array, axis: int = 0) -> Array:
        """This matrix, which came from `transposed`, times the vectors along ``axis`` of ``x``."""
        index = jnp.arange(x.shape[axis], dtype=jnp.int32)
        others = tuple(n for n in range(x.ndim - 1) if n != axis)
        parts = [
            jnp.expand_dims(d, others) * (jnp.take(x, index + o, axis, mode="clip") if o else x)
            for o, d in self.diagonals.items()
        ]
        return total(parts) if parts else jnp.zeros_like(x)

    def dense(self) -> Array:
        size = len(next(iter(self.diagonals.values())))
        offset = (jnp.arange(size)[None] - jnp.arange(size)[:, None])[:, :, None]
        return total([jnp.where(offset == o, d[:, None], 0.0) for o, d in self.diagonals.items()])
