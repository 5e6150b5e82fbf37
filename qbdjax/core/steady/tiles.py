"""Running a batched function over tiles of points that fit the processor's cache."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_Result = TypeVar("_Result")


def tile_size(
    stored: int, working: int | None = None, backend: str | None = None, memory: int | None = None
) -> int:
    """Points per tile, a power of two, if each point stores ``stored`` floats.

    A CPU wants the ``working`` floats of its inner loop to stay in the first cache, and the
    stored ones in the second. An accelerator wants as many points as an eighth of its ``memory``
    (in bytes) holds.
    """
    if (backend or jax.default_backend()) == "cpu":
        most = min(max(6400 // working, 8), max(2**17 // stored, 16), 128) if working else 32
        budget = 2**26
    else:
        most, budget = 2**14, (memory or 2**32) // 8
    fitting = max(1, min(most, budget // (8 * stored)))
    return 1 << (fitting.bit_length() - 1)


def map_tiles(function: Callable[..., _Result], tile: int, *arguments: Any) -> _Result:
    """``function(*arguments)``, ``tile`` points at a time. Every array has its points first."""
    count = len(jax.tree.leaves(arguments)[0])
    if count <= tile:
        return function(*arguments)
    tiles = -(-count // tile)

    def split(x: Array) -> Array:
        padding = [(0, tiles * tile - count)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, padding, mode="edge").reshape(tiles, tile, *x.shape[1:])

    # Reverse mode solves each tile again rather than keep every tile's factors in memory.
    one_tile = jax.checkpoint(lambda part: function(*part), prevent_cse=False)
    results = lax.map(one_tile, jax.tree.map(split, arguments))
    return jax.tree.map(lambda x: x.reshape(tiles * tile, *x.shape[2:])[:count], results)
