"""A first guess of the orbit's mean and spread, which centres the spectral basis.

If the orbit sends a steady flow z of retrials, the level is a birth-death chain with arrivals
λ + z. The guess is the z at which that chain feeds the orbit as fast as it drains. A converged
solution does not depend on the guess, so it carries no derivative.
"""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.levels import Levels, height


def _inflow(levels: Levels, rate: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The flow into the orbit at attempt rate ``rate``, its slope, and the top level's mass."""

    def add_level(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Erlang's recursion: the newest level's share, and running means, cannot overflow.
        top, mean_i, mean_e, covariance = state
        e, inside = levels.rejoin[i], levels.is_open[i - 1]
        share = jnp.where(inside, rate * top / (rate * top + levels.leave[i] + e), 0.0)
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
    levels: Levels, lam: Array, retrial_rate: Array, alpha: Array
) -> tuple[Array, Array]:
    """The orbit's mean m, and its variance over m, less 1."""
    levels, lam, retrial_rate, alpha = lax.stop_gradient((levels, lam, retrial_rate, alpha))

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
    start = (jnp.zeros((), int), zero > 0, zero, zero, zero + jnp.inf, zero, zero)
    _, _, z, _, _, slope, top = lax.while_loop(lambda s: (s[0] < 40) & ~s[1].all(), newton, start)
    return z / retrial_rate, _dispersion(lam, z, alpha, jnp.clip(slope, 0, 0.9999), top)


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
