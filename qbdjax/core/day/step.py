"""One step in time: position the window, move the orbit's weight, and propagate."""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.day.exponential import leftover, pole, propagate, safe_growth
from qbdjax.core.day.flows import level_sums
from qbdjax.core.day.orbit import Orbit, Weight
from qbdjax.core.day.rates import Rates, Waits, full_level, level_rates, look_up
from qbdjax.core.day.state import State, Truncation, level_numbers, means, moved
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import Banded, over_levels
from qbdjax.core.recursion.operations import factor, substitute
from qbdjax.core.recursion.tridiagonal import Term, Tridiagonal

# What one step may do: the orbit's distance from its weight in units of `_orbit_scale`, and the
# share of a tight window that the mass may travel.
_DISTANCE = 0.8
_TRAVEL = 1 / 16


def _position_window(
    state: State, center: CallCenter, h: Array, waits: Waits, orbit: Orbit
) -> tuple[Array, Array]:
    """The lowest level of a window about the mass's way, and the highest that it could reach."""
    s, mu, levels = jnp.ceil(center.agents), center.service_rate, len(state.rows)
    present, returning = means(state, orbit)
    hanging_up = look_up(waits, "next_rate", jnp.round(present - s - 1)[None])[0]
    attempts = center.arrival_rate + center.retrial_rate * returning
    way = (attempts - mu * jnp.minimum(present, s) - hanging_up) * h / (1 + mu * h)
    middle = present + jnp.clip(way / 2, -levels * _TRAVEL, levels * _TRAVEL)
    # After the room has shrunk, callers may be present above the capacity.
    occupied = jnp.abs(orbit.moments(state.rows, state.weight)[0]) > 1e-14
    highest = jnp.where(occupied, level_numbers(state), 0.0).max(0)
    top = jnp.maximum(jnp.ceil(full_level(center)), highest)
    top = jnp.minimum(top, s + waits.places - 1)
    return jnp.maximum(jnp.fmin(jnp.round(middle - levels / 2), top - levels + 1), 0), top


def _in_window(state: State, low: Array, high: Array) -> Array:
    rows = moved(state.rows, low - state.low)
    inside = jnp.arange(len(rows), dtype=float)[:, None] <= (high - low)[None]
    return rows * inside.astype(float)[:, None]


def _midway_orbit(
    probability: Array, size: Array, center: CallCenter, h: Array, rates: Rates, height: Array
) -> Array:
    """The orbit's mean after half a step, by an implicit Euler step that takes it for certain."""
    lam, alpha, half = center.arrival_rate, center.retrial_prob, h / 2
    one = Banded({0: jnp.ones((1, len(h)))})
    up, down = rates.up * (half * (lam + center.retrial_rate * size))[None], rates.down * half[None]
    system = Tridiagonal(
        (Term(-up, one),), (Term(1 + up + down, one),), (Term(-down, one),), height
    )
    midway = substitute(system, factor(system), probability[:, None])[:, 0]
    blocked = over_levels(midway * (1 - rates.has_line))
    joining = over_levels(midway * rates.rejoin) + alpha * lam * blocked
    leaving = center.retrial_rate * (1 - alpha * blocked)
    return jnp.maximum((size + half * joining) / (1 + half * leaving), 0)


def _resolvent(
    center: CallCenter, tau: Array, rates: Rates, orbit: Orbit, weight: Weight, height: Array
) -> Tridiagonal:
    """I − τQ."""
    same, join, retry, stay = orbit.operators(weight)
    first, again, alpha = tau * center.arrival_rate, tau * center.retrial_rate, center.retrial_prob
    when_full = stay * ((1 - alpha) * again) - join * (alpha * first)
    down = rates.down * tau[None]
    return Tridiagonal(
        up=(Term(-rates.up, same * first + retry * again),),
        local=(
            Term(1 + down, same),
            Term(rates.up, same * first + (retry + stay) * again),
            Term(1 - rates.has_line, when_full),
        ),
        down=(Term(-down, same), Term(-rates.rejoin * tau[None], join)),
        height=height,
    )


def _orbit_scale(center: CallCenter, weight: Weight) -> Array:
    """A change of the orbit is small within its spread, or if the agents hardly feel it."""
    mu = center.service_rate
    felt = (center.agents + 1) * (mu / jnp.maximum(center.retrial_rate, 1e-6 * mu)) ** 2
    return jnp.sqrt(1 + weight.mean * (1 + weight.spread) + felt)


def take_step(
    state: State, center: CallCenter, h: Array, waits: Waits, orbit: Orbit, degree: Value
) -> tuple[State, Array, Array]:
    """The state after a time ``h``, the step's `level_sums`, and its step-size ratio.

    That ratio is roughly the step's length over the longest that would be safe.
    """
    levels = len(state.rows)
    old, fixed, length, table = lax.stop_gradient((state, center, h, waits))
    low, top = _position_window(old, fixed, length, table, orbit)
    high = jnp.minimum(low + levels - 1, top)
    height = high - low + 1
    rates = level_rates(center, waits, low, high, levels)
    still = lax.stop_gradient(rates)
    rows = _in_window(state, low, high)

    present, size = means(old, orbit)
    probability = orbit.moments(lax.stop_gradient(rows), old.weight)[0]
    lost = jnp.abs(over_levels(orbit.moments(old.rows, old.weight)[0] - probability))
    weight = old.weight
    if orbit.is_weighted:
        midway = _midway_orbit(probability, size, fixed, length, still, height)
        weight = Weight(midway, orbit.spread(old.rows, old.weight))
        rows = orbit.reweighted(rows, old.weight, weight)
    system = _resolvent(center, h * pole(degree), rates, orbit, weight, height)
    end, mean, last = propagate(system, rows, degree, orbit, weight)
    probability, returning = orbit.moments(mean, weight)
    sums = level_sums(center, rates, probability, returning) * h[None]

    # The chain is turned back at the window's edges. Each time, it is off by about one caller.
    mass = jnp.abs(lax.stop_gradient(probability))
    turns = levels + length * (
        fixed.arrival_rate + fixed.retrial_rate * jnp.maximum(size, weight.mean)
    )
    is_top = jnp.arange(levels, dtype=float)[:, None] == (height - 1)[None]
    above = over_levels(jnp.where(is_top, mass * still.has_line, 0.0)) * turns
    below = jnp.where(low > 0, mass[0] * (levels + length * still.down[1]), 0.0)
    at_edges = below + jnp.where(high < top, above, 0.0) + lost * levels
    growth = over_levels(jnp.abs(orbit.moments(last, weight)[0])) / safe_growth(degree)
    truncation = Truncation(at_edges, jnp.where(high < top, 0.0, above), growth * leftover(degree))
    after = State(end, weight, low, state.agents, truncation)

    now_present, now_size = means(lax.stop_gradient(after), orbit)
    travel = jnp.abs(now_present - present) / (levels * _TRAVEL)
    ratio = jnp.maximum(growth**0.15, jnp.where(at_edges > leftover(degree), travel, 0))
    if orbit.is_weighted:
        distance = jnp.maximum(jnp.abs(size - weight.mean), jnp.abs(now_size - weight.mean))
        ratio = jnp.maximum(ratio, distance / (_DISTANCE * _orbit_scale(fixed, weight)))
    return after, sums, ratio
