"""Which blocks of wait tables many points need, so that each distinct one is computed once."""

from collections.abc import Iterator
from itertools import pairwise

import jax
import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.engine.programs import Block


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order, and each key's number among them."""
    if keys.dtype.kind == "i" and keys.max() < 8 * len(keys):
        is_used = np.zeros(keys.max() + 1, bool)
        is_used[keys] = True
        return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]
    distinct = np.unique(keys)
    return distinct, np.searchsorted(distinct, keys)


def queue_kinds(center: CallCenter) -> np.ndarray:
    """A number for each point, which is equal where the wait tables are."""
    count = len(center.agents)
    kinds = np.zeros(count, np.intp)
    fields = center.patience, center.agents, center.service_rate, center.answer_within
    for leaf in jax.tree.leaves(fields):
        for column in leaf.reshape(count, -1).T if leaf.strides[0] else ():
            distinct, number = _numbered(column)
            if len(distinct) == count:
                return np.arange(count)
            kinds = _numbered(kinds * len(distinct) + number)[1]
    return kinds


def blocks_for(
    rows: np.ndarray, kinds: np.ndarray, first: np.ndarray, last: np.ndarray, places: int, most: int
) -> Iterator[tuple[slice, Block, np.ndarray]]:
    """Runs of the ``rows`` that need at most ``most`` blocks, with those and each row's first.

    A row needs the blocks from ``first`` to ``last`` of its kind, each of ``places`` queue lengths.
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
            yield part, Block(example[blocks // stride], blocks % stride * places), at
