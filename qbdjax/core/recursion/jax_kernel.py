"""The R-recursion in its stable form (level reduction), in plain JAX. This is its definition.

From the top down, Wᵢ = (Aᵢ − Cᵢ·Wᵢ₊₁·Bᵢ₊₁)⁻¹. Then x·M = r is solved in two sweeps:

    down:  zᵢ = (rᵢ − zᵢ₊₁Bᵢ₊₁)·Wᵢ
    up:    xᵢ = zᵢ + xᵢ₋₁Rᵢ,  with Rᵢ = −Cᵢ₋₁Wᵢ

For M·x = r, the products are taken from the other side, and B and C change places.
"""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.recursion.inverse import inverse
from qbdjax.core.recursion.level_block import block_at
from qbdjax.core.recursion.linalg import pick, put, vecmat
from qbdjax.core.recursion.tridiagonal import HUGE, Factors, Tridiagonal


def _top(system: Tridiagonal) -> Array:
    return jnp.clip(system.height.max(), 1, system.shape[0]).astype(jnp.int32) - 1


def factor(system: Tridiagonal) -> Factors:
    levels, size, batch = system.shape
    c, a, b = map(block_at, system[:3])
    top = _top(system)

    def is_inside(i: Array) -> Array:
        return i.astype(float) < system.height

    def reduce(n: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        i, (local, back, inverses) = top - n, state
        w = jnp.where(is_inside(i)[None, None], inverse(local - c(i).before(back)), 0.0)
        return a(i - 1).dense(), b(i).after(w), put(inverses, i, w)

    none = jnp.zeros((levels, size, size, batch))
    inverses = lax.fori_loop(jnp.int32(0), top + 1, reduce, (a(top).dense(), none[0], none))[-1]

    def upward(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        flow, shrunk, rows, shrinks = state
        is_large = (jnp.abs(flow[0]) > HUGE) & is_inside(i)
        x = vecmat(flow * jnp.where(is_large, 1 / HUGE, 1.0)[None], pick(inverses, i))
        rows, shrunk = put(rows, i, x), shrunk + is_large.astype(float)
        return -c(i).after(_stored(rows, i)), shrunk, rows, put(shrinks, i, shrunk)

    rows = jnp.zeros(system.shape)
    start = (rows[0].at[0].set(1.0), rows[0, 0], rows, rows[:, 0])
    _, shrunk, rows, shrinks = lax.fori_loop(jnp.int32(0), top + 1, upward, start)
    is_past = jnp.arange(levels, dtype=jnp.int32)[:, None] > top
    return Factors(inverses, rows, jnp.where(is_past, shrunk[None], shrinks))


def substitute(system: Tridiagonal, inverses: Array, right: Array, transposed: bool) -> Array:
    c, b, top = block_at(system.up), block_at(system.down), _top(system)

    def times_w(x: Array, i: Array) -> Array:
        return vecmat(x, pick(inverses, i).swapaxes(0, 1) if transposed else pick(inverses, i))

    def down(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (flow, rows) = top - n, state
        rows = put(rows, i, times_w(pick(right, i) - flow, i))
        z = _stored(rows, i)
        return c(i - 1).before(z) if transposed else b(i).after(z), rows

    def up(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, rows = state
        rows = put(rows, i, pick(rows, i) - times_w(flow, i))
        x = _stored(rows, i)
        return b(i + 1).before(x) if transposed else c(i).after(x), rows

    none = jnp.zeros_like(right)
    rows = lax.fori_loop(jnp.int32(0), top + 1, down, (none[0], none))[1]
    return lax.fori_loop(jnp.int32(0), top + 1, up, (none[0], rows))[1]


def _stored(rows: Array, i: Array) -> Array:
    """Row i, read back so that XLA does not compute it again for each use."""
    return pick(rows, jnp.minimum(i, len(rows) - 1))
