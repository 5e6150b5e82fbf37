"""Running a JAX function on any number of points with one compiled shape.

The points are packed into a buffer of fixed size, and the program loops over as many tiles of it as
are filled. So a single point costs one tile, and a million need no further compilation.
"""

import math
import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_TILES = 64


class _Packing(NamedTuple):
    """How a pytree whose arrays have their points first maps to the rows of one matrix."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, points: Any) -> "_Packing":
        leaves, tree = jax.tree.flatten(points)
        return cls(tree, tuple(leaf.shape[1:] for leaf in leaves))

    @property
    def rows(self) -> int:
        return sum(map(math.prod, self.shapes))

    def unpack(self, matrix: Any) -> Any:
        leaves, row = [], 0
        for shape in self.shapes:
            size = math.prod(shape)
            leaves.append(matrix[row : row + size].T.reshape(-1, *shape) if shape else matrix[row])
            row += size
        return self.tree.unflatten(leaves)


def _as_rows(points: Any) -> list[Any]:
    return [leaf.reshape(len(leaf), -1).T for leaf in jax.tree.leaves(points)]


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that XLA on a CPU reads where it lies, without a copy."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size].reshape(shape)


class _Program(NamedTuple):
    compiled: Callable[..., Array]
    results: _Packing


_programs: dict[Hashable, _Program] = {}
_locks: dict[Hashable, threading.Lock] = {}


def _compile(
    function: Callable[..., Any], packing: _Packing, tile: int, shapes: tuple, device: Any
) -> _Program:
    results = []

    @jax.jit
    def one_tile(matrix: Array, *shared: Array) -> Array:
        found = function(packing.unpack(matrix), *shared)
        results.append(_Packing.of(found))
        return jnp.concatenate([rows.astype(float) for rows in _as_rows(found)])

    def all_tiles(tiles: Array, buffer: Array, *shared: Array) -> Array:
        def step(n: Array, out: Array) -> Array:
            return out.at[n].set(one_tile(buffer[n], *shared))

        shape = one_tile.eval_shape(buffer[0], *shared).shape
        return lax.fori_loop(0, tiles, step, jnp.zeros((_TILES, *shape)))

    described = partial(jax.ShapeDtypeStruct, sharding=jax.sharding.SingleDeviceSharding(device))
    arguments = [described(shape, float) for shape in ((_TILES, packing.rows, tile), *shapes)]
    compiled = jax.jit(all_tiles).lower(described((), np.int32), *arguments).compile()
    return _Program(compiled, results[0])


def run(
    function: Callable[..., Any],
    points: Any,
    *shared: np.ndarray,
    tile: int,
    device: Any,
    **static: Hashable,
) -> Any:
    """``function(points, *shared, **static)`` for a pytree of NumPy arrays with their points first.

    Every result comes back as float64. Call it with 64-bit floats enabled.
    """
    packing, shapes = _Packing.of(points), tuple(array.shape for array in shared)
    key = (function, tuple(static.items()), packing, tile, shapes, device)
    with _locks.setdefault(key, threading.Lock()):
        if key not in _programs:
            _programs[key] = _compile(partial(function, **static), packing, tile, shapes, device)
    program = _programs[key]

    rows = np.concatenate(_as_rows(points), dtype=float)
    count = rows.shape[1]
    rows = np.concatenate([rows, rows[:, -1:].repeat(-count % tile, axis=1)], axis=1)
    tiles = rows.reshape(len(rows), -1, tile).swapaxes(0, 1)
    found = np.empty((program.results.rows, len(tiles), tile))
    buffer = aligned_zeros(_TILES, packing.rows, tile)
    for first in range(0, len(tiles), _TILES):
        filled = len(tiles[first : first + _TILES])
        buffer[:filled] = tiles[first : first + filled]
        out = np.asarray(program.compiled(np.int32(filled), buffer, *shared))
        found[:, first : first + filled] = out[:filled].swapaxes(0, 1)
    return program.results.unpack(found.reshape(len(found), -1)[:, :count])
