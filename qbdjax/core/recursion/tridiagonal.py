"""A batch of block-tridiagonal matrices M, whose blocks are never stored whole.

Row vectors xᵢ of p numbers, one for each level, give (x·M)ᵢ = xᵢ₋₁Cᵢ₋₁ + xᵢAᵢ + xᵢ₊₁Bᵢ₊₁. Each
block is a sum of a few banded matrices, with a weight for each level. Rows x have the shape
(levels, p, batch).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.recursion.linalg import (
    Banded,
    from_above,
    from_below,
    shift,
    times_column,
    total,
    with_first,
)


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
        return with_first(product, times_column(x, self.first_column))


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
