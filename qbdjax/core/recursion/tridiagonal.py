"""A batch of block-tridiagonal matrices M, whose blocks are never stored whole.

Row vectors xᵢ of p numbers, one for each level, give (x·M)ᵢ = xᵢ₋₁Cᵢ₋₁ + xᵢAᵢ + xᵢ₊₁Bᵢ₊₁. Each
block is a sum of a few banded matrices, with a weight for each level. Rows x have the shape
(levels, p, batch).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.recursion.linalg import Banded, from_above, from_below, pick, shift, total


class Term(NamedTuple):
    """A part of the block of level i: ``weights[i]`` times ``matrix``."""

    weights: Array  # (levels, batch)
    matrix: Banded  # with diagonals from −2 to 2
    first_column: Array | None = None  # in place of the matrix's own; rows past its end are 0

    def after(self, x: Array) -> Array:
        """Each row of ``x`` times its level's part."""
        x = x * self.weights[:, None]
        parts = [shift(x * d[None], o, 1) for o, d in self.matrix.diagonals.items()]
        product = total(parts) if parts else jnp.zeros_like(x)
        if self.first_column is None:
            return product
        return _with_first(product, _dot(x, self.first_column))


def _dot(x: Array, column: Array) -> Array:
    """The product of the rows in ``x`` with a column, which may be short."""
    column = jnp.expand_dims(column, range(x.ndim - 2))
    if not 0 < column.shape[-2] <= 2:
        return (x[..., : column.shape[-2], :] * column).sum(-2)
    return total([x[..., n, :] * column[..., n, :] for n in range(column.shape[-2])])


def _with_first(x: Array, first: Array) -> Array:
    is_first = jnp.expand_dims(jnp.arange(x.shape[-2]) == 0, (*range(x.ndim - 2), -1))
    return jnp.where(is_first, first[..., None, :], x)


def lengthened(column: Array, size: int) -> Array:
    return jnp.pad(column, [(0, size - len(column)), (0, 0)])


class Block(NamedTuple):
    """The block of one level: a banded matrix, its transpose, and what its first column adds."""

    matrix: Banded
    transpose: Banded
    column: Array | None

    def dense(self) -> Array:
        dense = self.matrix.dense()
        if self.column is None:
            return dense
        return _with_first(dense, dense[:, 0] + lengthened(self.column, len(dense)))

    def before(self, x: Array) -> Array:
        """The block times a column, or a matrix."""
        product = self.matrix.times(x)
        if self.column is None:
            return product
        return (
            product + jnp.expand_dims(lengthened(self.column, len(x)), range(1, x.ndim - 1)) * x[:1]
        )

    def after(self, x: Array) -> Array:
        """A row, or a matrix, times the block."""
        product = self.transpose.times(x, x.ndim - 2)
        if self.column is None:
            return product
        return product + _with_first(jnp.zeros_like(x), _dot(x, self.column))


def block_at(terms: tuple[Term, ...]) -> Callable[[Array], Block]:
    """The sum of the ``terms``, as a function of the level."""
    transposes = [
        t.matrix.transposed()
        if t.first_column is None
        else t.matrix.transposed().without_first_row()
        for t in terms
    ]
    matrices = [transpose.transposed() for transpose in transposes]
    columns = {n: t.first_column for n, t in enumerate(terms) if t.first_column is not None}
    rows = max(map(len, columns.values()), default=0)
    columns = {n: lengthened(column, rows) for n, column in columns.items() if len(column)}

    def at(i: Array) -> Block:
        weights = [pick(term.weights, i) for term in terms]
        matrix, transpose = (
            sum((m * w for m, w in zip(each, weights, strict=True)), Banded({}))
            for each in (matrices, transposes)
        )
        parts = [column * weights[n][None] for n, column in columns.items()]
        return Block(matrix, transpose, total(parts) if parts else None)

    return at


class Tridiagonal(NamedTuple):
    up: tuple[Term, ...]  # Cᵢ, from level i to i + 1
    local: tuple[Term, ...]  # Aᵢ
    down: tuple[Term, ...]  # Bᵢ, from level i to i − 1
    height: Array  # (batch,), as floats: the levels in use. The rows past them are 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the rows x."""
        levels, batch = self.local[0].weights.shape
        return levels, len(next(iter(self.local[0].matrix.diagonals.values()))), batch

    def after(self, x: Array) -> Array:
        """x·M."""
        inside = jnp.arange(len(x), dtype=float)[:, None, None] < self.height[None, None]
        x = jnp.where(inside, x, 0.0)
        up, local, down = (total([term.after(x) for term in terms]) for terms in self[:3])
        return jnp.where(inside, shift(up, 1, 0) + local + shift(down, -1, 0), 0.0)

    def between(self, x: Array, row: int, column: int) -> Array:
        """What the number ``row`` of each level, given as ``x``, adds to ``column`` of x·M."""

        def flow(terms: tuple[Term, ...]) -> Array:
            pairs = [(t.weights, t.matrix.diagonals.get(column - row)) for t in terms]
            parts = [weights * d[row][None] for weights, d in pairs if d is not None]
            return x * total(parts) if parts else jnp.zeros_like(x)

        return from_below(flow(self.up)) + flow(self.local) + from_above(flow(self.down))


class Factors(NamedTuple):
    """What `factor` finds: the Wᵢ, and the rows that a unit source at the bottom gives.

    Those rows can span more than the range of a float, so level i holds its row divided by
    `HUGE` to the power ``shrinks[i]``.
    """

    inverses: Array  # in the layout of the kernel that made them
    rows: Array
    shrinks: Array


HUGE = 2.0**400
