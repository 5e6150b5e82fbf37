"""The three functions that the engine compiles: the window, the wait table and the solve.

Each is told the numbers of its points, and finds their parameters on the device. The centres there
have no patience law, so that all laws share one program for the solve.
"""

import dataclasses
from collections.abc import Callable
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
from qbdjax.core.quadrature.integrals import GaussRule
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable, wait_tile
from qbdjax.core.steady.solver import solve_tile
from qbdjax.engine.packing import Resident

_TABLE_PARAMETERS = ("service_rate", "answer_within", "patience_")


class Block(NamedTuple):
    """A part of a wait table: that of the point ``number``, from the queue length ``first``."""

    number: Value
    first: Value


class Point(NamedTuple):
    number: Value
    window: Window
    block: Value  # the first of the point's blocks among the tables


class Result(NamedTuple):
    values: Value  # (points, 1 + gradients, measures)
    errors: Errors
    unstable: Value
    weight: Weight


def moves_tables(gradients: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in gradients if name.startswith(_TABLE_PARAMETERS))


def _direction(center: CallCenter, name: str) -> CallCenter:
    """The tangent that moves the parameter ``name``, if the centre has one."""
    return jax.tree.map_with_path(
        lambda path, x: jnp.full_like(
            x, jax.tree_util.keystr(path, simple=True, separator="_") == name
        ),
        center,
    )


def _with_slopes(function: Callable[..., Any], arguments: tuple, tangents: list[tuple]) -> Any:
    """The value and what comes with it, and the derivatives along each tangent, or None."""
    if not tangents:
        return *function(*arguments), None
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *tangents)
    value, linear, rest = jax.linearize(function, *arguments, has_aux=True)
    # One tangent at a time: under vmap they would spoil the layout, and cost four times as much.
    return value, rest, jax.lax.map(lambda tangent: linear(*tangent), stacked)


def _center(number: Array, centers: Resident, laws: Resident | None) -> CallCenter:
    center = centers.at(number)
    return center if laws is None else dataclasses.replace(center, patience=laws.at(number))


def plan(number: Array, centers: Resident, laws: Resident | None, depth: Array) -> Window:
    """Without ``laws``, each window takes in the whole waiting room."""
    return plan_window(_center(number, centers, laws), depth[0], whole_room=laws is None)


def tables(
    block: Block,
    centers: Resident,
    laws: Resident,
    *,
    places: int,
    rule: GaussRule,
    gradients: tuple[str, ...],
) -> tuple[WaitTable, list[tuple[Array, ...]]]:
    """The blocks, and the derivatives of their columns."""

    def table(c: CallCenter) -> tuple[tuple[Array, ...], WaitTable]:
        zeta = c.agents * c.service_rate
        found = wait_tile(c.patience, zeta, c.answer_within, block.first, places=places, rule=rule)
        return found[:COLUMNS], found

    center = _center(block.number, centers, laws)
    tangents = [(_direction(center, name),) for name in gradients]
    _, found, slopes = _with_slopes(table, (center,), tangents)
    return found, [tuple(column[n] for column in slopes) for n in range(len(gradients))]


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
) -> Result:
    """``blocks`` and ``slopes`` are what `tables` left on the device."""
    center, places = centers.at(point.number), blocks.next_rate.shape[1]
    shortest = first_place(center, point.window)
    longest = jnp.minimum(point.window.high, center.capacity - 1) - center.agents
    further = jnp.maximum(longest, shortest) // places - shortest // places
    steps = jnp.arange(-(-levels // places) + 1, dtype=float)[:, None]
    own = (point.block[None] + jnp.minimum(steps, further[None])).astype(jnp.int32)
    error = jnp.nan_to_num(blocks.error_estimate[own], nan=jnp.inf).max(0)
    start = point.block * places + shortest % places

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
    tangents = [(_direction(center, name), moved.get(name, still)) for name in gradients]
    values, rest, changes = _with_slopes(solved, (center, columns), tangents)
    values = values[None] if changes is None else jnp.concatenate([values[None], changes])
    return Result(jnp.moveaxis(values, -1, 0), *rest)
