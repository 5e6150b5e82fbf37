"""The orbit's mean and spread, which centre the spectral basis.

If the orbit sends a steady flow z of retrials, the level is a birth-death chain with arrivals
λ + z. The guess is the z at which that chain feeds the orbit as fast as it drains. A converged
solution does not depend on the guess, so it carries no derivative.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.blocks.bases import mode_scales
from qbdjax.core.blocks.levels import Levels, height
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import over_levels, pick


class Weight(NamedTuple):
    """A negative binomial law of the orbit."""

    mean: Value
    dispersion: Value  # the variance over the mean, less 1


def _inflow(levels: Levels, rate: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The flow into the orbit at attempt rate ``rate``, its slope, and the top level's mass."""

    def add_level(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Erlang's recursion: the newest level's share, and running means, cannot overflow.
        top, mean_i, mean_e, covariance = state
        e, inside = pick(levels.rejoin, i), pick(levels.is_open, i - 1)
        share = jnp.where(inside, rate * top / (rate * top + pick(levels.leave, i) + e), 0.0)
        off_i, off_e = i - mean_i, e - mean_e
        return (
            jnp.where(inside, share, top),
            mean_i + share * off_i,
            mean_e + share * off_e,
            (1 - share) * (covariance + share * off_i * off_e),
        )

    zero = jnp.zeros_like(rate)
    top, mean_i, mean_e, covariance = lax.fori_loop(
        1, height(levels), add_level, (zero + 1, zero, zero, zero)
    )
    slope = covariance / rate + alpha * top * (1 + levels.is_open.sum(0) - mean_i)
    return mean_e + alpha * rate * top, slope, top


def guess_orbit(
    levels: Levels, lam: Array, retrial_rate: Array, alpha: Array, known: Weight | None
) -> Weight:
    """The weight to start with, for the points whose ``known`` weight is missing or NaN."""
    levels, lam, retrial_rate, alpha = lax.stop_gradient((levels, lam, retrial_rate, alpha))
    known = known or Weight(jnp.nan * lam, jnp.nan * lam)
    is_known = ~jnp.isnan(known.mean)

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, done, z, low, high, slope, top = state
        inflow, new_slope, new_top = _inflow(levels, lam + z, alpha)
        low, high = jnp.where(inflow > z, z, low), jnp.where(inflow > z, high, z)
        step = jnp.minimum((inflow - z) / jnp.maximum(1 - new_slope, 1e-9), 4 * (lam + z))
        inside = (z + step >= low) & (z + step <= high)
        new_z = jnp.where(inside, z + step, (low + high) / 2)
        # Close enough is a small share of the standard deviation, or of a small mean.
        close = jnp.abs(new_z - z) <= 0.1 * jnp.minimum(jnp.sqrt(z * retrial_rate), z)
        z, slope, top = (
            jnp.where(done, *pair) for pair in ((z, new_z), (slope, new_slope), (top, new_top))
        )
        return steps + 1, done | close | jnp.isnan(z), z, low, high, slope, top

    zero = jnp.zeros_like(lam)
    start: tuple[Array, ...] = (
        jnp.zeros((), int),
        is_known,
        zero,
        zero,
        zero + jnp.inf,
        zero,
        zero,
    )
    _, _, z, _, _, slope, top = lax.while_loop(lambda s: (s[0] < 40) & ~s[1].all(), newton, start)
    # A weight that is too wide does more harm than one that is too narrow.
    dispersion = 0.6 * _dispersion(lam, z, alpha, jnp.clip(slope, 0, 0.9999), top)
    return Weight(
        jnp.where(is_known, known.mean, z / retrial_rate),
        jnp.where(is_known, known.dispersion, dispersion),
    )


def _dispersion(lam: Array, z: Array, alpha: Array, slope: Array, top: Array) -> Array:
    """Variance over mean, less 1, by the linear noise approximation.

    Each event changes the orbit, counting what it will cause soon: a caller who gets a line adds
    κ. With feedback alone this gives 0, as it must: the orbit is then Poisson.
    """
    kappa = jnp.clip((slope - alpha * top) / jnp.maximum(1 - top, 1e-9), 0, 1)
    rejoining = jnp.maximum(z - alpha * (lam + z) * top, 0)
    leaving = jnp.maximum((lam + z) * (1 - top) - rejoining, 0)
    noise = (
        kappa**2 * (lam * (1 - top) + leaving)
        + (1 - kappa) ** 2 * (z * (1 - top) + rejoining)
        + top * (alpha * lam + (1 - alpha) * z)
    )
    return jnp.clip(noise / (2 * jnp.maximum(z, 1e-300) * (1 - slope)) - 1, 0, 1e4)


def refine_weight(weight: Weight, x: Array, is_busy: Array) -> Weight:
    """A better weight, from the rows ``x`` of a rough solution.

    The error of an expansion arises at the levels where callers are lost, which ``is_busy`` marks,
    and there the orbit is larger and more spread than on average. Its moments at those levels
    give about thirty times less error than its overall ones.
    """
    if x.shape[1] < 3:
        return weight
    mean, theta = weight
    scale = mode_scales(2, mean, theta)
    counts = x[:, 0] > 1e-14
    mass = jnp.where(counts, x[:, 0], 1.0)
    shifts = x[:, 1] * scale[:1] / mass
    spreads = 2 * (theta[None] * shifts + x[:, 2] * scale[:1] * scale[1:] / mass) - shifts**2
    shares = jnp.where(counts & is_busy, mass / (mass + 1e-7), 0.0)
    whole = over_levels(shares) + 1e-3
    new_mean = jnp.maximum(mean + over_levels(shares * shifts) / whole, 0.1 * mean)
    excess = mean * theta + over_levels(shares * spreads) / whole
    return Weight(new_mean, jnp.clip(0.8 * excess / jnp.maximum(new_mean, 1e-300), 0, 1e4))
