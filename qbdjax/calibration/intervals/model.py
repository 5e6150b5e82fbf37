"""The measures of each interval of a report, as a pure function of the shared parameters.

A report's numbers become a centre in three steps (times are in seconds):

    agents available   s = availability·agents + extra_agents
    service time       h = (handle_time + wrap_up_time)·(ρ′/ρ)^carry_over
    first attempts     λ, such that the centre is offered as many calls as the report counts

ρ and ρ′ are the load per available agent in the interval and in the one before, whose calls are
still being served when it starts. A fractional s is a blend of the two whole numbers around it,
each with the total service rate s/h, so that both have the right load and share a wait table.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.calibration.intervals.implicit import CLOSED, at_root
from qbdjax.calibration.intervals.rows import Rows
from qbdjax.calibration.intervals.wait_grid import WaitGrid
from qbdjax.core.blocks.window import Window, first_place, fit_window, plan_window
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.inputs import as_float, flatten_center, is_valid
from qbdjax.core.measures import Measures
from qbdjax.core.methods import Spectral
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable
from qbdjax.core.steady.solver import solve_tile
from qbdjax.core.steady.tiles import map_tiles, tile_size

# The shared parameters by name. "patience" is a law.
Shared = Mapping[str, Any]

_DEPTH = 12.0
_MOST_CARRIED = 10.0  # an all but empty interval says little about the load of its neighbour
_MOST_BLOCKED = 1e3  # first attempts for each offered call


class Sizes(NamedTuple):
    """What is static in a solve."""

    levels: int  # and places on hold
    modes: int  # 1 if nobody calls again
    nodes: int  # of the wait grid
    has_lines: bool  # the room is limited
    rule: str = "offered"  # of the service level

    @property
    def tile(self) -> int:
        """Intervals at a time, each of which is two centres."""
        return max(tile_size(self.levels * self.modes**2) // 2, 1)


def usual_levels(rows: Rows, room: float = math.inf) -> int:
    """Levels enough for most reports of this size. There are few choices, as each compiles."""
    agents = rows.agents.max(initial=1)
    return level_count(min(max(40 + 14 * np.sqrt(agents), 96), 1.3 * agents + room + 3))


def level_count(wanted: float) -> int:
    return 24 << max(math.ceil(math.log2(wanted / 24)), 0)


class Solved(NamedTuple):
    """The errors are in the terms of the solver's tolerance."""

    measures: Measures
    arrival_rate: Array
    orbit_error: Array
    window_error: Array
    table_error: Array
    start_error: Array  # of the state that a transient interval starts from
    levels_wanted: Array
    fails: Array  # no steady state has the report's volume

    def error(self) -> Array:
        return self.orbit_error + self.window_error + self.table_error + self.start_error


def effective(shared: Shared, handle_time: Value, agents: Value, xp: ModuleType) -> tuple[Any, Any]:
    """The service time and the available agents of a steady interval."""
    available = shared["availability"] * agents + shared["extra_agents"]
    return handle_time + shared["wrap_up_time"], xp.minimum(available, shared["capacity"])


def neighbours(
    shared: Shared, rule: str, rate: Value, zeta: Value, available: Value, xp: ModuleType
) -> tuple[CallCenter, Value]:
    """The whole centres below and above ``available`` (first axis), and the upper one's weight."""
    below = xp.maximum(xp.floor(available), 1)
    agents = xp.stack([below, xp.minimum(below + 1, shared["capacity"])])
    center = CallCenter(
        arrival_rate=rate[None],
        service_rate=zeta[None] / agents,
        agents=agents,
        capacity=xp.minimum(agents + shared["waiting_room"], shared["capacity"]),
        retrial_rate=1 / shared["retrial_time"],
        retrial_prob=shared["retrial_prob"],
        feedback_prob=shared["feedback_prob"],
        redial_prob=shared["redial_prob"],
        patience=shared["patience"],
        answer_within=shared["answer_within"],
        service_level_rule=rule,
    )
    return center, xp.where(available >= below, available - below, 0.0)


def staffing(shared: Shared, rows: Rows, xp: ModuleType = jnp) -> tuple[Any, Any]:
    """The total service rate and the available agents: all that the report's nuisances change."""
    time, agents = effective(shared, rows.handle_time, rows.agents, xp)
    earlier = effective(shared, rows.earlier_handle_time, rows.earlier_agents, xp)
    ratio = (rows.earlier_rate * earlier[0] / earlier[1]) / (rows.offered_rate * time / agents)
    carried = xp.log(xp.clip(ratio, 1 / _MOST_CARRIED, _MOST_CARRIED))
    return agents / time * xp.exp(-shared["carry_over"] * carried), agents


def _first_guess(shared: Shared, attempts: Array, capacity: Array) -> Array:
    """λ in the fluid limit: all attempts but those that follow a service or a loss."""
    can_block = jnp.minimum(shared["waiting_room"], shared["capacity"]) < jnp.inf
    returns = jnp.maximum(shared["redial_prob"], jnp.where(can_block, shared["retrial_prob"], 0))
    served = jnp.minimum(attempts, capacity)
    return (1 - shared["feedback_prob"]) * served + (1 - returns) * (attempts - served)


def _plan(pair: CallCenter, sizes: Sizes) -> tuple[Window, Array]:
    """The levels to keep, and how many they would like to be."""
    pair = lax.stop_gradient(pair)
    wanted = plan_window(pair, jnp.asarray(_DEPTH))
    levels, places = wanted.high - wanted.low + 1, wanted.high - pair.agents + 1
    # The plan is for a guess of λ, so a few levels are added where there is room for them.
    window = fit_window(pair, wanted, jnp.minimum(levels + 8, sizes.levels))  # type: ignore[arg-type]
    high = jnp.minimum(window.high, pair.agents + sizes.levels - 1)
    low = jnp.minimum(window.low, jnp.maximum(high - 2, 0))
    return Window(low, high), jnp.maximum(levels, places)


def _blend(weight: Array, values: Array) -> Array:
    lower, upper = values.reshape(2, -1)
    return lower + weight * (upper - lower)


def _worst(values: Array) -> Array:
    return lax.stop_gradient(values.reshape(2, -1).max(0))


@partial(jax.jit, static_argnums=0)  # the search and its derivative then share one trace
def _solve_at(sizes: Sizes, log_rate: Array, arguments: tuple) -> tuple[Array, tuple]:
    """At λ = exp(``log_rate``): the log of the volume over the report's, and what is solved."""
    pair, weight, window, table, volume, counts_blocked = arguments
    rate = jnp.exp(log_rate)
    pair = dataclasses.replace(pair, arrival_rate=jnp.tile(rate, 2))
    start = jnp.tile(jnp.arange(len(rate)) * sizes.levels, 2) + first_place(pair, window)
    table = WaitTable(
        *(x.ravel() for x in table[:COLUMNS]), *(jnp.tile(x, 2) for x in table[COLUMNS:])
    )
    measures, errors, unstable, _ = solve_tile(
        pair, window, table, start, method=Spectral(sizes.modes), levels=sizes.levels
    )
    measures = jax.tree.map(partial(_blend, weight), measures)
    counted = jnp.where(counts_blocked > 0, measures.attempt_rate, measures.offered_rate)
    causes = (errors.orbit, errors.below + errors.above, unstable.astype(float))
    return jnp.log(counted / volume), (measures, rate, *map(_worst, causes))


def _solve_some(
    shared: Shared, grid: WaitGrid, sizes: Sizes, rows: Rows, zeta: Array, available: Array
) -> Solved:
    counts_blocked = ~jnp.isnan(rows.blocked_rate)
    volume = rows.offered_rate + jnp.where(counts_blocked, rows.blocked_rate, 0.0)
    is_latent = sizes.modes > 1 or sizes.has_lines
    guess = _first_guess(shared, volume, zeta) if is_latent else volume
    pair, weight = neighbours(shared, sizes.rule, guess, zeta, available, jnp)
    pair = flatten_center(as_arrays(pair, as_float), (2, len(volume)))
    window, wanted = _plan(pair, sizes)
    arguments = (pair, weight, window, grid.at(zeta), volume, counts_blocked.astype(float))
    if is_latent:
        ceiling = jnp.log(_MOST_BLOCKED * volume)
        _, gap, found = at_root(partial(_solve_at, sizes), jnp.log(guess), ceiling, arguments)
    else:
        gap, found = 0 * volume, _solve_at(sizes, jnp.log(volume), arguments)[1]
    measures, rate, orbit_error, window_error, unstable = found
    last_place = _worst(window.high - pair.agents).clip(0).astype(int)
    # No demand can push more calls through the lines than they carry: the gap then stays open.
    fails = (unstable > 0) | (jnp.abs(gap) > 10 * CLOSED) | _worst(~is_valid(pair))
    errors = lax.stop_gradient((orbit_error, window_error, grid.error[last_place], 0 * gap))
    return Solved(measures, rate, *errors, _worst(wanted), fails)


def solve_rows(
    shared: Shared, grid: WaitGrid, rows: Rows, zeta: Array, available: Array, sizes: Sizes
) -> Solved:
    """Every interval with its `staffing`, in one batch."""
    return map_tiles(partial(_solve_some, shared, grid, sizes), sizes.tile, rows, zeta, available)
