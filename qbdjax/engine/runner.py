"""Running a JAX function on any number of points with one compiled shape.

The points are packed into a buffer of fixed size. On a CPU the program loops over as many tiles of
it as are filled. So a single point costs one tile, and a million need no further compilation. An
accelerator would ask the host at each turn of that loop, so its buffer is one large tile.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.steady.tiles import power_of_two
from qbdjax.engine import cache
from qbdjax.engine.compile_options import compiler_options
from qbdjax.engine.devices import Placement, sharding_on
from qbdjax.engine.packing import Packing, as_rows, send
from qbdjax.errors import InputError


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
        return None if "CustomPatience" in words or self.target.is_accelerator else words


class _Program(NamedTuple):
    compiled: Any
    results: Packing

    def memory(self) -> int:
        """The bytes that a call takes beside its arguments, by the compiler's own count."""
        sizes = self.compiled.memory_analysis()
        return sizes.temp_size_in_bytes + sizes.output_size_in_bytes if sizes else 0


_programs: dict[_Shape, _Program] = {}
_locks: dict[_Shape, threading.Lock] = {}
_largest_tiles: dict[_Shape, int] = {}  # of the programs that have not fitted an accelerator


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

        if shape.slots == shape.tile:
            return [part.astype(float) for part in one_tile(buffer, *shared)]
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


def _shape_of(
    function: Callable[..., Any], points: Any, shared: tuple, static: dict, *sizes: Any
) -> _Shape:
    arrays, tree = jax.tree.flatten(shared)
    described = tree, tuple(array.shape for array in arrays)
    return _Shape(function, tuple(static.items()), Packing.of(points), described, *sizes)


def _shape_to_run(
    function: Callable[..., Any],
    points: Any,
    shared: tuple,
    static: dict,
    tile: int,
    target: Placement,
    tiles_in_a_call: int | None,
) -> _Shape:
    slots = tile * (tiles_in_a_call or target.tiles_in_a_call(tile))
    return _shape_of(function, points, shared, static, tile, slots, True, target)


def _one_tile(shape: _Shape, count: int) -> _Shape:
    """That of an accelerator's program for ``count`` points."""
    tile = min(_largest_tiles.get(shape, shape.tile), shape.target.padded(count))
    return shape._replace(tile=tile, slots=tile)


def _on_accelerator(
    shape: _Shape, rows: list[np.ndarray], shared: tuple
) -> Iterator[tuple[Packing, list[Array], int]]:
    """Each tile's results, and its number of points.

    A tile is cut down until its program fits the memory, and halved if that runs out all the same.
    """
    target, count, first = shape.target, rows[0].shape[1], 0
    arrays = [target.put(x) if isinstance(x, np.ndarray) else x for x in jax.tree.leaves(shared)]
    while first < count:
        chosen = _one_tile(shape, count)
        tile, some = chosen.tile, min(chosen.tile, count - first)
        try:
            program = _program(chosen)
            if tile > 1 and program.memory() > target.memory:
                _largest_tiles[shape] = power_of_two(tile * target.memory / program.memory())
                continue
            buffer = send([x[:, first : first + some] for x in rows], tile, tile, target)
            found = jax.block_until_ready(program.compiled(np.int32(1), buffer, *arrays))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            if tile == 1:
                raise InputError(
                    f"The memory of {target.device} has run out, even for one point. End the "
                    "other programs that use it, or choose another device."
                ) from error
            _largest_tiles[shape] = tile // 2
            continue
        yield program.results, found, some
        first += some


def _on_cpu(
    shape: _Shape, rows: list[np.ndarray], shared: tuple
) -> Iterator[tuple[Packing, list[Array], int]]:
    """Each buffer's results, and its number of points."""
    program, count, arrays = _program(shape), rows[0].shape[1], jax.tree.leaves(shared)
    for first in range(0, count, shape.slots):
        some = min(shape.slots, count - first)
        tiles = -(-some // shape.tile)
        part = [x[:, first : first + some] for x in rows]
        buffer = send(part, tiles * shape.tile, shape.slots, shape.target)
        yield program.results, program.compiled(np.int32(tiles), buffer, *arrays), some


def run(
    function: Callable[..., Any],
    points: Any,
    *shared: Any,
    tile: int,
    target: Placement,
    tiles_in_a_call: int | None = None,
    **static: Any,
) -> Any:
    """``function(points, *shared, **static)`` for a pytree of NumPy arrays with their points first.

    Every result comes back as float64. Call it with 64-bit floats enabled. A CPU fills its buffers
    whole in each call, so large points want few ``tiles_in_a_call``.
    """
    shape = _shape_to_run(function, points, shared, static, tile, target, tiles_in_a_call)
    calls = _on_accelerator if target.is_accelerator else _on_cpu
    found = [
        (x, target.get(y)[:, :some]) for x, (y,), some in calls(shape, as_rows(points), shared)
    ]
    results, parts = zip(*found, strict=True)
    return results[0].unpack(np.concatenate(parts, axis=1) if parts[1:] else parts[0])


def compile_ahead(
    function: Callable[..., Any],
    points: Any,
    *shared: Any,
    tile: int,
    target: Placement,
    tiles_in_a_call: int | None = None,
    **static: Any,
) -> None:
    """Have another thread compile what `run` will need for arguments of these shapes."""
    shape = _shape_to_run(function, points, shared, static, tile, target, tiles_in_a_call)
    if target.is_accelerator:
        shape = _one_tile(shape, len(jax.tree.leaves(points)[0]))

    def prepare() -> None:
        with suppress(Exception), jax.enable_x64(True):  # `run` will meet the same error
            _program(shape)

    if shape not in _locks:
        _locks.setdefault(shape, threading.Lock())
        threading.Thread(target=prepare, name="qbdjax-compile").start()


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
    shape = _shape_of(function, points, shared, static, min(tile, slots), slots, False, target)
    calls = _on_accelerator if target.is_accelerator else _on_cpu
    results, tiles, _ = zip(*calls(shape, as_rows(points), shared), strict=True)
    found = _joined(tiles, slots) if target.is_accelerator else tiles[0]
    return results[0].tree.unflatten(found)


@jax.jit(static_argnames="slots")
def _joined(tiles: tuple[list[Array], ...], slots: int) -> list[Array]:
    wholes = [jnp.concatenate(parts)[:slots] for parts in zip(*tiles, strict=True)]
    return [jnp.pad(x, [(0, slots - len(x))] + [(0, 0)] * (x.ndim - 1)) for x in wholes]
