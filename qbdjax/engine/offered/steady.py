"""Steady intervals with a given volume of calls.

The rate of first attempts λ is the one at which the centre, with its repeats, has that volume. A
fractional number of agents is a blend of the two whole numbers around it.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.blocks.window import Window, first_place, fit_window, plan_window
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.inputs import as_float, flatten_center, is_valid
from qbdjax.core.methods import Method, Spectral, block_size
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.tables import COLUMNS, WaitTable
from qbdjax.core.steady.solver import solve_tile
from qbdjax.core.steady.tiles import map_tiles, tile_size
from qbdjax.engine.blend import blend, whole_neighbours
from qbdjax.engine.devices import Placement
from qbdjax.engine.offered.implicit import at_root
from qbdjax.engine.offered.interpolation import WaitGrid, traced_grid, wait_grid
from qbdjax.engine.offered.solver import Case, Errors, Shared, Solved, Solver, differ, reported
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.runner import compile_ahead, run
from qbdjax.engine.sizes import RULES, SAMPLE_MODES, level_count

_MOST_BLOCKED = 1e3  # first attempts for each offered call
_JOB = 256  # intervals
_MOST_LEVELS, _MOST_MODES = 6144, 32
_MOST_WORK = 2**22  # levels × modes³, beyond which one interval takes seconds
_REPEATS = ("retrial_prob", "redial_prob", "feedback_prob", "retrial_time")


class SteadyIntervals(NamedTuple):
    offered_rate: Value
    blocked_rate: Value  # NaN if it is not known
    total_service_rate: Value
    agents: Value


class Sizes(NamedTuple):
    """What is static in a solve."""

    levels: int  # and places on hold
    method: Method
    is_implicit: bool  # λ is not simply the volume
    rule: str = "offered"

    @property
    def tile(self) -> int:
        """Intervals at a time, each of which is two centres."""
        return max(tile_size(self.levels * block_size(self.method) ** 2) // 2, 1)


def usual_levels(agents: np.ndarray, room: float = np.inf) -> int:
    """Levels enough for most reports of this size."""
    most = agents.max(initial=1)
    return int(level_count(min(max(40 + 14 * np.sqrt(most), 96), 1.3 * most + room + 3)))


def _first_guess(shared: Shared, attempts: Array, capacity: Array) -> Array:
    """λ in the fluid limit: all attempts but those that follow a service or a loss."""
    can_block = jnp.minimum(shared.waiting_room, shared.capacity) < jnp.inf
    returns = jnp.maximum(shared.redial_prob, jnp.where(can_block, shared.retrial_prob, 0))
    served = jnp.minimum(attempts, capacity)
    return (1 - shared.feedback_prob) * served + (1 - returns) * (attempts - served)


def _plan(pair: CallCenter, tolerance: Array, most: int) -> tuple[Window, Array]:
    """The levels to keep, and how many they would like to be."""
    pair = lax.stop_gradient(pair)
    wanted = plan_window(pair, jnp.maximum(12.0, -2 - jnp.log(tolerance)))
    levels, places = wanted.high - wanted.low + 1, wanted.high - pair.agents + 1
    # The plan is for a guess of λ, so a few levels are added where there is room for them.
    window = fit_window(pair, wanted, jnp.minimum(levels + 8, most))  # type: ignore[arg-type]
    high = jnp.minimum(window.high, pair.agents + most - 1)
    low = jnp.minimum(window.low, jnp.maximum(high - 2, 0))
    return Window(low, high), jnp.maximum(levels, places)


def _worst(values: Array) -> Array:
    return lax.stop_gradient(values.reshape(2, -1).max(0))


@partial(jax.jit, static_argnums=0)  # the search and its derivative then share one trace
def _solve_at(sizes: Sizes, log_rate: Array, arguments: tuple) -> tuple[Array, tuple]:
    """At λ = exp(``log_rate``): the log of the volume over the given one, and what is solved."""
    pair, weight, window, table, volume, counts_blocked = arguments
    rate = jnp.exp(log_rate)
    pair = dataclasses.replace(pair, arrival_rate=jnp.tile(rate, 2))
    start = jnp.tile(jnp.arange(len(rate)) * sizes.levels, 2) + first_place(pair, window)
    table = WaitTable(
        *(x.ravel() for x in table[:COLUMNS]), *(jnp.tile(x, 2) for x in table[COLUMNS:])
    )
    found = solve_tile(pair, window, table, start, method=sizes.method, levels=sizes.levels)
    measures = jax.tree.map(lambda x: blend(weight, *x.reshape(2, -1)), found.measures)
    counted = jnp.where(counts_blocked > 0, measures.attempt_rate, measures.offered_rate)
    errors = found.errors
    causes = (errors.orbit, errors.below + errors.above, found.unstable.astype(float))
    return jnp.log(counted / volume), (measures, rate, *map(_worst, causes))


def _solve(
    intervals: SteadyIntervals, shared: Shared, grid: WaitGrid, tolerance: Array, sizes: Sizes
) -> Solved:
    offered, blocked, zeta, available = intervals
    counts_blocked = ~jnp.isnan(blocked)
    volume = offered + jnp.where(counts_blocked, blocked, 0.0)
    guess = _first_guess(shared, volume, zeta) if sizes.is_implicit else volume
    agents, weight = whole_neighbours(available, shared.capacity, jnp)
    pair = shared.center(guess[None], zeta[None] / agents, agents, sizes.rule)
    pair = flatten_center(as_arrays(pair, as_float), agents.shape)
    window, wanted = _plan(pair, tolerance, sizes.levels)
    arguments = (pair, weight, window, grid.at(zeta), volume, counts_blocked.astype(float))
    if sizes.is_implicit:
        limits = jnp.log(_MOST_BLOCKED * volume), jnp.clip(tolerance / 100, 1e-14, 1e-8)
        _, gap, found = at_root(partial(_solve_at, sizes), jnp.log(guess), limits, arguments)
    else:
        gap, found = 0 * volume, _solve_at(sizes, jnp.log(volume), arguments)[1]
    measures, rate, orbit_error, window_error, unstable = found
    last_place = _worst(window.high - pair.agents).clip(0).astype(int)
    # No demand can push more calls through the lines than they carry: the gap then stays open.
    fails = (unstable > 0) | (jnp.abs(gap) > 1e-7) | _worst(~is_valid(pair))
    none, left = jnp.zeros_like(gap), jnp.where(fails, 0.0, jnp.abs(gap))
    errors = Errors(orbit_error, window_error, none, grid.error[last_place], none, left)
    return Solved(measures, rate, lax.stop_gradient(errors), _worst(wanted), fails)


def solve_traced(case: Case, tolerance: float, sizes: Sizes) -> Solved:
    """Every interval at fixed sizes, as a pure function."""
    shared, intervals = case
    grid = traced_grid(shared, intervals.total_service_rate, sizes.levels)
    return map_tiles(
        lambda some: _solve(some, shared, grid, jnp.asarray(tolerance), sizes),
        sizes.tile,
        intervals,
    )


def _with_slopes(
    intervals: SteadyIntervals,
    shared: Shared,
    grid: WaitGrid,
    tolerance: Array,
    steps: tuple[Array, Array] | None,
    *,
    sizes: Sizes,
) -> tuple[Solved, Array | None]:
    """Slopes are in the total service rate, in the agents, and along each of the ``steps``.

    Those hold changes of `_REPEATS` and of the grid's coefficients, along a first axis.
    """
    if steps is None:
        return _solve(intervals, shared, grid, tolerance, sizes), None

    def moved(x: Array) -> tuple[Array, Solved]:
        repeats, coefficients = (jnp.tensordot(x[2:], each, 1) for each in steps)
        values = {name: getattr(shared, name) + repeats[n] for n, name in enumerate(_REPEATS)}
        solved = _solve(
            SteadyIntervals(*intervals[:2], intervals[2] + x[0], intervals[3] + x[1]),
            shared._replace(**values),
            grid._replace(coefficients=grid.coefficients + coefficients),
            tolerance,
            sizes,
        )
        return reported(solved.measures), solved

    count = 2 + len(steps[0])
    _, linear, solved = jax.linearize(moved, jnp.zeros(count), has_aux=True)
    # One tangent at a time: under vmap they would spoil the layout.
    return solved, jnp.moveaxis(lax.map(linear, jnp.eye(count)), -1, 0)


@dataclass(frozen=True, kw_only=True)
class SteadySolver(Solver):
    """Changes in nearby cases come from exact derivatives, with λ differentiated implicitly."""

    slopes_are_free = True

    sizes: Sizes
    quadrature: int

    @classmethod
    def of(cls, case: Case, has_repeats: bool, request: Request, **given: Any) -> Self:
        """With sizes that serve most reports."""
        shared, intervals = case
        levels = usual_levels(intervals.agents, min(shared.waiting_room, shared.capacity))
        method = (request.method or Spectral(SAMPLE_MODES)) if has_repeats else Spectral(1)
        sizes = Sizes(levels, method, has_repeats or shared.has_lines, given["rule"])
        quadrature = int(request.tolerance <= 1e-6)
        return cls(request=request, sizes=sizes, quadrature=quadrature, **given)

    def solve(
        self, case: Case, rows: np.ndarray, nearby: Sequence[Case] = ()
    ) -> tuple[Solved, Callable[[], np.ndarray]]:
        shared, intervals = case.shared, take(case.intervals, rows)

        def grid_of(each: Shared) -> WaitGrid:
            zeta = intervals.total_service_rate
            return wait_grid(each, zeta, self.sizes.levels, self.quadrature, self.device)

        grid, steps = WaitGrid.blank(self.sizes.levels, self.quadrature), None
        others = [n for n, each in enumerate(nearby) if differ(each.shared, shared)]
        if nearby:
            steps = np.zeros((len(others), 4)), np.zeros((len(others), *grid.coefficients.shape))
        self._call(compile_ahead, intervals, shared, grid, steps, len(rows))
        grid = grid_of(shared)
        for n, other in enumerate(nearby[n].shared for n in others):
            assert steps
            steps[0][n] = [getattr(other, name) - getattr(shared, name) for name in _REPEATS]
            if differ(other.patience, shared.patience):
                steps[1][n] = grid_of(other).coefficients - grid.coefficients
        solved, slopes = self._run(intervals, shared, grid, steps)

        def changes() -> np.ndarray:
            moves = np.array([np.subtract(x.intervals[2:], case.intervals[2:]) for x in nearby])
            found = np.einsum("csr,rsm->cmr", moves[..., rows], slopes[:, :2])
            found[others] += np.moveaxis(slopes[:, 2:], 0, -1)
            return found

        return solved, changes

    def _call(
        self, runner: Any, points: Any, shared: Shared, grid: WaitGrid, steps: Any, count: int
    ) -> Any:
        """For some ``points`` among ``count`` intervals."""
        # Compiling is most of the work for few intervals. Those with slopes are solved many times.
        sizes, work = self.sizes, count if steps is None else self.request.size
        is_small = work <= 10 * _JOB and sizes.levels <= 96
        target = Placement(self.device, is_small and self.device.platform == "cpu")
        given = jax.tree.map(np.asarray, (shared, grid, self.request.tolerance, steps))
        return runner(_with_slopes, points, *given, tile=sizes.tile, target=target, sizes=sizes)

    def _run(self, intervals: SteadyIntervals, shared: Shared, grid: WaitGrid, steps: Any) -> Any:
        # Neighbours in a tile take as many steps as the slowest, so like goes with like.
        load = intervals.offered_rate / intervals.total_service_rate * np.sqrt(intervals.agents)
        order, count = np.argsort(load, kind="stable"), len(load)

        def solve(some: np.ndarray) -> Any:
            found = self._call(run, take(intervals, some), shared, grid, steps, count)
            self.advance(len(some))
            return found

        parts = self._side_by_side(solve, np.split(order, range(_JOB, count, _JOB)))
        back = np.argsort(order)
        return jax.tree.map(lambda *each: np.concatenate(each)[back], *parts)

    def enlarged(self, solved: Solved, missed: np.ndarray, rows: np.ndarray) -> Self | None:
        def matters(error: np.ndarray) -> bool:
            return not (error[missed] <= self.request.tolerance / 3).all()

        levels, method, quadrature = *self.sizes[:2], self.quadrature
        if matters(solved.errors.levels):
            wanted = np.fmax(np.nanmedian(solved.levels_wanted[missed]), 2 * levels)
            levels = int(level_count(min(wanted, _MOST_LEVELS)))
        if matters(solved.errors.resolution) and not self.request.method and method != Spectral(1):
            method = Spectral(min(2 * block_size(method), _MOST_MODES))
        if matters(solved.errors.tables):
            quadrature = min(quadrature + 1, len(RULES) - 1)
        sizes = self.sizes._replace(levels=levels, method=method)
        larger = replace(self, sizes=sizes, quadrature=quadrature)
        is_dear = levels * min(block_size(method), _MOST_MODES) ** 3 > _MOST_WORK
        return None if larger == self or is_dear else larger
