"""The block of one level, summed from its terms, and its products. The JAX bodies use it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.recursion.linalg import Banded, lengthened, pick, times_column, total, with_first
from qbdjax.core.recursion.tridiagonal import Term


class Block(NamedTuple):
    """The block of one level: a banded matrix, its transpose, and what its first column adds."""

    matrix: Banded
    transpose: Banded
    column: Array | None

    def dense(self) -> Array:
        dense = self.matrix.dense()
        if self.column is None:
            return dense
        return with_first(dense, dense[:, 0] + lengthened(self.column, len(dense)))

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
        return product + with_first(jnp.zeros_like(x), times_column(x, self.column))


def block_at(terms: tuple[Term, ...]) -> Callable[[Array], Block]:
    """The sum of the ``terms``, as a function of the level."""
    weighted = block_of(terms)
    return lambda i: weighted([pick(term.weights, i) for term in terms])


def block_of(terms: tuple[Term, ...]) -> Callable[[list[Array]], Block]:
    """The same as a function of one level's weights."""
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

    def weighted(weights: list[Array]) -> Block:
        matrix, transpose = (
            sum((m * w for m, w in zip(each, weights, strict=True)), Banded({}))
            for each in (matrices, transposes)
        )
        parts = [column * weights[n][None] for n, column in columns.items()]
        return Block(matrix, transpose, total(parts) if parts else None)

    return weighted
