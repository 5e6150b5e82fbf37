"""Two ways to write a distribution over the orbit as a row vector x of p numbers.

In both, x₀ is the total mass, every other coefficient has none, and the orbit's operators become
banded once they are multiplied by the same invertible matrix ``identity``. The first column of each
would be conservation of mass; the recursion states that directly instead.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import Banded


class Weight(NamedTuple):
    """A negative binomial law of the orbit."""

    mean: Value
    dispersion: Value  # the variance over the mean, less 1


class Basis(NamedTuple):
    identity: Banded  # I
    by_size: Banded  # J: multiply by j
    step_up: Banded  # U: j → j + 1
    step_down: Banded  # D: j → j − 1, at rate j
    can_grow: Banded  # K: I, but for the states from which the orbit does not grow
    # These two columns may be short: the rest is 0.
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


def mode_scales(size: int, mean: Array, dispersion: Array, first: int = 0) -> Array:
    """The ratios of neighbouring norms, which make the Meixner coefficients orthonormal."""
    n = jnp.arange(first, first + size, dtype=float)[:, None].clip(0)
    return jnp.sqrt((1 + dispersion[None]) * (mean[None] + 1e-2 + n * dispersion[None]) / (n + 1))


def meixner(size: int, mean: Array, dispersion: Array, first: int = 0) -> Basis:
    """Meixner polynomials times a negative binomial weight of variance mean·(1 + dispersion).

    With θ the dispersion, u = z − 1 and v = u/(1 − θu), the generating function of the orbit is
    (1 − θu)^(−mean/θ)·Σ xₙvⁿ. Then z = (1 + (1+θ)v)/(1 + θv), and d/dz = (1 + θv)·Q with
    Qvⁿ = nvⁿ⁻¹ + (mean + nθ)vⁿ. U is z, D is d/dz and J is z·d/dz; times 1 + θv, all are banded.

    The matrices are those of the ``size`` modes from the ``first`` on.
    """
    n = jnp.arange(first, first + size, dtype=float)[:, None]
    theta, scales = dispersion[None], mode_scales(size + 2, mean, dispersion, first - 1)
    inverses = 1 / scales
    before, scale, over, next_over = scales[:-2], scales[1:-1], inverses[1:-1], inverses[2:]
    one, own = jnp.ones_like(scale), mean[None] + n * theta
    lower = jnp.where(n > 0, n * before, 0.0)

    def q_times(a: Array, b: Array) -> Banded:
        """Q·(1 + av)·(1 + bv)."""
        above = (own * (a + b) + n * (a * b)) * over
        return Banded(
            {-1: lower, 0: own + n * (a + b), 1: above, 2: own * (a * b) * over * next_over}
        )

    identity = Banded({0: one, 1: theta * over})
    return Basis(
        identity=identity,
        by_size=q_times(1 + theta, theta),
        step_up=Banded({0: one, 1: (1 + theta) * over}),
        step_down=q_times(theta, theta),
        can_grow=identity,
        orbit=jnp.stack([mean, scale[0]])[:size],
        growing=one[:1],
    )
