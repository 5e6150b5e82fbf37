"""The blocks of the generator, for every method.

The row vectors xᵢ of the levels satisfy xᵢ₋₁C + xᵢAᵢ + xᵢ₊₁Bᵢ₊₁ = 0, where

    C  = λI + λ₁D
    Bᵢ = bᵢI + eᵢU
    Aᵢ = −bᵢI − eᵢK − λI − λ₁J                      below the top
    Aₖ = −bₖI − eₖK + αλ(U − K) + (1−α)λ₁(D − J)    at the top
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks import bases
from qbdjax.core.blocks.bases import Basis
from qbdjax.core.blocks.levels import Levels
from qbdjax.core.blocks.orbit_size import Weight, guess_orbit
from qbdjax.core.blocks.window import Window
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method, Spectral, Truncated
from qbdjax.core.recursion.linalg import Banded, inverse, matmul, pick, total


class Blocks(NamedTuple):
    """The generator of a flat batch of centres, with the points along the last axis."""

    basis: Basis
    up: Banded  # C
    up_flow: Array  # C·1
    when_open: Banded  # Aᵢ but for its bᵢ and eᵢ
    when_full: Banded  # Aₖ likewise
    retries: Array  # α, as it acts at the top of the window
    levels: Levels
    weight: Weight | None  # of a spectral basis

    @property
    def modes_with_mean(self) -> int:
        """How many leading numbers of a row count in E[j]: in a spectral basis, only two."""
        size = len(self.up_flow)
        return size if self.weight is None else min(size, 2)

    def orbit_of(self, x: Array) -> Array:
        """E[j] of each row of ``x``."""
        if self.modes_with_mean > 8:
            return (x * self.basis.orbit[None]).sum(1)
        return total([x[:, n] * self.basis.orbit[n][None] for n in range(self.modes_with_mean)])

    def _rates_down(self, i: Array) -> tuple[Array, Array]:
        return pick(self.levels.leave, i), pick(self.levels.rejoin, i)

    def local(self, i: Array) -> Banded:
        """Aᵢ."""
        is_open = pick(self.levels.is_open, i).astype(float)
        leave, rejoin = self._rates_down(i)
        arrivals = self.when_open * is_open + self.when_full * (1 - is_open)
        return arrivals - self.basis.identity * leave - self.basis.can_grow * rejoin

    def down(self, i: Array) -> Banded:
        """Bᵢ."""
        leave, rejoin = self._rates_down(i)
        return self.basis.identity * leave + self.basis.step_up * rejoin

    def down_flow(self, i: Array) -> Array:
        """Bᵢ·1."""
        leave, rejoin = self._rates_down(i)
        return leave[None] * bases.unit_mass(len(self.up_flow)) + rejoin[None] * self.basis.growing


def assemble(
    center: CallCenter, method: Method, window: Window, levels: Levels, known: Weight | None = None
) -> Blocks:
    """The blocks. A spectral basis has the ``known`` weight where that is not NaN."""
    lam, retrial_rate = center.arrival_rate, center.retrial_rate
    # A window that ends below the capacity treats an arrival at its top as served at once. That
    # keeps the exact product form of a centre where nobody is blocked or hangs up.
    alpha = jnp.where(window.high == center.capacity, center.retrial_prob, center.feedback_prob)
    weight = None
    if isinstance(method, Spectral):
        weight = guess_orbit(levels, lam, retrial_rate, alpha, known)
        basis = bases.meixner(method.modes, *weight)
    else:
        basis = bases.counting(
            method.orbit_limit + 1, len(lam), overflow_leaves=isinstance(method, Truncated)
        )
    identity, by_size, step_up, step_down, can_grow, orbit, _ = basis
    return Blocks(
        basis=basis,
        up=identity * lam + step_down * retrial_rate,
        up_flow=lam[None] * bases.unit_mass(len(orbit)) + retrial_rate[None] * orbit,
        when_open=identity * -lam - by_size * retrial_rate,
        when_full=(step_up - can_grow) * (alpha * lam)
        + (step_down - by_size) * ((1 - alpha) * retrial_rate),
        retries=alpha,
        levels=levels,
        weight=weight,
    )


def dense_blocks(blocks: Blocks) -> tuple[Array, Array, Array]:
    """C, Aᵢ and Bᵢ as plain matrices, of shapes (batch, p, p) and (batch, levels, p, p).

    A counted orbit is written state by state, and a spectral one in its modes.
    """
    undo = inverse(blocks.basis.identity.dense())

    def plain(block: Banded) -> Array:
        factors = (undo, block.dense()) if blocks.weight is None else (block.dense(), undo)
        return jnp.moveaxis(matmul(*factors), -1, 0)

    index = jnp.arange(len(blocks.levels.number))
    local, down = jax.vmap(lambda i: (plain(blocks.local(i)), plain(blocks.down(i))), out_axes=1)(
        index
    )
    return plain(blocks.up), local, down
