"""The three functions that the host layer compiles: the window, the wait table and the solve."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks.orbit_size import Weight
from qbdjax.core.blocks.window import Window, plan_window
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method
from qbdjax.core.parameters import Value
from qbdjax.core.patience import Patience
from qbdjax.core.quadrature.integrals import GaussRule
from qbdjax.core.quadrature.tables import WaitTable, wait_tile
from qbdjax.core.steady.solver import Solved, solve_tile


class Queue(NamedTuple):
    """What a block of the wait table depends on."""

    patience: Patience
    agents: Value
    service_rate: Value
    answer_within: Value
    first: Value


class Point(NamedTuple):
    """What a solve depends on, besides the pool of wait tables. The centre's law is not used."""

    center: CallCenter
    window: Window
    weight: Weight
    start: Value  # the point's place in the pool
    never_hangs_up: Value


def _direction(owner: Any, name: str) -> Any:
    """The tangent of a centre or a queue that moves the parameter ``name``, if it has one."""
    return jax.tree.map_with_path(
        lambda path, x: jnp.full_like(
            x, jax.tree_util.keystr(path, simple=True, separator="_") == name
        ),
        owner,
    )


def _with_slopes(function: Callable[..., Any], arguments: tuple, tangents: list[tuple]) -> Any:
    """The value, and the derivatives along each tangent in the second axis (or None)."""
    if not tangents:
        return function(*arguments), None
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *tangents)
    value, linear = jax.linearize(function, *arguments)
    # One tangent at a time: under vmap they would spoil the layout, and cost four times as much.
    slopes = jax.lax.map(lambda tangent: linear(*tangent), stacked)
    return value, jax.tree.map(lambda x: jnp.moveaxis(x, 0, 1), slopes)


def plan(points: tuple[CallCenter, Array], *, whole_room: bool) -> Window:
    return plan_window(*points, whole_room=whole_room)


def tables(
    queue: Queue, *, places: int, rule: GaussRule, gradients: tuple[str, ...]
) -> tuple[WaitTable, WaitTable | None]:
    def table(q: Queue) -> WaitTable:
        zeta = q.agents * q.service_rate
        return wait_tile(q.patience, zeta, q.answer_within, q.first, places=places, rule=rule)

    return _with_slopes(table, (queue,), [(_direction(queue, name),) for name in gradients])


def solve(
    point: Point, pool: Array, *, method: Method, levels: int, gradients: tuple[str, ...]
) -> tuple[Solved, Any]:
    """``pool`` has shape (1 + gradients, 4, places): the table's columns, then their slopes."""

    def solved(center: CallCenter, columns: Array) -> Solved:
        none = jnp.zeros_like(point.start)
        table = WaitTable(*columns, none, point.never_hangs_up)  # type: ignore[call-arg]
        found = solve_tile(
            center, point.window, table, point.weight, point.start, method=method, levels=levels
        )
        return found._replace(unstable=found.unstable.astype(float))

    tangents = [(_direction(point.center, name), pool[n + 1]) for n, name in enumerate(gradients)]
    values, slopes = _with_slopes(solved, (point.center, pool[0]), tangents)
    return values, slopes and slopes.measures
