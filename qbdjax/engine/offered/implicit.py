"""Outputs at the root of an equation, differentiated implicitly.

Let ``function(u, x)`` give a gap g and outputs m, for a batch of independent points. Along the root
u(x) of g = 0,

    ∂g/∂u·du + ∂g/∂x·dx = 0,   so   dm = ∂m/∂x·dx − ∂m/∂u·(∂g/∂x·dx)/(∂g/∂u).

So the search is never differentiated, and a derivative costs one linearisation at the root. The
rule calls `at_root` itself, which makes derivatives of every order exact.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 40


class Root(NamedTuple):
    place: Array
    gap: Array
    outputs: Any  # a pytree of arrays with one value for each point


_Function = Callable[[Array, Any], tuple[Array, Any]]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_root(function: _Function, start: Array, limits: tuple[Array, Array], arguments: Any) -> Root:
    """Search from ``start`` by secants, for a gap that rises with a slope of the order of 1.

    The ``limits`` are the highest place, and the gap that counts as closed. Where there is no root
    below that place, the search ends there, with a gap that is not 0.
    """
    ceiling, closed = limits

    def step(state: tuple[Array, Array, Array, Array, Root]) -> tuple:
        count, place, low, high, last = state
        gap, outputs = function(place, arguments)
        low, high = jnp.where(gap < 0, place, low), jnp.where(gap < 0, high, place)
        slope = jnp.where(count > 0, (gap - last.gap) / (place - last.place), 1.0)
        proposal = place - jnp.clip(gap / jnp.where(slope > 0, slope, 1.0), -1, 1)
        inside = (proposal > low) & (proposal < high)
        proposal = jnp.minimum(jnp.where(inside, proposal, (low + high) / 2), ceiling)
        place, found = jnp.where(jnp.abs(gap) > closed, proposal, place), Root(place, gap, outputs)
        return count + 1, place, low, high, found

    def unfinished(state: tuple[Array, Array, Array, Array, Root]) -> Array:
        count, place, _, _, last = state
        return (count == 0) | ((count < _MOST_STEPS) & (place != last.place).any())

    blank = Root(start, *jax.tree.map(jnp.zeros_like, jax.eval_shape(function, start, arguments)))
    endless = jnp.full_like(start, jnp.inf)
    return lax.while_loop(unfinished, step, (jnp.int32(0), start, -endless, endless, blank))[-1]


@at_root.defjvp
def _at_root_jvp(function: _Function, primals: tuple, tangents: tuple) -> tuple[Root, Root]:
    _, (ceiling, _), arguments = primals
    root = at_root(function, *primals)
    _, linear = jax.linearize(function, root.place, arguments)
    still = jnp.zeros_like(root.place)
    by_place = linear(still + 1, jax.tree.map(jnp.zeros_like, arguments))
    by_arguments = linear(still, tangents[2])
    is_free = root.place < ceiling
    move = by_arguments[0] * jnp.where(is_free, -1 / jnp.where(is_free, by_place[0], 1.0), 0.0)
    return root, Root(move, *jax.tree.map(lambda x, u: x + u * move, by_arguments, by_place))
