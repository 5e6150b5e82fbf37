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
from jax.experimental import serialize_executable

from qbdjax.engine import cache
from qbdjax.engine.compile_options import compiler_options
from qbdjax.engine.devices import Target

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
    compiled: jax.stages.Compiled
    results: _Packing


_programs: dict[Hashable, _Program] = {}
_locks: dict[Hashable, threading.Lock] = {}


class _Shape(NamedTuple):
    """All that a compiled program depends on."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Hashable], ...]
    packing: _Packing
    tile: int
    shared: tuple[tuple[int, ...], ...]
    device: Any
    quick: bool

    def description(self) -> str | None:
        """The same in words that hold in another process; there are none for a user's function."""
        if "CustomPatience" in str(self.packing.tree) or self.device.platform != "cpu":
            return None
        return repr((self.function.__name__, *self[1:]))


def _compile(shape: _Shape) -> _Program:
    results = []

    @jax.jit
    def one_tile(matrix: Array, *shared: Array) -> Array:
        found = shape.function(shape.packing.unpack(matrix), *shared, **dict(shape.static))
        results.append(_Packing.of(found))
        return jnp.concatenate([rows.astype(float) for rows in _as_rows(found)])

    def all_tiles(tiles: Array, buffer: Array, *shared: Array) -> Array:
        def step(n: Array, out: Array) -> Array:
            return out.at[n].set(one_tile(buffer[n], *shared))

        one = one_tile.eval_shape(buffer[0], *shared)
        return lax.fori_loop(0, tiles, step, jnp.zeros((_TILES, *one.shape)))

    if shape.description():
        all_tiles.__name__ = cache.unique_name()
    sharding = jax.sharding.SingleDeviceSharding(shape.device)
    described = partial(jax.ShapeDtypeStruct, sharding=sharding)
    sizes = ((_TILES, shape.packing.rows, shape.tile), *shape.shared)
    arguments = (described((), np.int32), *(described(size, float) for size in sizes))
    lowered = jax.jit(all_tiles).lower(*arguments)
    options = compiler_options(shape.device.platform, quick=shape.quick)
    return _Program(lowered.compile(options), results[0])


def _obtain(shape: _Shape) -> _Program:
    description = shape.description()
    if description and (kept := cache.load(description)):
        (payload, takes, gives), results = kept
        compiled = serialize_executable.deserialize_and_load(
            payload, takes, gives, backend=shape.device.client, execution_devices=[shape.device]
        )
        return _Program(compiled, results)
    program = _compile(shape)
    if description:
        code = serialize_executable.serialize(program.compiled)
        cache.store(description, (code, program.results))
    return program


def run(
    function: Callable[..., Any],
    points: Any,
    *shared: np.ndarray,
    tile: int,
    target: Target,
    **static: Hashable,
) -> Any:
    """``function(points, *shared, **static)`` for a pytree of NumPy arrays with their points first.

    Every result comes back as float64. Call it with 64-bit floats enabled.
    """
    packing, sizes = _Packing.of(points), tuple(array.shape for array in shared)
    shape = _Shape(function, tuple(static.items()), packing, tile, sizes, *target)
    with _locks.setdefault(shape, threading.Lock()):
        if shape not in _programs:
            _programs[shape] = _obtain(shape)
    program = _programs[shape]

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
