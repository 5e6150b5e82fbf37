"""The wait tables of some days, each distinct one computed once."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.core.quadrature.integrals import BLOCK, GaussRule
from qbdjax.core.quadrature.tables import COLUMNS
from qbdjax.engine.day import programs
from qbdjax.engine.devices import Target
from qbdjax.engine.packing import aligned_zeros, take
from qbdjax.engine.runner import run

# Of all tables end to end. That is part of a program's shape, and untouched memory is free.
MOST_PLACES = 2**20


def _queues(center: CallCenter) -> programs.Queue:
    queue = programs.Queue(
        center.patience, center.agents, center.service_rate, center.answer_within, None
    )
    return jax.tree.map(lambda x: x.reshape(center.agents.size, *x.shape[2:]), queue)


class Tables(NamedTuple):
    """Which intervals of a centre of shape (days, intervals) share a table of ``places``."""

    examples: np.ndarray  # an interval for each table, as a flat index
    number: np.ndarray  # each interval's table
    places: int

    @classmethod
    def of(cls, center: CallCenter, places: int) -> "Tables":
        count = center.agents.size
        columns = [c for x in jax.tree.leaves(_queues(center)) for c in x.reshape(count, -1).T]
        keys = np.stack([columns[0], *(c for c in columns[1:] if (c != c[0]).any())], axis=1)
        whole_rows = keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel()
        _, examples, number = np.unique(whole_rows, return_index=True, return_inverse=True)
        return cls(examples, number.reshape(center.agents.shape), -(-places // BLOCK) * BLOCK)

    @property
    def size(self) -> int:
        return len(self.examples) * self.places

    def _blocks(self, center: CallCenter, step: float) -> programs.Queue:
        blocks = self.places // BLOCK
        first = np.tile(np.arange(blocks) * step, len(self.examples))
        return take(_queues(center), self.examples.repeat(blocks))._replace(first=first)

    def _columns(self, columns: np.ndarray) -> np.ndarray:
        whole = aligned_zeros(COLUMNS, max(MOST_PLACES, 1 << (self.size - 1).bit_length()))
        whole[:, : self.size] = columns.swapaxes(0, 1).reshape(COLUMNS, -1)
        return whole

    def values(
        self, center: CallCenter, rule: GaussRule, target: Target
    ) -> tuple[np.ndarray, np.ndarray]:
        """The columns of all tables end to end, and the relative error of each interval's table."""
        columns, error = self.computed(center, rule, target)
        return self._columns(columns), error[self.number]

    def computed(
        self, center: CallCenter, rule: GaussRule, target: Target
    ) -> tuple[np.ndarray, np.ndarray]:
        """The blocks of all tables in a row, and each table's relative error."""
        columns, error = _run(programs.tables, self._blocks(center, BLOCK), rule, target)
        return columns, np.nan_to_num(error, nan=np.inf).reshape(len(self.examples), -1).max(1)

    def slopes(
        self, center: CallCenter, tangent: CallCenter, rule: GaussRule, target: Target
    ) -> np.ndarray:
        moving = self._blocks(tangent, 0.0)
        if not any(x.any() for x in jax.tree.leaves(moving)):
            return self._columns(np.zeros((len(moving.first), COLUMNS, BLOCK)))
        pair = self._blocks(center, BLOCK), moving
        return self._columns(_run(programs.table_slopes, pair, rule, target))


class GrowingTables:
    """Tables that are kept from call to call, for one law and one threshold."""

    def __init__(self, places: int, rule: GaussRule, target: Target) -> None:
        self._places, self._rule, self._target = -(-places // BLOCK) * BLOCK, rule, target
        self.most = MOST_PLACES // self._places  # tables
        self.columns, self._error = aligned_zeros(COLUMNS, MOST_PLACES), np.zeros(self.most)
        self._numbers: dict[complex, int] = {}

    def look_up(self, center: CallCenter) -> tuple[np.ndarray, np.ndarray]:
        """The start and the relative error of the table of each of up to ``most`` intervals."""
        keys = (center.agents + 1j * center.service_rate).ravel().tolist()
        if len(self._numbers) + len(keys) > self.most:
            self._numbers.clear()
        new = {key: row for row, key in enumerate(keys) if key not in self._numbers}
        if new:
            first, end = len(self._numbers), len(self._numbers) + len(new)
            tables = Tables(np.array(list(new.values())), np.empty(0), self._places)
            blocks, self._error[first:end] = tables.computed(center, self._rule, self._target)
            span = slice(first * self._places, end * self._places)
            self.columns[:, span] = blocks.swapaxes(0, 1).reshape(COLUMNS, -1)
            self._numbers.update(zip(new, range(first, end), strict=True))
        number = np.reshape([self._numbers[key] for key in keys], center.agents.shape)
        return number * self._places, self._error[number]


def _run(program: Any, points: Any, rule: GaussRule, target: Target) -> Any:
    knots = sum(leaf[0].size for leaf in jax.tree.leaves(points))
    tile = target.tile(1000 * rule.order * (30 + knots))
    return run(program, points, tile=tile, target=target, rule=rule)
