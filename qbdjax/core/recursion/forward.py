"""The R-recursion as Theorem 3.1 of the paper prints it. It is exact on paper, and unstable.

R₀ = I, Rᵢ = −(Rᵢ₋₂C + Rᵢ₋₁Aᵢ₋₁)Bᵢ⁻¹, then x₀(RₖAₖ + Rₖ₋₁C) = 0 and xᵢ = x₀Rᵢ.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from qbdjax.core.blocks.assembly import Blocks, dense_blocks


def _one_point(arrays: tuple[Array, ...]) -> Array:
    up, local, down, is_open, is_top = arrays
    size = len(up)

    def step(
        pair: tuple[Array, Array], level: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        before, now = pair
        a, next_b, goes_on = level
        rest = before @ up + now @ a
        next_b = jnp.where(goes_on, next_b, jnp.eye(size))
        after = -solve_triangular(next_b, rest.T, trans="T").T
        return (jnp.where(goes_on, now, 0.0), jnp.where(goes_on, after, 0.0)), (now, rest)

    start = (jnp.zeros((size, size)), jnp.eye(size))
    rates, rests = lax.scan(step, start, (local, jnp.roll(down, -1, 0), is_open))[1]
    closing = rests[jnp.argmax(is_top)].at[:, 0].set(rates.sum((0, 2)))
    counts = jnp.linalg.solve(closing.T, jnp.eye(size)[0]) @ rates
    return lax.cumsum(counts, axis=1, reverse=True)


def forward_rows(blocks: Blocks) -> Array:
    """The rows of the counting basis, of shape (levels, p, batch)."""
    levels = blocks.levels
    # One point at a time: batched LAPACK calls can deadlock when they run side by side.
    rows = lax.map(_one_point, (*dense_blocks(blocks), levels.is_open.T, levels.is_top.T))
    return jnp.moveaxis(rows, 0, -1)
