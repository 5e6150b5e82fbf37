"""An array cut into chunks, each small enough to hold in memory."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Chunks:
    """Chunks of shape ``size``, but smaller at the far edges, numbered in C order."""

    shape: tuple[int, ...]
    size: tuple[int, ...]

    @classmethod
    def of_at_most(cls, points: int, shape: Sequence[int], thin: Collection[int] = ()) -> "Chunks":
        """Chunks that keep the last axes whole, and are one point wide along the axes ``thin``."""
        size: list[int] = []
        for axis in reversed(range(len(shape))):
            room = 1 if axis in thin else points // math.prod(size)
            count = math.ceil(shape[axis] / room)
            size.insert(0, math.ceil(shape[axis] / count) if count else 1)
        return cls(tuple(shape), tuple(size))

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def __len__(self) -> int:
        return math.prod(map(_count, self.shape, self.size))

    def slices(self, index: int) -> tuple[slice, ...]:
        slices = []
        for length, size in zip(self.shape[::-1], self.size[::-1], strict=True):
            index, number = divmod(index, _count(length, size))
            slices.append(slice(number * size, min((number + 1) * size, length)))
        return tuple(slices[::-1])

    def shape_of(self, index: int) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.slices(index))

    def points_in(self, index: int) -> int:
        return math.prod(self.shape_of(index))


def _count(length: int, size: int) -> int:
    return math.ceil(length / size)
