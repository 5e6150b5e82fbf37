"""Two ways to write a distribution over the orbit as a row vector x of p numbers.

In both, x₀ is the total mass, every other coefficient has none, and the orbit's operators become
banded once they are multiplied by the same invertible matrix ``identity``. The first column of each
would be conservation of mass; the recursion states that directly instead.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.recursion.linalg import Banded


class Basis(NamedTuple):
    identity: Banded  # I
    by_size: Banded  # J: multiply by j
    step_up: Banded  # U: j → j + 1
    step_down: Banded  # D: j → j − 1, at rate j
    can_grow: Banded  # K: I, but for the states from which the orbit does not grow
    orbit: Array  # x·orbit is E[j]
    growing: Array  # x·growing is the mass of the states that K keeps


def unit_mass(size: int) -> Array:
    """The vector whose product with x is its mass."""
    return jnp.zeros((size, 1)).at[0].set(1.0)


def counting(size: int, batch: int, *, overflow_leaves: bool) -> Basis:
    """The tail sums xₙ = P(j ≥ n) of an orbit that is counted up to ``size`` − 1."""
    j = jnp.broadcast_to(jnp.arange(size, dtype=float)[:, None], (size, batch))
    one, last = jnp.ones_like(j), jnp.where(j == size - 1, 1.0, 0.0)
    stay = last if overflow_leaves else 0 * last
    differences = Banded({0: one, -1: -one})
    return Basis(
        identity=differences,
        by_size=differences @ Banded({0: j}),
        step_up=differences @ Banded({1: one, 0: stay}),
        step_down=differences @ Banded({-1: j}),
        can_grow=differences @ Banded({0: 1 - last + stay}),
        orbit=jnp.minimum(j, 1),
        growing=unit_mass(size) - last + stay,
    )


def mode_scales(size: int, mean: Array, dispersion: Array) -> Array:
    """The ratios of neighbouring norms, which make the Meixner coefficients orthonormal."""
    n = jnp.arange(size, dtype=float)[:, None]
    return jnp.sqrt((1 + dispersion[None]) * (mean[None] + 1e-2 + n * dispersion[None]) / (n + 1))


def meixner(size: int, mean: Array, dispersion: Array) -> Basis:
    """Meixner polynomials times a negative binomial weight of variance mean·(1 + dispersion).

    With θ the dispersion, u = z − 1 and v = u/(1 − θu), the generating function of the orbit is
    (1 − θu)^(−mean/θ)·Σ xₙvⁿ. Then z = (1 + (1+θ)v)/(1 + θv), and d/dz = (1 + θv)·Q with
    Qvⁿ = nvⁿ⁻¹ + (mean + nθ)vⁿ. U is z, D is d/dz and J is z·d/dz; times 1 + θv, all are banded.
    """
    n = jnp.arange(size, dtype=float)[:, None]
    theta, scale = dispersion[None], mode_scales(size, mean, dispersion)
    one = jnp.ones_like(scale)
    identity = Banded({0: one, 1: theta / scale})
    step_up = Banded({0: one, 1: (1 + theta) / scale})
    q = Banded({0: mean[None] + n * theta, -1: n * jnp.roll(scale, 1, axis=0)})
    return Basis(
        identity=identity,
        by_size=q @ step_up @ identity,
        step_up=step_up,
        step_down=q @ identity @ identity,
        can_grow=identity,
        orbit=jnp.where(n == 0, mean[None], jnp.where(n == 1, scale[:1], 0.0)),
        growing=unit_mass(size) * one,
    )
