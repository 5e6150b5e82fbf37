"""Which levels carry the mass, from large-deviation estimates that need no solve.

Below s the level is about Poisson. Above it, the queue length n and the offered wait t have the
joint density Poisson(n; ΛH(t))·exp(ΛH(t) − ζt), Λ being the rate of all attempts. The estimate
only has to be good: the solver measures the mass at the window's edges, and reports it.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.center import CallCenter
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.special import bisect

MAX_LEVELS = 2**18

# The tolerance is relative to |value| + FLOOR.
FLOOR = 1e-4


class Window(NamedTuple):
    """The lowest and the highest level kept, for each point."""

    low: Value
    high: Value


def first_place(center: CallCenter, window: Window) -> Array:
    """The shortest queue in the window, where its wait table starts."""
    return (window.low - center.agents).clip(min=0)


def is_geometric(center: CallCenter, never_hangs_up: Array) -> Array:
    """Where nobody is ever lost: levels from s up are then geometric, and summed in closed form."""
    return (never_hangs_up == 1) & (center.capacity == jnp.inf)


def most_returning(center: CallCenter) -> Array:
    """The highest chance that a caller who is not served calls again."""
    blocked = jnp.where(center.capacity < jnp.inf, center.retrial_prob, 0.0)
    return jnp.maximum(blocked, center.redial_prob)


def _ceiling(center: CallCenter, lumps: bool) -> Array:
    if not lumps:
        return center.capacity
    never = jax.vmap(lambda law, _: law.never_hangs_up())(center.patience, center.agents)
    return jnp.where(is_geometric(center, never), center.agents, center.capacity)


def _deviance(n: Array, mean: Array) -> Array:
    """How far the log of a Poisson probability at ``n`` lies below its peak."""
    return n * jnp.log(jnp.maximum(n, 1e-300) / mean) - n + mean


def _poisson_edge(mean: Array, fall: Array, side: int) -> Array:
    """The count below (``side`` −1) or above (+1) ``mean`` with deviance ``fall``."""
    fall = jnp.maximum(fall, 1e-3)
    n = jnp.maximum(mean + side * jnp.sqrt(2 * mean * fall) + max(side, 0) * fall, 1e-3 * mean)
    for _ in range(2):  # Newton's method stays outside the root of a convex function
        n = jnp.maximum(n - (_deviance(n, mean) - fall) / jnp.log(n / mean), 1e-6 * mean)
    return n


def _attempt_rate(center: CallCenter, lost_return: Array) -> Array:
    """Λ in the fluid limit, if a share ``lost_return`` of unserved callers calls again."""
    lam, beta = center.arrival_rate, center.feedback_prob
    zeta = center.agents * center.service_rate
    excess = lam - (1 - beta) * zeta
    rate = jnp.where(
        excess < 0,
        lam / jnp.maximum(1 - beta, 1e-12),
        zeta + excess / jnp.maximum(1 - lost_return, 1e-3),
    )
    return jnp.maximum(rate, 1e-30 * center.service_rate)


def _queue_edge(center: CallCenter, rate: Array, fall: Array, side: int) -> tuple[Array, Array]:
    """For one point: the queue length where log π is ``fall`` under its peak, and the peak's
    height over level s."""
    zeta = center.agents * center.service_rate
    law = center.patience.prepared(1 / zeta)
    room = jnp.clip(center.capacity - center.agents, 1e-9, 1e9)

    def mean_queue(y: Array) -> Array:
        return rate * law.integral(jnp.exp(y) / zeta)

    def height(y: Array) -> Array:  # the best n for this t, within the room
        mean = mean_queue(y)
        return mean - jnp.exp(y) - _deviance(jnp.minimum(mean, room), mean)

    def rising(y: Array) -> Array:
        return rate * jnp.minimum(1, room / mean_queue(y)) * law.sf(jnp.exp(y) / zeta) > zeta

    start, end = jnp.full((), -12.0), jnp.full((), 21.0)
    peak = bisect(rising, start, end, 26)
    top = height(peak)
    bracket = (peak, end) if side > 0 else (start, peak)
    far = bisect(lambda y: (height(y) > top - fall) == (side > 0), *bracket, 22)
    y = jnp.log(
        jnp.exp(peak) + jnp.array([0, 0.1, 0.3, 0.5, 0.7, 0.9]) * (jnp.exp(far) - jnp.exp(peak))
    )
    mean = mean_queue(y)
    edges = _poisson_edge(mean, mean - jnp.exp(y) - top + fall, side)
    return side * jnp.max(side * edges), jnp.maximum(top, 0)


def plan_window(
    center: CallCenter, depth: Array, *, whole_room: bool = False, lumps: bool = True
) -> Window:
    """The levels outside which the mass changes no measure by more than about e^−``depth``.

    With ``whole_room`` the window does not end inside the waiting room, and patience is not used.
    With ``lumps``, it ends at s where the levels from there up are geometric.
    """
    center, depth = lax.stop_gradient((center, depth))
    s, k, mu = center.agents, center.capacity, center.service_rate
    alpha, delta = center.retrial_prob, center.redial_prob
    deep = depth - jnp.log(FLOOR)

    slowest = _attempt_rate(center, jnp.where(k < jnp.inf, jnp.minimum(alpha, delta), delta))
    # Random hang-ups add redials that the fluid limit misses, and quick redials widen the queue.
    echo = 1 / jnp.maximum(1 - delta, 0.05)
    fastest = _attempt_rate(center, delta)
    fastest += 0.5 * (echo - 1) * mu * jnp.sqrt(s) * jnp.minimum(1, fastest / (s * mu)) ** 4

    load = fastest / mu
    up = deep + 1 + jnp.maximum(0, -jnp.log(load))
    # A rare loss still counts in a slow orbit, unless calls back fill that anyway.
    drain = center.retrial_rate + center.feedback_prob * fastest / FLOOR
    up += jnp.log1p(2 * most_returning(center) * fastest / jnp.maximum(drain, 1e-12 * mu))
    # A rare long queue still counts in the mean queue.
    left = up + jnp.log1p(0.5 * jnp.sqrt(s)) - _deviance(jnp.maximum(s, load), load)
    below, above, rise, ceiling = s, k, jnp.zeros_like(s), k
    wider = echo**0.7
    if not whole_room:
        longest, _ = jax.vmap(partial(_queue_edge, side=1))(
            center, fastest, jnp.maximum(left, 1) * wider
        )
        shortest, rise = jax.vmap(partial(_queue_edge, side=-1))(
            center, slowest, (deep + 2) * wider
        )
        rise = rise / wider
        below, above, ceiling = (
            jnp.where(rise > deep + 2, s + shortest, s),
            s + longest,
            _ceiling(center, lumps),
        )
    high = jnp.ceil(jnp.where(left > 0, above, _poisson_edge(load, up, 1))) + 2
    high = jnp.minimum(high, ceiling)

    load = slowest / mu
    down = jnp.minimum(depth + 1.5, deep + 2 - rise)
    low = jnp.where(
        down > 0, _poisson_edge(load, down + _deviance(jnp.minimum(s, load), load), -1), below
    )
    return Window(jnp.clip(jnp.floor(low) - 1, 0, jnp.maximum(high - 2, 0)), high)


def fit_window(center: CallCenter, window: Window, levels: int, lumps: bool = True) -> Window:
    """The window grown or cut to ``levels`` levels, as far as the centre has them."""
    spare = levels - 1 - (window.high - window.low)
    low = jnp.maximum(window.low - jnp.floor(spare / 2), 0)
    high = jnp.minimum(low + levels - 1, _ceiling(center, lumps))
    return Window(jnp.maximum(high - levels + 1, 0), high)
