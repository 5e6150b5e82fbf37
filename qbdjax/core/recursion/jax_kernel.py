"""The R-recursion in its stable form (level reduction), in plain JAX. This is its definition.

From the top down, Wᵢ = (Aᵢ − Cᵢ·Wᵢ₊₁·Bᵢ₊₁)⁻¹. Then x·M = r is solved in two sweeps:

    down:  zᵢ = (rᵢ − zᵢ₊₁Bᵢ₊₁)·Wᵢ
    up:    xᵢ = zᵢ + xᵢ₋₁Rᵢ,  with Rᵢ = −Cᵢ₋₁Wᵢ
"""

import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.recursion.linalg import inverse, pick, put, total, vecmat
from qbdjax.core.recursion.tridiagonal import HUGE, Factors, Term, Tridiagonal


def _block(terms: tuple[Term, ...], i: Array, size: int) -> Array:
    is_first = (jnp.arange(size) == 0)[None, :, None]
    parts = []
    for weights, matrix, column in terms:
        dense = matrix.dense() if matrix.diagonals else 0.0
        dense = dense if column is None else jnp.where(is_first, column[:, None], dense)
        parts.append(dense * pick(weights, i)[None, None])
    return total(parts)


def _matmul(a: Array, b: Array) -> Array:
    return jnp.einsum("nkt,kmt->nmt", a, b)


def _top(system: Tridiagonal) -> Array:
    return jnp.clip(system.height.max(), 1, system.shape[0]).astype(jnp.int32) - 1


def factor(system: Tridiagonal) -> Factors:
    levels, size, batch = system.shape
    top = _top(system)

    def reduce(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (back, inverses) = top - n, state
        w = inverse(_block(system.local, i, size) - _matmul(_block(system.up, i, size), back))
        w = jnp.where((i.astype(float) < system.height)[None, None], w, 0.0)
        return _matmul(w, _block(system.down, i, size)), put(inverses, i, w)

    none = jnp.zeros((levels, size, size, batch))
    inverses = lax.fori_loop(jnp.int32(0), top + 1, reduce, (none[0], none))[1]

    def climb(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        flow, shrunk, rows, shrinks = state
        is_large = (jnp.abs(flow[0]) > HUGE) & (i.astype(float) < system.height)
        x = vecmat(flow, pick(inverses, i)) * jnp.where(is_large, 1 / HUGE, 1.0)[None]
        shrunk += is_large.astype(float)
        flow = -vecmat(x, _block(system.up, i, size))
        return flow, shrunk, put(rows, i, x), put(shrinks, i, shrunk)

    rows = jnp.zeros(system.shape)
    start = (rows[0].at[0].set(1.0), rows[0, 0], rows, rows[:, 0])
    _, shrunk, rows, shrinks = lax.fori_loop(jnp.int32(0), top + 1, climb, start)
    return Factors(
        inverses, rows, jnp.where(jnp.arange(levels)[:, None] > top, shrunk[None], shrinks)
    )


def substitute(system: Tridiagonal, inverses: Array, right: Array, transposed: bool) -> Array:
    top, size = _top(system), right.shape[1]

    def times(x: Array, matrix: Array) -> Array:
        return vecmat(x, matrix.swapaxes(0, 1) if transposed else matrix)

    def to_below(x: Array, i: Array) -> Array:
        return times(
            x, _block(system.up, i - 1, size) if transposed else _block(system.down, i, size)
        )

    def to_above(x: Array, i: Array) -> Array:
        return times(
            x, _block(system.down, i + 1, size) if transposed else _block(system.up, i, size)
        )

    def down(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (flow, rows) = top - n, state
        z = times(pick(right, i) - flow, pick(inverses, i))
        return to_below(z, i), put(rows, i, z)

    def up(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, rows = state
        x = pick(rows, i) - times(flow, pick(inverses, i))
        return to_above(x, i), put(rows, i, x)

    none = jnp.zeros_like(right)
    rows = lax.fori_loop(jnp.int32(0), top + 1, down, (none[0], none))[1]
    return lax.fori_loop(jnp.int32(0), top + 1, up, (none[0], rows))[1]
