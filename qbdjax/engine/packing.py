"""Points as the columns of one matrix, which is how they travel to a device and back."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.pytrees import pytree
from qbdjax.engine.devices import Placement


class Packing(NamedTuple):
    """How a pytree whose arrays have their points first maps to the rows of a matrix."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, points: Any) -> "Packing":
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


def as_rows(points: Any) -> list[Any]:
    return [leaf.reshape(len(leaf), -1).T for leaf in jax.tree.leaves(points)]


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that XLA on a CPU reads where it lies, without a copy."""
    size = math.prod(shape)
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size].reshape(shape)


def send(rows: list[np.ndarray], used: int, slots: int, target: Placement) -> Array | np.ndarray:
    """A matrix of ``slots`` columns. The last point is repeated up to ``used``.

    An accelerator is sent only those columns, and adds the others itself.
    """
    matrix = aligned_zeros(sum(map(len, rows)), used if target.is_accelerator else slots)
    if rows:
        count = rows[0].shape[1]
        np.concatenate(rows, out=matrix[:, :count])
        matrix[:, count:used] = matrix[:, count - 1 : count]
    if not target.is_accelerator:
        return matrix
    return jnp.pad(target.put(matrix), [(0, 0), (0, slots - used)])


@pytree
@dataclass(frozen=True)
class Resident:
    """Points that are sent to a device once. After that, programs are told only their numbers."""

    matrix: Array | np.ndarray
    packing: Packing = field(metadata={"static": True})

    @classmethod
    def of(cls, points: Any, count: int, target: Placement) -> "Resident":
        step = 1 << max(count.bit_length() - 5, 0)  # each length compiles the padding once
        used = min(-(-count // step) * step, target.job_size)
        return cls(send(as_rows(points), used, target.job_size, target), Packing.of(points))

    def at(self, numbers: Array) -> Any:
        rows, slots = self.matrix.shape
        index = numbers.astype(jnp.int32)[None] + slots * np.arange(rows, dtype=np.int32)[:, None]
        flat = jnp.take(self.matrix.ravel(), index, mode="clip") if rows else index
        return self.packing.unpack(flat)


def take(points: Any, rows: np.ndarray | slice) -> Any:
    return jax.tree.map(lambda x: x[rows], points)
