"""The R-recursion in its stable form (level reduction), and its derivative.

From the top down, Wᵢ = (−Vᵢ)⁻¹ with Vᵢ = Aᵢ + C·Wᵢ₊₁·Bᵢ₊₁; then from the bottom up, xᵢ = xᵢ₋₁Rᵢ
with Rᵢ = C·Wᵢ. The first column of level i's equation is replaced by the balance of the flows across
the cut below it, xᵢ₋₁C·1 = xᵢBᵢ·1, which subtracts nothing and so keeps small probabilities (the
idea of Grassmann, Taksar and Heyman). At the bottom there is no cut, and x₀·1 = 1 takes its place.

Probabilities span more than the range of a float, so the unknowns yᵢ are the xᵢ up to a factor, which
grows by ρᵢ = 2⁴⁰⁰ whenever they get large; otherwise ρᵢ = 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.bases import unit_mass
from qbdjax.core.blocks import Blocks
from qbdjax.core.levels import height
from qbdjax.core.linalg import Banded, inverse, over_levels, pick, put, shift, vecmat

_HUGE = 2.0**400


class Factors(NamedTuple):
    inverses: Array  # Wᵢ
    ratios: Array  # ρᵢ


class Solver(NamedTuple):
    """What a solve leaves behind, without derivatives."""

    factors: Factors
    rows: Array  # yᵢ
    scales: Array  # xᵢ/yᵢ


class _Steps:
    """Products with C and Bᵢ as the recursion needs them: with C·1 and 0 as their first columns."""

    def __init__(self, blocks: Blocks) -> None:
        def cut(block: Banded) -> tuple[Banded, Banded]:
            transposed = block.transposed().without_first_row()
            return transposed.transposed(), transposed

        self.blocks, self.is_first = blocks, unit_mass(len(blocks.up_flow)) > 0
        self._up, self._same, self._more = map(
            cut, (blocks.up, blocks.basis.identity, blocks.basis.step_up)
        )
        self.top = height(blocks.levels) - 1
        self.is_inside = shift(blocks.levels.is_open.astype(float), 1, 0).at[0].set(1.0)

    def solved(self, source: Array, w: Array, transposed: bool = False) -> Array:
        """source·W. Dividing by 1 makes XLA keep the product, and not redo it for each neighbour."""
        return vecmat(source, w, transposed=transposed) / self.is_inside[:1]

    def after_up(self, y: Array) -> Array:
        """y·C."""
        flows = self.blocks.up_flow
        # Only two modes of a spectral basis have a mean.
        flow = vecmat(y[:2], flows[:2, None]) if self.blocks.weight else (y * flows).sum(0)[None]
        return jnp.where(self.is_first, flow, self._up[1].times(y))

    def before_up(self, x: Array) -> Array:
        """C·x, for a vector or a matrix."""
        flows = self.blocks.up_flow.reshape(len(x), *[1] * (x.ndim - 2), -1)
        return self._up[0].times(x) + flows * x[:1]

    def down(self, i: Array, transposed: bool) -> Banded:
        levels, inside = self.blocks.levels, pick(self.is_inside, i)
        leave, rejoin = pick(levels.leave, i) * inside, pick(levels.rejoin, i) * inside
        return self._same[transposed] * leave + self._more[transposed] * rejoin


def _reduce(steps: _Steps) -> Array:
    """Wᵢ for every level."""
    blocks, levels, is_first = steps.blocks, steps.blocks.levels, steps.is_first
    count, batch = levels.leave.shape
    size = len(is_first)

    def plain(block: Banded, first_column: Array) -> Array:
        return jnp.where(is_first[None], first_column[:, None], block.dense())

    when_open, when_full = (
        plain(block, 0 * unit_mass(size)) for block in (blocks.when_open, blocks.when_full)
    )
    same = plain(blocks.basis.identity, unit_mass(size))
    more = plain(blocks.basis.can_grow, blocks.basis.growing)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, back, inverses = state
        leave, rejoin, is_open = (
            pick(x, i)[None, None] for x in (levels.leave, levels.rejoin, levels.is_open)
        )
        minus_v = leave * same + rejoin * more - jnp.where(is_open, when_open, when_full)
        minus_v += jnp.where(is_first[None] & is_first[:, None] & (i == 0), 1.0, 0.0)
        w = inverse(minus_v - steps.before_up(back))
        return i - 1, steps.down(i, True).times(w, axis=1), put(inverses, i, w)

    start = (steps.top, jnp.zeros((size, size, batch)), jnp.zeros((count, size, size, batch)))
    return lax.while_loop(lambda state: state[0] >= 0, step, start)[2]


def _climb(steps: _Steps, inverses: Array) -> Solver:
    count, size, _, batch = inverses.shape

    def step(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        flow, shrunk, rows, shrinks = state
        is_large = jnp.abs(flow[0]) > _HUGE
        factor = pick(steps.is_inside, i) * jnp.where(is_large, 1 / _HUGE, 1.0)
        y = steps.solved(flow * factor[None], pick(inverses, i))
        shrunk = shrunk + is_large.astype(float)
        return steps.after_up(y), shrunk, put(rows, i, y), put(shrinks, i, shrunk)

    none = jnp.zeros((count, batch))
    start = (unit_mass(size) + none[:1], none[0], jnp.zeros((count, size, batch)), none)
    _, shrunk, rows, shrinks = lax.fori_loop(jnp.int32(0), steps.top + 1, step, start)
    ratios = jnp.where(shrinks > shift(shrinks, 1, 0), _HUGE, 1.0)
    later = shrunk[None] - shrinks
    scales = jnp.select([later == 0, later == 1, later == 2], [1.0, _HUGE**-1, _HUGE**-2])
    return Solver(Factors(inverses, ratios), rows, scales / over_levels(scales * rows[:, 0])[None])


def _balance(blocks: Blocks, ratios: Array, rows: Array) -> Array:
    """The left side of every level's equation. Linear in ``rows``."""
    inside = shift(blocks.levels.is_open.astype(float), 1, 0).at[0].set(1.0)
    mass = unit_mass(rows.shape[1])

    def one(i: Array, below: Array, y: Array, above: Array) -> Array:
        flows = blocks.up.after(below) + blocks.local(i).after(y) + blocks.down(i + 1).after(above)
        cut = below * blocks.up_flow - y * (blocks.down_flow(i) + (i == 0).astype(float) * mass)
        return jnp.where(mass > 0, cut.sum(0, keepdims=True), flows)

    rows = rows * inside[:, None]
    below, above = shift(rows, 1, 0) / ratios[:, None], shift(rows * ratios[:, None], -1, 0)
    return jax.vmap(one)(jnp.arange(len(rows)), below, rows, above) * inside[:, None]


def substitute(blocks: Blocks, factors: Factors, right: Array, transposed: bool = False) -> Array:
    """The rows whose `_balance` is ``right``: a sweep down and a sweep up, with the same Wᵢ."""
    steps = _Steps(blocks)

    def across_b(i: Array, y: Array) -> Array:
        return (steps.down(i, not transposed) * pick(factors.ratios, i)).times(y)

    def across_c(i: Array, y: Array) -> Array:
        product = steps.before_up(y) if transposed else steps.after_up(y)
        return product * (pick(steps.is_inside, i) / pick(factors.ratios, i))[None]

    crossings: tuple[Callable[[Array, Array], Array], ...] = (across_b, across_c)
    to_below, to_above = crossings[::-1] if transposed else crossings

    def down(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, source, sources = state
        own = steps.solved(source, pick(factors.inverses, i), transposed)
        source = to_below(i, own) + pick(sources, i - 1)
        return i - 1, source, put(sources, i - 1, source)

    def up(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        source, rows = state
        y = steps.solved(source, pick(factors.inverses, i), transposed)
        rows = put(rows, i, y)
        return to_above(i + 1, y) + pick(rows, i + 1), rows

    sources = -right * steps.is_inside[:, None]
    start = (steps.top, pick(sources, steps.top), sources)
    _, source, sources = lax.while_loop(lambda state: state[0] > 0, down, start)
    return lax.fori_loop(jnp.int32(0), steps.top + 1, up, (source, sources))[1]


@jax.custom_jvp
def _implicit(blocks: Blocks, factors: Factors, rows: Array) -> Array:
    """``rows``, as the function of ``blocks`` that keeps their `_balance` constant."""
    return rows


@_implicit.defjvp
def _implicit_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # balance(blocks, y) is constant, so balance(blocks, dy) = −(∂balance/∂blocks)·d(blocks). That
    # system has the factors that are already at hand; its transpose is the adjoint of reverse mode.
    blocks, factors, _ = primals
    rows = _implicit(*primals)
    change = jax.jvp(lambda b: _balance(b, factors.ratios, rows), (blocks,), (tangents[0],))[1]
    frozen = lax.stop_gradient(blocks)
    return rows, lax.custom_linear_solve(
        lambda y: _balance(blocks, factors.ratios, y),
        -change,
        lambda _, right: substitute(frozen, factors, right),
        lambda _, left: substitute(frozen, factors, left, transposed=True),
    )


def stationary(blocks: Blocks) -> tuple[Array, Solver]:
    """The rows xᵢ, of shape (levels, p, batch), and what solved them.

    Their mass is 1, but its derivative is not 0: divide by it.
    """
    steps = _Steps(lax.stop_gradient(blocks))
    solver = _climb(steps, _reduce(steps))
    return _implicit(blocks, solver.factors, solver.rows) * solver.scales[:, None], solver
