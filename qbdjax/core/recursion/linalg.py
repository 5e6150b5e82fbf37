"""Small matrices in bulk, with the batch as the last axis.

A vector has shape (p, batch) and a matrix (p, p, batch), so that every operation is a plain loop
over neighbouring points.

XLA on a CPU fails to vectorise a loop that pads. So where speed matters, neighbours are read by
gathers.
"""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.pytrees import pytree

PANEL = 16  # from this size on, XLA's matrix product is the quickest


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


def times_column(x: Array, column: Array) -> Array:
    """The product of the rows in ``x`` with a column, which may be short."""
    column = jnp.expand_dims(column, range(x.ndim - 2))
    if not 0 < column.shape[-2] <= 2:
        return (x[..., : column.shape[-2], :] * column).sum(-2)
    return total([x[..., n, :] * column[..., n, :] for n in range(column.shape[-2])])


def with_first(x: Array, first: Array) -> Array:
    """The rows in ``x`` with another first number."""
    is_first = jnp.expand_dims(jnp.arange(x.shape[-2]) == 0, (*range(x.ndim - 2), -1))
    return jnp.where(is_first, first[..., None, :], x)


def lengthened(column: Array, size: int) -> Array:
    return jnp.pad(column, [(0, size - len(column)), (0, 0)])


def vecmat(x: Array, matrix: Array) -> Array:
    """The row vector ``x`` times the leading rows of ``matrix``."""
    if len(x) > 2 * PANEL:
        return jnp.einsum("nt,nmt->mt", x, matrix[: len(x)])
    return total([x[n][None] * matrix[n] for n in range(len(x))])


def matmul(a: Array, b: Array) -> Array:
    if a.shape[1] >= PANEL:
        return jnp.einsum("nkt,kmt->nmt", a, b)
    return total([a[:, k, None] * b[None, k] for k in range(a.shape[1])])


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
