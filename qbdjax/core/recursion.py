"""The R-recursion in its stable form (level reduction), and its derivative.

From the top down, Wᵢ = (−Vᵢ)⁻¹ with Vᵢ = Aᵢ + C·Wᵢ₊₁·Bᵢ₊₁; then from the bottom up, xᵢ = xᵢ₋₁Rᵢ
with Rᵢ = C·Wᵢ. The first column of level i's equation is replaced by the balance of the flows across
the cut below it, xᵢ₋₁C·1 = xᵢBᵢ·1, which subtracts nothing and so keeps small probabilities (the
idea of Grassmann, Taksar and Heyman). At the bottom there is no cut, and x₀·1 = 1 takes its place.

Probabilities span more than the range of a float, so the unknowns are yᵢ = xᵢ/(xᵢ·1), and the
ratios ρᵢ of neighbouring masses are kept apart.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.bases import unit_mass
from qbdjax.core.blocks import Blocks
from qbdjax.core.levels import height
from qbdjax.core.linalg import inverse, shift, vecmat

_HUGE = 2.0**400


class Factors(NamedTuple):
    inverses: Array  # Wᵢ
    ratios: Array  # ρᵢ; 1 at the bottom and past the top


class Solver(NamedTuple):
    """What a solve leaves behind, without derivatives."""

    factors: Factors
    rows: Array  # yᵢ
    masses: Array  # xᵢ·1


def _massless(x: Array) -> Array:
    """Row vectors with their first entry set to 0."""
    return jnp.where(jnp.expand_dims(unit_mass(x.shape[-2]), tuple(range(x.ndim - 2))) > 0, 0.0, x)


def _cut(blocks: Blocks, i: Array) -> Array:
    """The first column of −Vᵢ."""
    return blocks.down_flow(i) + (i == 0).astype(float) * unit_mass(len(blocks.up_flow))


def _from_below(blocks: Blocks, y: Array) -> Array:
    """y·C, with the flow up in its first column."""
    flow = (y * blocks.up_flow).sum(0, keepdims=True)
    return jnp.where(unit_mass(len(y)) > 0, flow, blocks.up.after(y))


def _reduce(blocks: Blocks) -> Array:
    count, batch = blocks.levels.leave.shape
    size, rows = len(blocks.up_flow), height(blocks.levels)
    is_first = unit_mass(size) > 0

    def step(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i = rows - 1 - done
        above, inverses = state
        back = (blocks.down(i + 1) * blocks.levels.is_open[i].astype(float)).after(above)
        returns = (
            blocks.up.before(jnp.where(is_first[:, None], 0.0, back))
            + blocks.up_flow[:, None] * back[:1]
        )
        w = inverse(
            jnp.where(is_first[None], _cut(blocks, i)[:, None], -blocks.local(i).dense() - returns)
        )
        return w, inverses.at[i].set(w)

    start = jnp.zeros((size, size, batch)), jnp.zeros((count, size, size, batch))
    return lax.fori_loop(0, rows, step, start)[1]


def _climb(blocks: Blocks, inverses: Array) -> tuple[Array, Array, Array]:
    """The rows yᵢ, the ratios ρᵢ, and the masses of the levels up to a common factor."""
    count, size, _, batch = inverses.shape

    def step(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        y, mass, shrunk, rows, ratios, masses, shrinks = state
        x = vecmat(_from_below(blocks, y), inverses[i])
        inside = blocks.levels.is_open[i - 1]
        ratio = jnp.where(inside, x[0], 1.0)
        y = jnp.where(inside[None], x * (1 / ratio)[None], 0.0)
        mass = jnp.where(inside, mass * ratio, 0.0)
        mass, shrunk = (
            jnp.where(mass > _HUGE, mass / _HUGE, mass),
            shrunk + (mass > _HUGE).astype(float),
        )
        return (
            y,
            mass,
            shrunk,
            rows.at[i].set(y),
            ratios.at[i].set(ratio),
            masses.at[i].set(mass),
            shrinks.at[i].set(shrunk),
        )

    y, ones, zeros = inverses[0, 0], jnp.ones((count, batch)), jnp.zeros((count, batch))
    rows = jnp.zeros((count, size, batch)).at[0].set(y)
    start = (y, ones[0], zeros[0], rows, ones, zeros.at[0].set(1.0), zeros)
    _, _, shrunk, rows, ratios, masses, shrinks = lax.fori_loop(
        1, height(blocks.levels), step, start
    )
    for times in (1, 2, 3, 4):
        masses = jnp.where(shrunk[None] - shrinks >= times, masses / _HUGE, masses)
    return rows, ratios, masses


def _balance(blocks: Blocks, ratios: Array, rows: Array) -> Array:
    """The left side of every level's equation, divided by the level's mass. Linear in ``rows``."""
    inside = shift(blocks.levels.is_open.astype(float), 1, 0).at[0].set(1.0)

    def one(i: Array, below: Array, y: Array, above: Array) -> Array:
        within = blocks.local(i).after(y) + blocks.down(i + 1).after(above)
        cut = -(y * _cut(blocks, i)).sum(0, keepdims=True)
        return _from_below(blocks, below) + jnp.where(unit_mass(len(y)) > 0, cut, within)

    rows = rows * inside[:, None]
    below, above = shift(rows, 1, 0) / ratios[:, None], shift(rows * ratios[:, None], -1, 0)
    return jax.vmap(one)(jnp.arange(len(rows)), below, rows, above) * inside[:, None]


def substitute(blocks: Blocks, factors: Factors, right: Array) -> Array:
    """The rows whose `_balance` is ``right``: a sweep down and a sweep up, with the same Wᵢ."""
    is_open = blocks.levels.is_open.astype(float)
    inside = shift(is_open, 1, 0).at[0].set(1.0)
    index, zero = jnp.arange(len(right)), jnp.zeros_like(right[0])

    def down(carried: Array, level: tuple[Array, ...]) -> tuple[Array, Array]:
        i, w, ratio, source = level
        own = vecmat(carried - source, w)
        return _massless(blocks.down(i).after(own)) * ratio[None], own

    def up(below: Array, level: tuple[Array, ...]) -> tuple[Array, Array]:
        w, scale, own = level
        y = own + vecmat(_from_below(blocks, below), w) * scale[None]
        return y, y

    own = lax.scan(down, zero, (index, *factors, right * inside[:, None]), reverse=True)[1]
    return lax.scan(up, zero, (factors.inverses, inside / factors.ratios, own))[1]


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

    def solve(_: object, right: Array) -> Array:
        return substitute(frozen, factors, right)

    def solve_transposed(_: object, left: Array) -> Array:
        return jax.linear_transpose(lambda right: solve(None, right), left)(left)[0]

    return rows, lax.custom_linear_solve(
        lambda y: _balance(blocks, factors.ratios, y), -change, solve, solve_transposed
    )


def stationary(blocks: Blocks) -> tuple[Array, Solver]:
    """The rows xᵢ, of shape (levels, p, batch) and total mass 1, and what solved them."""
    frozen = lax.stop_gradient(blocks)
    inverses = _reduce(frozen)
    rows, ratios, masses = _climb(frozen, inverses)
    solver = Solver(Factors(inverses, ratios), rows, masses / masses.sum(0, keepdims=True))
    x = _implicit(blocks, solver.factors, rows) * solver.masses[:, None]
    return x / x[:, 0].sum(0)[None, None], solver
