"""Wait tables for many points, each distinct block of queue lengths computed once."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.blocks.window import Window, first_place
from qbdjax.core.center import CallCenter
from qbdjax.core.quadrature.integrals import BLOCK, GaussRule
from qbdjax.core.quadrature.tables import COLUMNS
from qbdjax.engine import programs
from qbdjax.engine.devices import Target
from qbdjax.engine.runner import aligned_zeros, run

_TABLE_PARAMETERS = ("service_rate", "answer_within", "patience_")


class Pool(NamedTuple):
    """The columns of the tables end to end, and for each point its place in them."""

    columns: np.ndarray  # (1 + gradients, COLUMNS, places)
    start: np.ndarray
    never_hangs_up: np.ndarray
    error: np.ndarray


def take(points: Any, rows: np.ndarray | slice) -> Any:
    return jax.tree.map(lambda x: x[rows], points)


def _distinct(points: Any) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct point of a pytree, and each point's number among them."""
    leaves = jax.tree.leaves(points)
    count = len(leaves[0])
    columns = [c for leaf in leaves for c in leaf.reshape(count, -1).T if (c != c[0]).any()]
    if not columns:
        return np.zeros(1, np.intp), np.zeros(count, np.intp)
    order = np.lexsort(columns) if len(columns) > 1 else np.argsort(columns[0])
    is_new = np.ones(count, bool)
    is_new[1:] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    number = np.empty(count, np.intp)
    number[order] = np.cumsum(is_new) - 1
    return order[is_new], number


def pools(
    center: CallCenter,
    window: Window,
    levels: int,
    rule: GaussRule,
    gradients: tuple[str, ...],
    target: Target,
) -> Iterator[tuple[slice, Pool]]:
    """Runs of the points with their pools, all of one size for a given number of ``levels``."""
    capacity = max(1024, 4 * levels // BLOCK)
    places = BLOCK if levels > BLOCK else levels
    queue = programs.Queue(
        center.patience, center.agents, center.service_rate, center.answer_within, None
    )
    shortest = first_place(center, window).astype(np.intp)
    longest = np.minimum(window.high, center.capacity - 1) - center.agents
    first, last = shortest // places, np.maximum(longest.astype(np.intp), shortest) // places
    spans, stride = last - first + 1, last.max() + 1

    pending = [(0, len(first))]
    while pending:
        begin, end = pending.pop()
        rows = slice(begin, end)
        examples, number = _distinct(take(queue, rows))
        # Sorted by queue and then by block, the blocks of each point lie in a row.
        own = number * stride + first[rows]
        if stride == 1:
            blocks, at = np.arange(len(examples)), own
        else:
            ends = np.cumsum(spans[rows])
            blocks = np.unique(
                np.repeat(own - ends + spans[rows], spans[rows]) + np.arange(ends[-1])
            )
            at = np.searchsorted(blocks, own)
        if len(blocks) > capacity:
            parts = -(-len(blocks) // capacity)
            edges = np.unique(np.linspace(begin, end, parts + 1).astype(int))
            pending += pairwise(edges)
            continue
        wanted = take(queue, begin + examples[blocks // stride])
        wanted = wanted._replace(first=blocks % stride * float(places))
        columns, table = _tabulate(wanted, capacity, places, rule, gradients, target)
        error = np.nan_to_num(table.error_estimate, nan=np.inf)
        if stride > 1:  # the worst block of each queue
            error = np.maximum.reduceat(
                error, np.searchsorted(blocks // stride, np.arange(len(examples)))
            )
        start = at * places + shortest[rows] % places
        yield rows, Pool(columns, start, table.never_hangs_up[at], error[number])


def _tabulate(
    queue: programs.Queue,
    capacity: int,
    places: int,
    rule: GaussRule,
    gradients: tuple[str, ...],
    target: Target,
) -> tuple[np.ndarray, Any]:
    moving = tuple(name for name in gradients if name.startswith(_TABLE_PARAMETERS))
    knots = sum(leaf[0].size for leaf in jax.tree.leaves(queue.patience))
    tile = target.tile(1000 * rule.order * (30 + knots) * (1 + len(moving)))
    table, slopes = run(
        programs.tables, queue, tile=tile, target=target, places=places, rule=rule, gradients=moving
    )
    columns = aligned_zeros(1 + len(gradients), COLUMNS, capacity, places)
    count = len(queue.first)
    for n in range(COLUMNS):
        columns[0, n, :count] = table[n]
        for which, name in enumerate(moving):
            columns[1 + gradients.index(name), n, :count] = slopes[n][:, which]
    return columns.reshape(len(columns), COLUMNS, -1), table
