"""The tail of the paper's full level: π(k, j) = π(k, j−1)·a/(b + j·c) for j past the orbit limit.

Here a = αλ + eₖ, b = bₖ and c = (1−α)λ₁. Strictly eₖ does not belong in a, since feedback in the
tail is a self-loop; it is what the paper computes, and its effect vanishes as the limit grows.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.blocks.levels import Levels, at_top
from qbdjax.core.center import CallCenter
from qbdjax.core.recursion.linalg import total

_MOST_TERMS = 2_000_000
_HUGE = 2.0**300


def tail_rates(center: CallCenter, levels: Levels) -> tuple[Array, Array, Array]:
    """a, b and c. There is no tail (a = 0) if the window ends below the capacity."""
    alpha = center.retrial_prob
    a = alpha * center.arrival_rate + at_top(levels, levels.rejoin)
    a = jnp.where(at_top(levels, levels.number) == center.capacity, a, 0.0)
    return a, at_top(levels, levels.leave), (1 - alpha) * center.retrial_rate


def _sum_terms(limit: int, a: Array, b: Array, c: Array) -> Array:
    def add_term(state: tuple) -> tuple:
        j, _, term, sums = state
        ratio = a / (b + j * c)
        term = term * ratio
        sums = sums + jnp.stack([0 * term, term, j * term])
        shrink = jnp.where(term > _HUGE, 1 / _HUGE, 1.0)  # terms can grow before they fall
        # Two terms at least, so that derivatives at a = 0 are right.
        going = (j < limit + 3) | (j * term > 1e-19 * (1 - ratio) ** 2 * sums[2]) | (ratio >= 1)
        return j + 1, going, term * shrink, sums * shrink[None]

    one = jnp.ones_like(a)
    start = (jnp.full((), limit + 1.0), one > 0, one, jnp.stack([one, 0 * one, 0 * one]))
    _, going, _, sums = lax.while_loop(lambda s: s[1].any() & (s[0] < _MOST_TERMS), add_term, start)
    return jnp.where(going[None], jnp.nan, sums)


def _through_partials(function: Callable[..., Array]) -> Callable[..., Array]:
    """Reverse mode, to any order, for a pointwise function whose loop allows only forward mode."""
    wrapped = jax.custom_jvp(function)

    def slope(which: int, *x: Array) -> Array:
        unit = tuple(jnp.full_like(v, n == which) for n, v in enumerate(x))
        return jax.jvp(function, x, unit)[1]

    @wrapped.defjvp
    def _(x: tuple[Array, ...], dx: tuple[Array, ...]) -> tuple[Array, Array]:
        slopes = [_through_partials(partial(slope, n))(*x) for n in range(len(x))]
        return wrapped(*x), total([s * d[None] for s, d in zip(slopes, dx, strict=True)])

    return wrapped


def diverges(a: Array, b: Array, c: Array) -> Array:
    return (c == 0) & (a >= b)


def sum_tail(limit: int, a: Array, b: Array, c: Array) -> Array:
    """1, Σ tⱼ and Σ j·tⱼ over j > ``limit`` with t = 1 at the limit, times a common factor."""
    return _through_partials(lambda *x: _sum_terms(limit, *x))(
        jnp.where(diverges(a, b, c), 0.0, a), b, c
    )
