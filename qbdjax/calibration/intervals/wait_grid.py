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

from qbdjax.calibration.terms import law_of
from qbdjax.core.inputs import as_float, flatten_law
from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.integrals import FINE
from qbdjax.core.quadrature.tables import WaitTable, wait_table

# In times between answers: so long that only those who never hang up are still on hold.
_FOREVER = 1e9


class WaitGrid(NamedTuple):
    coefficients: Array  # (nodes, 4, places), of columns that are free of units
    middle: Array
    half_width: Array
    error: Array  # of the table up to each place
    never_hangs_up: Array
    closed: Array  # with no agents: each caller's rate of hanging up, and chance to do so in time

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


def wait_grid(law: Patience, zeta: Array, threshold: Array, nodes: int, places: int) -> WaitGrid:
    """The series for a range that holds every ``zeta``."""
    logs = jnp.log(lax.stop_gradient(zeta))
    middle, half_width = (logs.max() + logs.min()) / 2, (logs.max() - logs.min()) / 2 + 0.05
    angles = np.pi * (np.arange(nodes) + 0.5) / nodes
    rates = jnp.exp(middle + half_width * np.cos(angles))
    laws, zero = flatten_law(law.as_arrays(as_float), (nodes,)), jnp.zeros(nodes)
    table = wait_table(laws, rates, threshold + zero, zero, places, FINE)
    columns = [
        jnp.arcsinh(table.next_rate / rates[:, None]),
        table.answered_within,
        table.answered_wait * rates[:, None] / np.arange(1, places + 1)[None],
        table.hangs_up_within,
    ]
    transform = np.cos(np.outer(np.arange(nodes), angles)) * 2 / nodes
    transform[0] /= 2
    coefficients = jnp.tensordot(transform, jnp.stack(columns, 1), 1)
    last = jnp.abs(lax.stop_gradient(coefficients[-2:])).sum(0).max(0)
    error = 10 * lax.cummax(last) + 10 * lax.stop_gradient(table.error_estimate).max()
    scale = jnp.exp(-middle)
    ready, end = law.as_arrays(as_float).prepared(scale), _FOREVER * scale
    early = ready.cdf(jnp.clip(threshold, 1e-30 * scale, end))
    closed = jnp.stack([ready.cdf(end) / ready.integral(end), early])
    return WaitGrid(coefficients, middle, half_width, error, table.never_hangs_up[0], closed)


def grid_with_slopes(
    values: dict[str, Array],
    zeta: Array,
    *,
    family: str,
    sought: tuple[str, ...],
    nodes: int,
    places: int,
) -> tuple[WaitGrid, WaitGrid]:
    """The grid, and its slopes in the ``sought`` numbers of the law, along a first axis."""

    def grid(x: Array) -> WaitGrid:
        law = law_of(family, values | {name: x[n] for n, name in enumerate(sought)})
        return wait_grid(law, zeta, values["answer_within"], nodes, places)

    here = jnp.array([values[name] for name in sought])
    if not sought:
        found = grid(here)
        return found, jax.tree.map(lambda x: jnp.zeros((0, *x.shape)), found)
    along = jax.vmap(lambda way: jax.jvp(grid, (here,), (way,)), out_axes=(None, 0))
    return along(jnp.eye(len(sought)))
