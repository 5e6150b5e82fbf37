"""The recursion of `jax_kernel`, in the form that suits a GPU. It too is plain JAX.

A GPU asks the host at every turn of a loop whose length is not known, and a launch costs it as much
as work on thousands of points. So these loops go through all levels, whatever the heights, and each
level is a few operations on whole blocks.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.recursion.inverse import unrolled_inverse
from qbdjax.core.recursion.level_block import Block, block_at, block_of
from qbdjax.core.recursion.linalg import pick, put, shift
from qbdjax.core.recursion.tridiagonal import HUGE, Factors, Tridiagonal

_UNROLL = 4  # levels to a turn of a sweep, which share the launches that count and slice


def _through_levels(
    levels: int, step: Callable[[Array, Any], Any], start: Any, unroll: int = _UNROLL
) -> Any:
    return lax.fori_loop(np.int32(0), np.int32(levels), step, start, unroll=unroll)


def _crossings(system: Tridiagonal) -> Callable[[Array], tuple[Block, Block]]:
    """Cᵢ and Bᵢ₊₁, as a function of i. Their weights lie in one array, which one launch reads."""
    weights = [term.weights for term in system.up]
    weights += [shift(term.weights, -1, 0) for term in system.down]
    stacked = lax.optimization_barrier(jnp.stack(weights, 1))
    up, down = block_of(system.up), block_of(system.down)

    def at(i: Array) -> tuple[Block, Block]:
        own = list(pick(stacked, i))
        return up(own[: len(system.up)]), down(own[len(system.up) :])

    return at


def _times(x: Array, matrix: Array, transposed: bool = False) -> Array:
    return (matrix * x[None]).sum(1) if transposed else (matrix * x[:, None]).sum(0)


def _across(x: Array, block: Block, transposed: bool) -> Array:
    return block.before(x) if transposed else block.after(x)


def factor(system: Tridiagonal) -> Factors:
    levels = system.shape[0]
    numbers, crossings = jnp.arange(levels, dtype=jnp.int32), _crossings(system)

    def reduce(n: Array, blocks: Array) -> Array:
        """Aᵢ gives way to Wᵢ."""
        i = levels - 1 - n
        (c, b), above = crossings(i), jnp.where(n > 0, pick(blocks, i + 1), 0.0)
        w = unrolled_inverse(pick(blocks, i) - c.before(b.after(above)))
        return put(blocks, i, jnp.where((i.astype(float) < system.height)[None, None], w, 0.0))

    local = jax.vmap(lambda i: block_at(system.local)(i).dense())(numbers)
    inverses = _through_levels(levels, reduce, local, unroll=1)

    def upward(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, rows = state
        rows = put(rows, i, _times(flow, pick(inverses, i)))
        x = pick(rows, i)
        return crossings(i)[0].after(x) * jnp.where(jnp.abs(x[:1]) > HUGE, -1 / HUGE, -1.0), rows

    none = jnp.zeros(system.shape)
    rows = _through_levels(levels, upward, (none[0].at[0].set(1.0), none))[1]
    is_inside = numbers.astype(float)[:, None] < system.height[None]
    is_shrunk = is_inside & (shift(jnp.abs(rows[:, 0]), 1, 0) > HUGE)
    return Factors(inverses, rows, jnp.cumsum(is_shrunk, 0, float))


def substitute(system: Tridiagonal, inverses: Array, right: Array, transposed: bool) -> Array:
    levels, crossings = system.shape[0], _crossings(system)

    def down(n: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        i, (source, rows) = levels - 1 - n, state
        rows = put(rows, i, _times(source, pick(inverses, i), transposed))
        flow = _across(pick(rows, i), crossings(i - 1)[not transposed], transposed)
        return pick(right, i - 1) - flow, rows

    def up(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        flow, rows = state
        rows = put(rows, i, pick(rows, i) - _times(flow, pick(inverses, i), transposed))
        return _across(pick(rows, i), crossings(i)[transposed], transposed), rows

    none = jnp.zeros_like(right)
    rows = _through_levels(levels, down, (right[-1], none))[1]
    return _through_levels(levels, up, (none[0], rows))[1]
