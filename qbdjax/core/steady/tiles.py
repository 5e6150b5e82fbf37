"""Running a batched function over tiles of points that fit a CPU's cache, or a GPU's memory."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.recursion.operations import kernel_name

_Result = TypeVar("_Result")


def power_of_two(most: float) -> int:
    """The largest up to ``most``, and at least 1."""
    return 1 << (max(int(most), 1).bit_length() - 1)


def tile_size(stored: int, working: int | None = None) -> int:
    """Points per tile on a CPU, if each point stores ``stored`` floats.

    The ``working`` floats of the inner loop should stay in the first cache, and the stored ones in
    the second. But before JAX 0.12, XLA calls each small step of the JAX body by itself, and wide
    tiles make fewer calls.
    """
    most = min(max(6400 // working, 8), 128) if working else 32
    if working and (kernel_name("cpu") == "native" or jax.__version_info__ >= (0, 12)):
        most = min(most, max(2**17 // stored, 16))
    return power_of_two(min(most, 2**23 // stored))


def device_memory(device: Any) -> int:
    """The bytes that JAX may use on an accelerator, or a guess if it does not say."""
    return (device.memory_stats() or {}).get("bytes_limit", 2**35)


def map_tiles(
    function: Callable[..., _Result], tile: int, *arguments: Any, floats: int | None = None
) -> _Result:
    """``function(*arguments)``, ``tile`` points at a time. Every array has its points first.

    A GPU takes as many as an eighth of its memory holds, if each needs so many ``floats``. The rest
    is for derivatives, and for the caller's own program.
    """
    count = len(jax.tree.leaves(arguments)[0])
    on_cpu = partial(_in_tiles, function, tile)
    # Both ways have to be traced, which a process with no GPU is spared.
    if floats is None or count <= tile or jax.default_backend() == "cpu":
        return on_cpu(*arguments)
    fitting = max(device_memory(jax.local_devices()[0]) // (8 * 8 * floats), 1)
    on_gpu = partial(_in_tiles, function, math.ceil(count / math.ceil(count / fitting)))
    return lax.platform_dependent(*arguments, cpu=on_cpu, default=on_gpu)


def _in_tiles(function: Callable[..., _Result], tile: int, *arguments: Any) -> _Result:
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
