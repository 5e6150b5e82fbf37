"""The R-recursion in its stable form (level reduction), and its derivative.

From the top down, Wᵢ = (−Vᵢ)⁻¹ with Vᵢ = Aᵢ + C·Wᵢ₊₁·Bᵢ₊₁; then from the bottom up, xᵢ = xᵢ₋₁Rᵢ
with Rᵢ = C·Wᵢ. The first column of level i's equation is replaced by the balance of the flows
across the cut below it, xᵢ₋₁C·1 = xᵢBᵢ·1, which subtracts nothing and so keeps small probabilities
(the idea of Grassmann, Taksar and Heyman). At the bottom there is no cut, and x₀·1 = 1 stands in.

Probabilities span more than the range of a float, so the unknowns yᵢ are the xᵢ up to a factor,
which grows by ρᵢ = 2⁴⁰⁰ whenever they get large; otherwise ρᵢ = 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.blocks.assembly import Blocks
from qbdjax.core.blocks.bases import unit_mass
from qbdjax.core.blocks.levels import height
from qbdjax.core.recursion.linalg import (
    Banded,
    inverse,
    over_levels,
    pick,
    put,
    shift,
    vecmat,
    vecmat_at,
)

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
        self._up = cut(blocks.up)
        self._same, self._more = cut(blocks.basis.identity), cut(blocks.basis.step_up)
        self.top = height(blocks.levels) - 1
        self.is_inside = _is_inside(blocks)

    def store(self, rows: Array, i: Array, y: Array) -> tuple[Array, Array]:
        """``rows`` with ``y`` at i, and ``y`` read back so that XLA computes it only once."""
        rows = put(rows, i, y)
        return rows, pick(rows, jnp.minimum(i, self.top))

    def after_up(self, y: Array) -> Array:
        """y·C."""
        flow = vecmat(y[: self.blocks.modes_with_mean], self.blocks.up_flow[:, None])
        return jnp.where(self.is_first, flow, self._up[1].times(y))

    def before_up(self, x: Array) -> Array:
        """C·x, for a vector or a matrix."""
        flows = self.blocks.up_flow.reshape(len(x), *[1] * (x.ndim - 2), -1)
        return self._up[0].times(x) + flows * x[:1]

    def down(self, i: Array, transposed: bool) -> Banded:
        levels, inside = self.blocks.levels, pick(self.is_inside, i)
        leave, rejoin = pick(levels.leave, i) * inside, pick(levels.rejoin, i) * inside
        return self._same[transposed] * leave + self._more[transposed] * rejoin


def _is_inside(blocks: Blocks) -> Array:
    return shift(blocks.levels.is_open.astype(float), 1, 0).at[0].set(1.0)


def _reduce(steps: _Steps) -> Array:
    """Wᵢ for every level."""
    blocks, is_first = steps.blocks, steps.is_first
    count, batch = blocks.levels.leave.shape
    size = len(is_first)

    def own_part(i: Array) -> tuple[Banded, Array]:
        """−Aᵢ, and the first column that replaces its own."""
        return blocks.local(i) * -jnp.ones(1), blocks.down_flow(i) + (is_first & (i == 0))

    def step(state: tuple) -> tuple:
        i, (local, cut), back, inverses = state
        minus_a = jnp.where(is_first[None], cut[:, None], local.dense())
        w = inverse(minus_a - steps.before_up(back))
        back = steps.down(i, True).times(w, axis=1)
        return i - 1, own_part(i - 1), back, put(inverses, i, w)

    none = jnp.zeros((count, size, size, batch))
    start = (steps.top, own_part(steps.top), none[0], none)
    return lax.while_loop(lambda state: state[0] >= 0, step, start)[-1]


def _climb(steps: _Steps, inverses: Array) -> Solver:
    count, size, _, batch = inverses.shape

    def step(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        flow, shrunk, rows, shrinks = state
        is_large = jnp.abs(flow[0]) > _HUGE
        factor = pick(steps.is_inside, i) * jnp.where(is_large, 1 / _HUGE, 1.0)
        rows, y = steps.store(rows, i, vecmat_at(flow, inverses, i) * factor[None])
        shrunk = shrunk + is_large.astype(float)
        return steps.after_up(y), shrunk, rows, put(shrinks, i, shrunk)

    none = jnp.zeros((count, batch))
    start = (unit_mass(size) + none[:1], none[0], jnp.zeros((count, size, batch)), none)
    _, shrunk, rows, shrinks = lax.fori_loop(jnp.int32(0), steps.top + 1, step, start)
    ratios = jnp.where(shrinks > shift(shrinks, 1, 0), _HUGE, 1.0)
    later = shrunk[None] - shrinks
    scales = jnp.select([later == 0, later == 1, later == 2], [1.0, _HUGE**-1, _HUGE**-2])
    return Solver(Factors(inverses, ratios), rows, scales / over_levels(scales * rows[:, 0])[None])


def _balance(blocks: Blocks, ratios: Array, rows: Array) -> Array:
    """The left side of every level's equation. Linear in ``rows``."""
    inside = _is_inside(blocks)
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
        i, source, rows = state
        rows, y = steps.store(rows, i, vecmat_at(source, factors.inverses, i, transposed))
        source = to_below(i, y) - pick(right, i - 1) * pick(steps.is_inside, i - 1)[None]
        return i - 1, source, rows

    def up(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, rows = state
        y = pick(rows, i) + vecmat_at(flow, factors.inverses, i, transposed)
        rows, y = steps.store(rows, i, y)
        return to_above(i + 1, y), rows

    source = -pick(right, steps.top) * pick(steps.is_inside, steps.top)[None]
    start = (steps.top, source, jnp.zeros_like(right))
    rows = lax.while_loop(lambda state: state[0] >= 0, down, start)[2]
    return lax.fori_loop(jnp.int32(0), steps.top + 1, up, (jnp.zeros_like(source), rows))[1]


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
