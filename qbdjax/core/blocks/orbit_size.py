"""The orbit's mean and spread, which centre the spectral basis.

If the orbit sends a steady flow z of retrials, the level is a birth-death chain with arrivals
λ + z. The guess is the z at which that chain feeds the orbit as fast as it drains. A pilot solve
with few modes then improves it. A converged solution does not depend on the weight, so that carries
no derivative.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.blocks.assembly import assemble, retry_chance
from qbdjax.core.blocks.bases import Weight, mode_scales
from qbdjax.core.blocks.levels import Levels, at_top
from qbdjax.core.blocks.window import Window
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Spectral
from qbdjax.core.recursion.linalg import over_levels, pick
from qbdjax.core.recursion.stationary import stationary

_PILOT = Spectral(4)
_ROUNDS, _STEPS = 5, 8  # of Newton's method: at most so many rounds of so many steps


class _Moments(NamedTuple):
    """Of a birth-death chain with arrivals at ``rate``. i is the row, and e the rate `rejoin`."""

    top: Array  # the mass of the top level
    mean_i: Array
    mean_e: Array
    covariance: Array


def _by_recursion(levels: Levels, rate: Array) -> _Moments:
    """Erlang's recursion: the newest level's share, and running means, cannot overflow."""

    def add_level(i: Array, state: Array) -> Array:
        top, mean_i, mean_e, covariance = state
        e, row = pick(levels.rejoin, i), i.astype(float)
        inside = row < levels.height
        share = jnp.where(inside, rate * top / (rate * top + pick(levels.leave, i) + e), 0.0)
        off_i, off_e = row - mean_i, e - mean_e
        covariance = (1 - share) * (covariance + share * off_i * off_e)
        means = mean_i + share * off_i, mean_e + share * off_e
        return jnp.stack([jnp.where(inside, share, top), *means, covariance])

    tallest = jnp.clip(levels.height.max(), 1, len(levels.leave)).astype(jnp.int32)
    start = jnp.zeros((4, len(rate))).at[0].set(1.0)
    return _Moments(*lax.fori_loop(jnp.int32(1), tallest, add_level, start))


def _by_product_form(levels: Levels, rate: Array) -> _Moments:
    """The same with no loop over the levels, for a GPU."""
    row, e = jnp.arange(len(levels.leave), dtype=float)[:, None], levels.rejoin
    logs = jnp.cumsum(jnp.where(row == 0, 0.0, jnp.log(rate[None] / (levels.leave + e))), 0)
    mass = jax.nn.softmax(jnp.where(row < levels.height[None], logs, -jnp.inf), 0)
    mean_i, mean_e, both = (over_levels(mass * x) for x in (row, e, row * e))
    return _Moments(at_top(levels, mass), mean_i, mean_e, both - mean_i * mean_e)


def _inflow(levels: Levels, rate: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The flow into the orbit at attempt rate ``rate``, its slope, and the top level's mass."""
    top, mean_i, mean_e, covariance = lax.platform_dependent(
        levels, rate, cpu=_by_recursion, default=_by_product_form
    )
    slope = covariance / rate + alpha * top * (levels.height - mean_i)
    return mean_e + alpha * rate * top, slope, top


def choose_weight(center: CallCenter, window: Window, levels: Levels, modes: int) -> Weight:
    """The weight for a solve with ``modes`` modes."""
    center, window, levels = lax.stop_gradient((center, window, levels))
    weight = _guess(center, levels, retry_chance(center, window))
    if modes <= (8 if len(levels.number) <= 16 else _PILOT.modes):
        return weight  # a pilot solve would cost more than it saves
    rows = stationary(assemble(center, _PILOT, window, levels, weight).balance())[0]
    better = _at_busy_levels(weight, rows, levels.number >= center.agents[None] - 1)
    usable = jnp.isfinite(better.mean + better.dispersion)
    return Weight(*(jnp.where(usable, *pair) for pair in zip(better, weight, strict=True)))


def _guess(center: CallCenter, levels: Levels, alpha: Array) -> Weight:
    lam, retrial_rate, beta = center.arrival_rate, center.retrial_rate, center.feedback_prob

    def newton(state: tuple) -> tuple:
        steps, done, z, low, high, slope, top = state
        inflow, new_slope, new_top = _inflow(levels, lam + z, alpha)
        low, high = jnp.where(inflow > z, z, low), jnp.where(inflow > z, high, z)
        step = jnp.minimum((inflow - z) / jnp.maximum(1 - new_slope, 1e-9), 4 * (lam + z))
        inside = (z + step >= low) & (z + step <= high)
        new_z = jnp.where(inside, z + step, (low + high) / 2)
        # Close enough is half the standard deviation, or of a small mean.
        close = jnp.abs(new_z - z) <= 0.5 * jnp.minimum(jnp.sqrt(z * retrial_rate), z)
        z, slope, top = (
            jnp.where(done, *pair) for pair in ((z, new_z), (slope, new_slope), (top, new_top))
        )
        return steps + 1, done | close | jnp.isnan(z), z, low, high, slope, top

    zero = jnp.zeros_like(lam)
    served = jnp.minimum(lam / jnp.maximum(1 - beta, 1e-3), center.agents * center.service_rate)
    start = (jnp.zeros((), int), zero > 0, beta * served, zero, zero + jnp.inf, zero, zero)
    _, _, z, _, _, slope, top = _until_done(jax.jit(newton), start)
    # A weight that is too wide does more harm than one that is too narrow.
    dispersion = 0.4 * _dispersion(lam, z, alpha, jnp.clip(slope, 0, 0.9999), top)
    return Weight(z / retrial_rate, dispersion)


def _until_done(step: Callable[[tuple], tuple], start: tuple) -> tuple:
    """A state begins with the steps taken, and the points that are done and stay as they are."""

    def is_unfinished(state: tuple) -> Array:
        return (state[0] < _ROUNDS * _STEPS) & ~state[1].all()

    def one_round(_: int, state: tuple) -> tuple:
        """A GPU has to ask the host whether to go on, so it does that once in a round."""
        steps = partial(lax.fori_loop, 0, _STEPS, lambda _, state: step(state))
        return lax.cond(is_unfinished(state), steps, lambda state: state, state)

    return lax.platform_dependent(
        start,
        cpu=partial(lax.while_loop, is_unfinished, step),
        default=partial(lax.fori_loop, 0, _ROUNDS, one_round),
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


def _at_busy_levels(weight: Weight, x: Array, is_busy: Array) -> Weight:
    """A better weight, from the rows ``x`` of a coarse solution.

    The error of an expansion arises at the levels where callers are lost, which ``is_busy`` marks,
    and there the orbit is larger and more spread than on average. Its moments at those levels
    give about thirty times less error than its overall ones.
    """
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
