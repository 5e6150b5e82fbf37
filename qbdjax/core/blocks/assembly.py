"""The blocks of the generator, for every method.

The row vectors xᵢ of the levels satisfy xᵢ₋₁C + xᵢAᵢ + xᵢ₊₁Bᵢ₊₁ = 0, where

    C  = λI + λ₁D
    Bᵢ = bᵢI + eᵢU
    Aᵢ = −bᵢI − eᵢK − λI − λ₁J                      below the top
    Aₖ = −bₖI − eₖK + αλ(U − K) + (1−α)λ₁(D − J)    at the top
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks import bases
from qbdjax.core.blocks.bases import Basis, Weight
from qbdjax.core.blocks.levels import Levels
from qbdjax.core.blocks.window import Window
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method, Spectral, Truncated
from qbdjax.core.recursion.inverse import inverse
from qbdjax.core.recursion.linalg import Banded, matmul, total
from qbdjax.core.recursion.tridiagonal import Term, Tridiagonal


class Blocks(NamedTuple):
    """The generator of a flat batch of centres, with the points along the last axis."""

    levels: Levels
    arrival_rate: Array
    retrial_rate: Array
    retries: Array  # α, as it acts at the top of the window
    basis: Basis
    weight: Weight | None  # of a spectral basis

    def orbit_of(self, x: Array) -> Array:
        """E[j] of each row of ``x``."""
        orbit = self.basis.orbit
        if len(orbit) > 8:
            return (x * orbit[None]).sum(1)
        return total([x[:, n] * orbit[n][None] for n in range(len(orbit))])

    def generator(self) -> Tridiagonal:
        """The formulas above. Only the weights have derivatives."""
        identity, by_size, step_up, step_down, can_grow, *_ = self.basis
        b, e, is_open = self.levels.leave, self.levels.rejoin, self.levels.is_open
        lam, rate, alpha = self.arrival_rate[None], self.retrial_rate[None], self.retries[None]
        first, repeated = jnp.where(is_open, lam, 0.0), jnp.where(is_open, rate, 0.0)
        joins = jnp.where(is_open, 0.0, alpha * lam)
        quits = jnp.where(is_open, 0.0, (1 - alpha) * rate)
        return Tridiagonal(
            up=(Term(first, identity), Term(repeated, step_down)),
            local=(
                Term(-b - first, identity),
                Term(-e - joins, can_grow),
                Term(-repeated - quits, by_size),
                Term(joins, step_up),
                Term(quits, step_down),
            ),
            down=(Term(b, identity), Term(e, step_up)),
            height=self.levels.height,
        )

    def balance(self) -> Tridiagonal:
        """The generator with other first columns, so that a unit source gives its steady state.

        That of level i becomes the balance of the flows across the cut below it,
        xᵢ₋₁C·1 = xᵢBᵢ·1, which subtracts nothing and so keeps small probabilities (the idea of
        Grassmann, Taksar and Heyman). At the bottom there is no cut, and x₀·1 = 1 stands in.
        """
        (first, repeated), local, down, height = self.generator()
        orbit, growing = self.basis.orbit, self.basis.growing
        none, b, e = orbit[:0], self.levels.leave, self.levels.rejoin
        mass, is_bottom = jnp.ones_like(orbit[:1]), (jnp.arange(len(b)) == 0)[:, None]
        cut = (Term(jnp.where(is_bottom, 1.0, -b), Banded({}), mass), Term(e, Banded({}), -growing))
        return Tridiagonal(
            (first._replace(first_column=mass), repeated._replace(first_column=orbit)),
            (*(term._replace(first_column=none) for term in local), *cut),
            tuple(term._replace(first_column=none) for term in down),
            height,
        )


def retry_chance(center: CallCenter, window: Window) -> Array:
    """α at the top of the window.

    A window that ends below the capacity treats an arrival at its top as served at once. That
    keeps the exact product form of a centre where nobody is blocked or hangs up.
    """
    return jnp.where(window.high == center.capacity, center.retrial_prob, center.feedback_prob)


def assemble(
    center: CallCenter, method: Method, window: Window, levels: Levels, weight: Weight | None
) -> Blocks:
    """The blocks. A spectral basis needs a ``weight``."""
    if isinstance(method, Spectral):
        assert weight is not None
        basis = bases.meixner(method.modes, *weight)
    else:
        leaves, weight = isinstance(method, Truncated), None
        basis = bases.counting(method.orbit_limit + 1, len(window.low), overflow_leaves=leaves)
    rates = center.arrival_rate, center.retrial_rate, retry_chance(center, window)
    return Blocks(levels, *rates, basis, weight)


def dense_blocks(blocks: Blocks) -> tuple[Array, Array, Array]:
    """C, Aᵢ and Bᵢ as plain matrices, of shapes (batch, p, p) and (batch, levels, p, p).

    A counted orbit is written state by state, and a spectral one in its modes.
    """
    undo = inverse(blocks.basis.identity.dense())

    def plain(term: Term) -> Array:
        matrix = term.matrix.dense()
        matrix = matmul(undo, matrix) if blocks.weight is None else matmul(matrix, undo)
        return term.weights.T[:, :, None, None] * jnp.moveaxis(matrix, -1, 0)[:, None]

    up, local, down = (total(list(map(plain, terms))) for terms in blocks.generator()[:3])
    return up[:, 0], local, down
