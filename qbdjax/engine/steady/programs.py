"""The two programs of steady points, besides that of the wait tables: the window and the solve.

Each is told the numbers of its points, and finds their parameters on the device.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.accuracy.errors import Errors
from qbdjax.core.blocks.bases import Weight
from qbdjax.core.blocks.window import Window, first_place, plan_window
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import OUTPUTS
from qbdjax.core.methods import Method
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable
from qbdjax.core.steady.solver import solve_tile
from qbdjax.engine.batches import direction, with_slopes
from qbdjax.engine.packing import Resident
from qbdjax.engine.wait_tables import moves_tables


class Point(NamedTuple):
    number: Value
    window: Window
    block: Value  # the first of the point's blocks among the tables


class SolvedPoints(NamedTuple):
    values: Value  # (points, 1 + gradients, measures)
    errors: Errors
    unstable: Value
    weight: Weight


def plan(number: Array, centers: Resident, laws: Resident | None, depth: Array) -> Window:
    """Without ``laws``, each window takes in the whole waiting room."""
    center = centers.at(number)
    if laws is not None:
        center = dataclasses.replace(center, patience=laws.at(number))
    return plan_window(center, depth[0], whole_room=laws is None)


def solve(
    point: Point,
    centers: Resident,
    blocks: WaitTable,
    slopes: list[tuple[Array, ...]],
    *,
    method: Method,
    levels: int,
    measures: tuple[str, ...],
    gradients: tuple[str, ...],
) -> SolvedPoints:
    """``blocks`` and ``slopes`` are what `compute_blocks` left on the device."""
    center, places = centers.at(point.number), blocks.next_rate.shape[1]
    shortest = first_place(center, point.window)
    longest = jnp.minimum(point.window.high, center.capacity - 1) - center.agents
    # Not //, which XLA does not vectorise for floats. The half keeps rounding from mattering.
    first, last = (jnp.floor((x + 0.5) / places) for x in (shortest, longest))
    further = jnp.maximum(last - first, 0)
    steps = jnp.arange(-(-levels // places) + 1, dtype=float)[:, None]
    own = (point.block[None] + jnp.minimum(steps, further[None])).astype(jnp.int32)
    error = jnp.nan_to_num(blocks.error_estimate[own], nan=jnp.inf).max(0)
    start = (point.block - first) * places + shortest

    def solved(center: CallCenter, columns: tuple[Array, ...]) -> tuple[Array, Any]:
        flat = [column.ravel() for column in columns]
        table = WaitTable(*flat, error, blocks.never_hangs_up[own[0]])  # type: ignore[call-arg]
        found = solve_tile(center, point.window, table, start, method=method, levels=levels)
        outputs = dict(zip(OUTPUTS, (*found.measures, found.counted), strict=True))
        rest = found.errors, found.unstable, found.weight
        return jnp.stack([outputs[name] for name in measures]), rest

    columns = blocks[:COLUMNS]
    moved = dict(zip(moves_tables(gradients), slopes, strict=True))
    still = jax.tree.map(jnp.zeros_like, columns)
    tangents = [(direction(center, name), moved.get(name, still)) for name in gradients]
    values, rest, changes = with_slopes(solved, (center, columns), tangents)
    values = values[None] if changes is None else jnp.concatenate([values[None], changes])
    return SolvedPoints(jnp.moveaxis(values, -1, 0), *rest)
