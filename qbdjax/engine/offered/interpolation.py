"""One wait table for all intervals.

Intervals share their patience law, so their tables differ only in the total service rate ζ, and
smoothly. The quadrature is done at a few Chebyshev nodes in log ζ, and the last coefficients of the
series show the error of interpolating between them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.inputs import as_float, flatten_law
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable, wait_table
from qbdjax.engine.devices import Placement
from qbdjax.engine.offered.solver import Shared
from qbdjax.engine.sizes import RULES
from qbdjax.engine.wait_tables import Queue, wait_tables

_NODES = 24  # at the first rule of quadrature; each finer one has twice as many
_MARGIN = 0.05  # of log ζ, for the rates a little beyond those that were named


class WaitGrid(NamedTuple):
    coefficients: Value  # (nodes, 4, places), of columns that are free of units
    middle: Value
    half_width: Value
    error: Value  # of the table up to each place
    never_hangs_up: Value
    closed: Value  # (4, places): the table of a centre with no agents

    @classmethod
    def blank(cls, places: int, rule: int) -> "WaitGrid":
        """With the shapes that `wait_grid` gives, so that a program need not wait for it."""
        shapes = (_NODES << rule, COLUMNS, places), (), (), (places,), (), (COLUMNS, places)
        return cls(*(np.zeros(shape) for shape in shapes))

    def at(self, zeta: Array) -> WaitTable:
        """The table of each rate, from an empty queue on."""
        nodes, _, places = self.coefficients.shape
        angle = jnp.arccos((jnp.log(zeta) - self.middle) / self.half_width)
        columns = jnp.tensordot(
            jnp.cos(angle[:, None] * np.arange(nodes)[None]), self.coefficients, 1
        )
        # Where a column is all but 0, the series may dip below.
        columns = jnp.where(columns < 0, 0.0, columns)
        return WaitTable(
            zeta[:, None] * jnp.sinh(columns[:, 0]),
            columns[:, 1],
            columns[:, 2] * np.arange(1, places + 1)[None] / zeta[:, None],
            columns[:, 3],
            jnp.zeros_like(zeta),
            jnp.full_like(zeta, self.never_hangs_up),
        )


class _Nodes(NamedTuple):
    """A centre of one agent at each node, and last one with none."""

    angles: np.ndarray
    middle: Value
    half_width: Value

    @classmethod
    def about(cls, zeta: Value, count: int) -> "_Nodes":
        logs = zeta.__array_namespace__().log(zeta)
        low, high = logs.min() - _MARGIN, logs.max() + _MARGIN
        return cls(np.pi * (np.arange(count) + 0.5) / count, (high + low) / 2, (high - low) / 2)

    @property
    def agents(self) -> np.ndarray:
        return np.append(np.ones_like(self.angles), 0.0)

    @property
    def rates(self) -> Value:
        logs = self.middle + self.half_width * np.append(np.cos(self.angles), 0.0)
        return logs.__array_namespace__().exp(logs)

    def grid(self, tables: Value, error: Value, never_hangs_up: Value) -> WaitGrid:
        """From ``tables`` of shape (centres, 4, places)."""
        xp, count = tables.__array_namespace__(), len(self.angles)
        (rate, within, wait, early), zeta = tables[:-1].swapaxes(0, 1), self.rates[:-1, None]
        place = np.arange(1, tables.shape[-1] + 1)[None]
        columns = xp.stack([xp.asinh(rate / zeta), within, wait * zeta / place, early], 1)
        transform = np.cos(np.outer(np.arange(count), self.angles)) * 2 / count
        transform[0] /= 2
        coefficients = xp.tensordot(transform, columns, 1)
        last = xp.maximum.accumulate(abs(coefficients[-2:]).sum(0).max(0))
        error = 10 * (last + error.max())
        return WaitGrid(coefficients, *self[1:], error, never_hangs_up, tables[-1])


def wait_grid(shared: Shared, zeta: np.ndarray, places: int, rule: int, device: object) -> WaitGrid:
    """For a range that holds every ``zeta``. ``rule`` counts through the `RULES` of quadrature."""
    nodes = _Nodes.about(zeta, _NODES << rule)
    law = jax.tree.map(lambda x: np.repeat([x], len(nodes.agents), 0), shared.patience)
    queue = Queue(law, nodes.agents, nodes.rates, shared.answer_within + 0 * nodes.agents)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        found = wait_tables(queue, places, RULES[rule], Placement(device))
        grid = nodes.grid(found.columns, found.error, found.never_hangs_up[0])
    return jax.tree.map(np.asarray, grid)


def traced_grid(shared: Shared, zeta: Array, places: int) -> WaitGrid:
    """`wait_grid` as a pure function, for centres that have agents."""
    nodes, law = _Nodes.about(lax.stop_gradient(zeta), 32), shared.patience.as_arrays(as_float)
    zero = jnp.zeros_like(nodes.rates)
    laws, threshold = flatten_law(law, zero.shape), shared.answer_within + zero
    table = wait_table(laws, nodes.rates, threshold, zero, places)
    grid = nodes.grid(jnp.stack(table[:COLUMNS], 1), table.error_estimate, table.never_hangs_up[0])
    return grid._replace(error=lax.stop_gradient(grid.error))
