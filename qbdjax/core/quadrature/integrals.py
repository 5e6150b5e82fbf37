"""The one quadrature behind abandonment rates and waits.

A caller who finds n others on hold would wait a time with density fₙ(t) ∝ H(t)ⁿ·e^(−ζt), where H
is the integral of the survival function S of patience and ζ the total service rate. fₙ is
log-concave, but its peak and its width follow n, ζ and the law, which may be thousands of times
quicker or slower than service. So a block of neighbouring n shares Gauss panels in log t, whose
edges are found by bisection: the peaks of a few fₙ, the places where they have fallen by set
amounts, and the law's own knots. In log t, a power of t at 0 is smooth.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.special import bisect

BLOCK = 32


class GaussRule(NamedTuple):
    """``order`` nodes to a panel, out to where the density has fallen by e^−``depth``."""

    order: int
    depth: float


COARSE = GaussRule(9, 26.0)
FINE = GaussRule(12, 40.0)
FINEST = GaussRule(24, 46.0)

# Panel edges, as shares of the depth: left of the block's first and last peaks, right of its last.
_LEFT_OF_FIRST = (1.0, 0.65, 0.4, 0.22, 0.1, 0.03)
_LEFT_OF_LAST = (0.6, 0.25, 0.07)
_RIGHT_OF_LAST = (0.003, 0.04, 0.2, 0.5, 1.0)
_PEAKS = 4


class Integrals(NamedTuple):
    """Integrals of fₙ for a block of n, each up to a factor that depends on n alone."""

    hangs_up: Array  # of F
    answered: Array  # of S
    answered_in_time: Array  # of S, up to the service level threshold
    wait_if_answered: Array  # of t·S
    hangs_up_in_time: Array  # of F(min(t, threshold))
    error: Array  # relative, of the identity (n+1)·∫fₙS = ζ·∫fₙH


def _at(method: str, laws: Patience, t: Array) -> Array:
    """A method of each point's law, at times of shape (times, points)."""
    each = jax.vmap(lambda law, time: getattr(law, method)(time))
    return jax.vmap(each, (None, 0))(laws, t)


def panel_edges(
    laws: Patience, zeta: Array, first: Array, count: int, depth: float
) -> tuple[Array, Array]:
    """Each point's edges in y = log ζt: the two ends first and last, the others in no order.

    H at the last peak comes with them, as a unit that keeps the powers of H in range.
    A point has too few edges to fill a vector, so the search has the points along the last axis.
    """
    laws, zeta, first = lax.stop_gradient((laws, zeta[None], first[None]))
    last = first + count
    steps = (10 + jnp.log2(last + 1)).astype(int)
    floor = jnp.full_like(first, -depth - 25)
    ceiling = jnp.log(last + 2 * depth + 2 * jnp.sqrt(depth * last))
    ranks = jnp.linspace(jnp.sqrt(first[0] + 1), jnp.sqrt(last[0]), _PEAKS) ** 2

    def rising(y: Array) -> Array:
        t = jnp.exp(y) / zeta
        return ranks * _at("sf", laws, t) > zeta * _at("integral", laws, t)

    peaks = bisect(rising, floor.repeat(_PEAKS, 0), ceiling, steps)
    sizes = [len(_LEFT_OF_FIRST), len(_LEFT_OF_LAST), len(_RIGHT_OF_LAST)]
    of_first = np.repeat([True, False, False], sizes)[:, None]
    on_left = np.repeat([True, True, False], sizes)[:, None]
    falls = depth * np.concatenate([_LEFT_OF_FIRST, _LEFT_OF_LAST, _RIGHT_OF_LAST])[:, None]
    n = jnp.where(of_first, first, jnp.where(on_left, last - 1, last))
    peak = jnp.where(of_first, peaks[:1], peaks[-1:])

    def held(y: Array) -> Array:
        return _at("integral", laws, jnp.exp(y) / zeta)

    def height(y: Array, h: Array) -> Array:
        log_density = n * jnp.log(zeta * h) - jnp.exp(y)
        # On the left the factor dt/dy counts too: it is all that makes f₀ fall there.
        return log_density + jnp.where(on_left, y, 0.0)

    at_peak = held(peak)
    target = height(peak, at_peak) - falls
    cuts = bisect(
        lambda y: (height(y, held(y)) < target) == on_left,
        jnp.where(on_left, floor, peak),
        jnp.where(on_left, peak, ceiling),
        steps,
    )
    return jnp.concatenate([cuts[:1], peaks, cuts[1:]]).T, at_peak[-1]


def _sort(values: Array) -> Array:
    """Sort by counting, which vectorises; XLA's sort of a few numbers does not."""
    size = len(values)
    if size > 64:
        return jnp.sort(values)
    index, fixed = jnp.arange(size), lax.stop_gradient(values)
    ahead = (fixed[:, None] < fixed[None]) | (
        (fixed[:, None] == fixed[None]) & (index[:, None] < index[None])
    )
    rank = ahead.sum(0)
    return jnp.where(rank[:, None] == index[None], values[:, None], 0.0).sum(0)


def _powers(h: Array, count: int) -> Array:
    """hⁿ for n below ``count``, along a new last axis, by repeated squaring."""
    n, square = np.arange(count)[None], h[:, None]
    powers = jnp.where(n & 1, square, 1.0)
    for bit in range(1, (count - 1).bit_length()):
        square = square * square
        powers *= jnp.where(n >> bit & 1, square, 1.0)
    return powers


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def _moments(weights: Array, h: Array, count: int) -> Array:
    """Σ weights·hⁿ over the nodes, for each row of weights and each n below ``count``."""
    return (weights @ _powers(h, -(-count // 8) * 8))[:, :count]  # whole vectors are quicker


@_moments.defjvp
def _moments_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    (weights, h), (d_weights, d_h) = primals, tangents
    powers = _powers(h, -(-count // 8) * 8)
    both = jnp.concatenate([d_weights, weights * (d_h / h)[None]])
    by_weights, by_h = jnp.split(both @ powers, 2)
    change = by_weights[:, :count] + np.arange(count, dtype=float)[None] * by_h[:, :count]
    return _moments(weights, h, count), change


def integrate_block(
    law: Patience,
    zeta: Array,
    threshold: Array,
    first: Array,
    found: Array,
    unit: Array,
    *,
    count: int,
    rule: GaussRule,
) -> Integrals:
    """One point's integrals for ``count`` values of n from ``first`` on, at most `BLOCK`.

    ``found`` and ``unit`` are from its `panel_edges`.
    """
    start, end, reference = found[0], found[-1], found[_PEAKS]

    # Knots keep their derivatives: a jump in S moves with its parameter. The threshold's edge stays
    # still, and its derivatives come from one more node, the middle of a panel of no width. A
    # threshold of 0 is nudged into the first panel, for the one-sided slope there.
    nudge = jnp.where(first == 0, 4 * jnp.exp(start) / zeta, 0.0)
    by_threshold = law.cdf(jnp.where(threshold < jnp.inf, threshold, 1 / zeta))
    moved = jnp.where(threshold < jnp.inf, threshold - lax.stop_gradient(threshold), 0.0)
    threshold = lax.stop_gradient(jnp.maximum(threshold, nudge))
    knots = zeta * jnp.append(law.knots(), threshold)
    inside = (knots > jnp.exp(start)) & (knots < jnp.exp(end))
    knots = jnp.where(inside, jnp.log(jnp.where(inside, knots, 1.0)), end)
    edges = _sort(jnp.concatenate([found, knots]))

    nodes, weights = np.polynomial.legendre.leggauss(rule.order)
    half = jnp.diff(edges)[None] / 2
    y = (edges[None, :-1] + half * (nodes[:, None] + 1)).ravel()
    middle = jnp.where(inside[-1], zeta * (threshold + moved / 2), jnp.exp(reference))
    y = jnp.append(y, jnp.log(middle))
    widths = (half * weights[:, None]).ravel()
    scaled_t = jnp.exp(y)
    t = scaled_t / zeta
    # XLA keeps a quotient of whole arrays in memory, where it would compute H again for each use.
    h, holding = law.integral(t) / jnp.where(t < jnp.inf, unit, 1.0), law.sf(t)
    density = jnp.exp(first * jnp.log(h) - (scaled_t - jnp.exp(reference)) + y - reference)
    is_node = np.arange(len(y)) < len(widths)
    density = density * jnp.append(widths, jnp.where(inside[-1], zeta * moved / middle, 0.0))

    in_time = jnp.where((t < threshold) | ~is_node, holding, 0.0)
    gone = law.cdf(t)
    early = jnp.where(is_node, jnp.where(t < threshold, gone, by_threshold), gone - by_threshold)
    rows = gone * is_node, holding * is_node, in_time, t * holding * is_node, early
    factors = rows[0][None]
    for n, row in enumerate(rows[1:], 1):  # a stack, in the form that XLA vectorises
        factors = jnp.where(np.arange(len(rows))[:, None] == n, row[None], factors)
    sums = _moments(factors * density[None], h, count + 1)

    by_parts = zeta * unit * (sums[0] + sums[1])[1:] / (first + 1 + jnp.arange(count, dtype=float))
    error = lax.stop_gradient(jnp.abs(by_parts / sums[1, :count] - 1))
    return Integrals(*sums[:, :count], error)  # type: ignore[call-arg]
