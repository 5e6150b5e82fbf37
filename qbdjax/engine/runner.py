"""Running a JAX function on any number of points with one compiled shape.

The points are packed into a buffer of fixed size, and the program loops over as many tiles of it as
are filled. So a single point costs one tile, and a million need no further compilation.
"""

import threading
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.engine import cache
from qbdjax.engine.compile_options import compiler_options
from qbdjax.engine.devices import Placement, sharding_on
from qbdjax.engine.packing import Packing, as_rows, fetch, send


class _Shape(NamedTuple):
    """All that a compiled program depends on."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Hashable], ...]
    points: Packing
    shared: tuple[Any, tuple[tuple[int, ...], ...]]  # a tree, and the shapes of its arrays
    tile: int
    slots: int
    packs_results: bool
    target: Placement

    def description(self) -> str | None:
        """The same in words that hold in another process; there are none for a user's function."""
        words = repr((self.function.__module__, self.function.__name__, *self[1:]))
        return None if "CustomPatience" in words or self.target.device.platform != "cpu" else words


class _Program(NamedTuple):
    compiled: Callable[..., Any]
    results: Packing


_programs: dict[_Shape, _Program] = {}
_locks: dict[_Shape, threading.Lock] = {}


def _compile(shape: _Shape) -> _Program:
    results, (tree, sizes) = [], shape.shared
    axis = int(shape.packs_results)

    @jax.jit
    def one_tile(matrix: Array, *shared: Array) -> list[Array]:
        arguments = shape.points.unpack(matrix), *tree.unflatten(shared)
        found = shape.function(*arguments, **dict(shape.static))
        results.append(Packing.of(found))
        if not shape.packs_results:
            return jax.tree.leaves(found)
        return [jnp.concatenate([rows.astype(float) for rows in as_rows(found)])]

    def all_tiles(tiles: Array, buffer: Array, *shared: Array) -> list[Array]:
        def step(n: Array, wholes: list[Array]) -> list[Array]:
            first = n * shape.tile
            parts = one_tile(lax.dynamic_slice_in_dim(buffer, first, shape.tile, 1), *shared)
            return [
                lax.dynamic_update_slice_in_dim(*pair, first, axis)
                for pair in zip(wholes, parts, strict=True)
            ]

        parts = one_tile.eval_shape(buffer[:, : shape.tile], *shared)
        wholes = [jnp.zeros((*x.shape[:axis], shape.slots, *x.shape[axis + 1 :])) for x in parts]
        return lax.fori_loop(0, tiles, step, wholes)

    if shape.description():
        all_tiles.__name__ = cache.unique_name()
    device, quick = shape.target
    sharding = sharding_on(device)
    kinds = [
        ((), np.int32),
        *((size, float) for size in ((shape.points.rows, shape.slots), *sizes)),
    ]
    lowered = jax.jit(all_tiles).lower(
        *(jax.ShapeDtypeStruct(*x, sharding=sharding) for x in kinds)
    )
    return _Program(lowered.compile(compiler_options(device.platform, quick=quick)), results[0])


def _program(shape: _Shape) -> _Program:
    with _locks.setdefault(shape, threading.Lock()):
        if shape not in _programs:
            description = shape.description()
            kept = description and cache.load(description, shape.target.device)
            _programs[shape] = _Program(*kept) if kept else _compile(shape)
            if description and not kept:
                cache.store(description, *_programs[shape])
    return _programs[shape]


def _prepare(
    function: Callable[..., Any], points: Any, shared: tuple, static: dict, *sizes: Any
) -> tuple[_Program, list]:
    arrays, tree = jax.tree.flatten(shared)
    described = tree, tuple(array.shape for array in arrays)
    shape = _Shape(function, tuple(static.items()), Packing.of(points), described, *sizes)
    if shape.target.is_accelerator:
        arrays = [shape.target.put(x) if isinstance(x, np.ndarray) else x for x in arrays]
    return _program(shape), arrays


def run(
    function: Callable[..., Any],
    points: Any,
    *shared: Any,
    tile: int,
    target: Placement,
    **static: Any,
) -> Any:
    """``function(points, *shared, **static)`` for a pytree of NumPy arrays with their points first.

    Every result comes back as float64. Call it with 64-bit floats enabled.
    """
    rows = as_rows(points)
    count = rows[0].shape[1]
    tile = target.filled_tile(tile, count)
    slots = tile * target.tiles_in_a_call(tile)
    program, arrays = _prepare(function, points, shared, static, tile, slots, True, target)
    pending, parts = [], []
    for first in range(0, count, slots):
        some = min(slots, count - first)
        tiles = -(-some // tile)
        buffer = send([x[:, first : first + some] for x in rows], tiles * tile, slots, target)
        pending.append((program.compiled(np.int32(tiles), buffer, *arrays)[0], tiles * tile, some))
        # An accelerator works on one buffer while the host fills the next.
        while len(pending) > (target.is_accelerator and first + slots < count):
            matrix, used, some = pending.pop(0)
            parts.append(fetch(matrix, used, target)[:, :some])
    return program.results.unpack(np.concatenate(parts, axis=1) if parts[1:] else parts[0])


def run_on_device(
    function: Callable[..., Any],
    points: Any,
    *shared: Any,
    slots: int,
    tile: int,
    target: Placement,
    **static: Any,
) -> Any:
    """`run` for at most ``slots`` points. The results have that length, and stay on the device."""
    rows = as_rows(points)
    tile = target.filled_tile(min(tile, slots), rows[0].shape[1])
    tiles = -(-rows[0].shape[1] // tile)
    program, arrays = _prepare(function, points, shared, static, tile, slots, False, target)
    found = program.compiled(np.int32(tiles), send(rows, tiles * tile, slots, target), *arrays)
    return program.results.tree.unflatten(found)
