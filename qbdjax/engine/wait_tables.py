"""The wait tables of steady points, days and fits. Each distinct one is computed once.

One small program for each patience family computes them, in blocks of `BLOCK` queue lengths. The
programs that solve a chain read the tables, and know nothing of the law.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.center import CallCenter
from qbdjax.core.parameters import Value
from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.integrals import BLOCK, GaussRule
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable, wait_tile
from qbdjax.engine.batches import direction, with_slopes
from qbdjax.engine.devices import Placement
from qbdjax.engine.packing import aligned_zeros, as_rows, take
from qbdjax.engine.runner import run_on_device

# Of a store's tables end to end. That is part of a program's shape, and untouched memory is free.
MOST_PLACES = 2**20

Blocks = tuple[WaitTable, list[tuple[Array, ...]]]  # with the slopes of their columns


class Queue(NamedTuple):
    """All that a wait table depends on, as flat arrays. There may be no agents, or a fraction."""

    patience: Patience
    agents: Value
    service_rate: Value
    answer_within: Value


def queues_of(center: CallCenter) -> Queue:
    """Those of a centre whose fields all have one shape."""
    queue = Queue(center.patience, center.agents, center.service_rate, center.answer_within)
    count, axes = center.agents.size, center.agents.ndim
    return jax.tree.map(lambda x: x.reshape(count, *x.shape[axes:]), queue)


def moves_tables(gradients: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in gradients if name.startswith(Queue._fields))


def _tables(
    points: tuple[Queue, Array], *, places: int, rule: GaussRule, gradients: tuple[str, ...]
) -> Blocks:
    queue, first = points

    def table(q: Queue) -> tuple[tuple[Array, ...], WaitTable]:
        closed = q.agents == 0
        zeta = jnp.where(closed, 1.0, q.agents) * q.service_rate
        found = wait_tile(
            q.patience, zeta, q.answer_within, first, closed, places=places, rule=rule
        )
        return found[:COLUMNS], found

    _, found, slopes = with_slopes(table, (queue,), [(direction(queue, x),) for x in gradients])
    return found, [tuple(column[n] for column in slopes) for n in range(len(gradients))]


def compute_blocks(
    queues: Queue,
    first: np.ndarray,
    rule: GaussRule,
    placement: Placement,
    gradients: Sequence[str],
    *,
    places: int = BLOCK,
    slots: int | None = None,
) -> Blocks:
    """A block of each queue's table, from the length ``first``. They stay on the device.

    The arrays have ``slots`` rows, and the slopes are those of `moves_tables`.
    """
    moving = moves_tables(gradients)
    knots = sum(leaf[0].size for leaf in jax.tree.leaves(queues.patience))
    tile = placement.tile(1000 * rule.order * (30 + knots) * (1 + len(moving)))
    return run_on_device(
        _tables,
        (queues, first),
        slots=slots or placement.most_blocks,
        tile=min(tile, 8) if placement.quick else tile,
        target=placement,
        places=places,
        rule=rule,
        gradients=moving,
    )


def blank_blocks(slots: int, places: int, gradients: Sequence[str]) -> Blocks:
    """Arrays of the shapes that `compute_blocks` gives, for which to compile a solve meanwhile."""
    column = np.broadcast_to(0.0, (slots, places))
    columns: Any = (column,) * COLUMNS
    table = WaitTable._make((*columns, column[:, 0], column[:, 0]))
    return table, [columns] * len(moves_tables(gradients))


class WaitTables(NamedTuple):
    columns: np.ndarray  # (queues, COLUMNS, places)
    slopes: np.ndarray  # the same for each gradient
    error: np.ndarray  # relative
    never_hangs_up: np.ndarray


def wait_tables(
    queues: Queue,
    places: int,
    rule: GaussRule,
    placement: Placement,
    gradients: Sequence[str] = (),
) -> WaitTables:
    """Each queue's table from an empty queue on, in NumPy. Call it with 64-bit floats enabled."""
    count, blocks = len(queues.agents), -(-places // BLOCK)
    parts = []
    for begin in range(0, count * blocks, placement.most_blocks):
        numbers = np.arange(begin, min(begin + placement.most_blocks, count * blocks))
        some, first = take(queues, numbers // blocks), 1.0 * BLOCK * (numbers % blocks)
        found = compute_blocks(some, first, rule, placement, gradients)
        parts.append(take(jax.tree.map(placement.get, found), slice(len(numbers))))
    table, slopes = jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def whole(columns: Any) -> np.ndarray:
        return np.stack([x.reshape(count, -1)[:, :places] for x in columns[:COLUMNS]], axis=1)

    moved, all_slopes = moves_tables(gradients), np.zeros((len(gradients), count, COLUMNS, places))
    for name, columns in zip(moved, slopes, strict=True):
        all_slopes[gradients.index(name)] = whole(columns)
    error = np.nan_to_num(table.error_estimate, nan=np.inf).reshape(count, blocks).max(1)
    return WaitTables(whole(table), all_slopes, error, table.never_hangs_up[::blocks])


class TableStore:
    """Tables end to end, as a day's programs read them. They are kept until the store is full.

    It has room for ``least`` tables or more. ``slopes`` has the same layout for each gradient.
    """

    def __init__(
        self,
        places: int,
        rule: GaussRule,
        placement: Placement,
        gradients: Sequence[str] = (),
        least: int = 1,
    ) -> None:
        self._places, self._how = places, (rule, placement, gradients)
        size = max(MOST_PLACES, 1 << (least * places - 1).bit_length())
        self.most = size // places
        self.columns, *self.slopes = aligned_zeros(1 + len(gradients), COLUMNS, size)
        self._error = np.zeros(self.most)
        self._numbers: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self._numbers)

    def look_up(self, center: CallCenter) -> tuple[np.ndarray, np.ndarray]:
        """The start and the relative error of the table of each of the centre's intervals."""
        queues = queues_of(center)
        _, examples, kinds = np.unique(queue_kinds(queues), return_index=True, return_inverse=True)
        keys = [row.tobytes() for row in np.concatenate(as_rows(take(queues, examples))).T]
        if len(self._numbers) + len(keys) > self.most:
            self._numbers.clear()
        new = {key: n for key, n in zip(keys, examples, strict=True) if key not in self._numbers}
        if new:
            first, end = len(self._numbers), len(self._numbers) + len(new)
            found = wait_tables(take(queues, np.array([*new.values()])), self._places, *self._how)
            pairs = zip((self.columns, *self.slopes), (found.columns, *found.slopes), strict=True)
            for kept, tables in pairs:
                span = slice(first * self._places, end * self._places)
                kept[:, span] = tables.swapaxes(0, 1).reshape(COLUMNS, -1)
            self._error[first:end] = found.error
            self._numbers.update(zip(new, range(first, end), strict=True))
        number = np.array([self._numbers[key] for key in keys])[kinds].reshape(center.agents.shape)
        return number * self._places, self._error[number]


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order, and each key's number among them."""
    if keys.dtype.kind == "i" and keys.max() < 8 * len(keys):
        is_used = np.zeros(keys.max() + 1, bool)
        is_used[keys] = True
        return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
    distinct = np.unique(keys)
    return distinct, np.searchsorted(distinct, keys)


def queue_kinds(queues: Queue) -> np.ndarray:
    """A number for each queue, which is equal where the wait tables are."""
    count = len(queues.agents)
    kinds = np.zeros(count, np.intp)
    for leaf in jax.tree.leaves(queues):
        for column in leaf.reshape(count, -1).T if leaf.strides[0] else ():
            distinct, number = _numbered(column)
            if len(distinct) == count:
                return np.arange(count)
            kinds = _numbered(kinds * len(distinct) + number)[1]
    return kinds


def blocks_for(
    rows: np.ndarray, kinds: np.ndarray, first: np.ndarray, last: np.ndarray, places: int, most: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Runs of the ``rows`` that need at most ``most`` blocks.

    A row needs the blocks from ``first`` to ``last`` of its kind, each of ``places`` queue lengths.
    With each run come a row and a first queue length for each block, and each row's first block.
    """
    stride = int(last.max()) + 1
    example = np.empty(kinds.max() + 1, np.intp)
    example[kinds] = rows
    pending = [(0, len(rows))]
    while pending:
        begin, end = pending.pop()
        part = slice(begin, end)
        # Sorted by kind and then by block, the blocks of each point lie in a row.
        own, spans = kinds[part] * stride + first[part], last[part] - first[part] + 1
        if stride == 1:
            blocks, at = _numbered(own)
        else:
            ends = np.cumsum(spans)
            blocks, at = _numbered(np.repeat(own - ends + spans, spans) + np.arange(ends[-1]))
            at = at[ends - spans]
        if len(blocks) > most:
            edges = np.linspace(begin, end, -(-len(blocks) // most) + 1).astype(int)
            pending += pairwise(np.unique(edges))
        else:
            yield part, example[blocks // stride], blocks % stride * places, at
