"""The interval model on the host: NumPy in and out, on all cores, in few compiled shapes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.calibration.intervals.likelihood import OUTCOMES
from qbdjax.calibration.intervals.model import (
    Sizes,
    Solved,
    level_count,
    solve_rows,
    staffing,
    usual_levels,
)
from qbdjax.calibration.intervals.programs import device_named, on_all_cores, program
from qbdjax.calibration.intervals.rows import Rows, take
from qbdjax.calibration.intervals.wait_grid import WaitGrid, grid_with_slopes
from qbdjax.calibration.terms import NUISANCES, PROBABILITIES, law_of
from qbdjax.config.keys import PATIENCE_PREFIX
from qbdjax.core.status import Status
from qbdjax.core.steady.tiles import map_tiles

# Reports of any length are cut into blocks, so that all share one compiled program.
_BLOCK = 256
_MODES = 8
_MOST = Sizes(levels=6144, modes=32, nodes=96, has_lines=True)
_MOST_WORK = 2**22  # levels × modes³, beyond which one interval takes seconds

Slopes = dict[str, np.ndarray]  # by parameter, of shape (intervals, outcomes)


class Evaluated(NamedTuple):
    solved: Solved
    slopes: Slopes


def _block(values: dict, grids: tuple, rows: Rows, *, sizes: Sizes, **static: Any) -> Any:
    return map_tiles(partial(_tile, values, grids, sizes=sizes, **static), sizes.tile, rows)


def _tile(
    values: dict[str, Array],
    grids: tuple[WaitGrid, WaitGrid],
    rows: Rows,
    *,
    family: str,
    sought: tuple[str, ...] | None,
    sizes: Sizes,
) -> tuple[Solved, dict[str, Array]]:
    """The four nuisances act through two numbers, so two tangents through the solver serve all."""
    zeta, available = staffing(values, rows)

    def outcomes(x: Array) -> tuple[Array, Solved]:
        shared: dict[str, Any] = values | {name: x[n] for n, name in enumerate(sought or (), 2)}
        shared["patience"] = law_of(family, shared)
        moved = jnp.tensordot(x[2:] - here[2:], grids[1].coefficients, 1)
        grid = grids[0]._replace(coefficients=grids[0].coefficients + moved)
        solved = solve_rows(shared, grid, rows, zeta + x[0], available + x[1], sizes)
        return jnp.stack(
            [getattr(solved.measures, x.measure) for x in OUTCOMES.values()], 1
        ), solved

    here = jnp.array([0.0, 0.0, *(values[name] for name in sought or ())])
    if sought is None:
        return outcomes(here)[1], {}
    # One tangent at a time: under vmap they would spoil the layout.
    _, linear, solved = jax.linearize(outcomes, here, has_aux=True)
    jacobian = jnp.moveaxis(jax.lax.map(linear, jnp.eye(len(here))), 0, -1)
    slopes = {name: jacobian[..., n] for n, name in enumerate(sought, 2)}
    nuisances = {name: values[name] for name in NUISANCES}
    inner = jax.jacfwd(lambda x: jnp.stack(staffing(values | x, rows), 1))(nuisances)
    slopes |= {name: (jacobian[..., :2] * inner[name][:, None]).sum(-1) for name in NUISANCES}
    return solved, slopes


@dataclass(frozen=True)
class Evaluator:
    """Slopes come for the nuisances and for the names in ``sought``, unless that is None."""

    family: str
    sought: tuple[str, ...] | None
    sizes: Sizes
    is_small: bool  # the work is so little that compiling is most of it
    device: Any
    advance: Callable[[float], object] = lambda _: None  # is told of the rows that are solved

    def __call__(self, values: Mapping[str, float], rows: Rows) -> Evaluated:
        count = len(rows.agents)
        size = _BLOCK // 2 if self.is_small else _BLOCK
        size = size if self.sizes.levels * self.sizes.modes**2 <= 2**15 else _BLOCK // 16
        numbers = {name: np.float64(value) for name, value in values.items()}
        static = {"family": self.family, "sought": self.sought, "sizes": self.sizes}
        grids = self.grids(values, staffing(values, rows, np)[0], self.sought or ())

        # Neighbours in a tile take as many steps as the slowest, so like goes with like.
        order = np.argsort(
            rows.offered_rate * rows.handle_time / np.sqrt(rows.agents), kind="stable"
        )

        def solve(first: int) -> Any:
            block = take(rows, order[np.arange(first, first + size).clip(max=count - 1)])
            run = program(_block, self.device, self.is_small, numbers, grids, block, **static)
            found = jax.device_get(run(numbers, grids, block))
            self.advance(min(size, count - first))
            return found

        parts, back = on_all_cores(solve, range(0, count, size), self.device), np.argsort(order)
        return Evaluated(*jax.tree.map(lambda *each: np.concatenate(each)[back], *parts))

    def grids(
        self, values: Mapping[str, float], zeta: np.ndarray, names: tuple[str, ...]
    ) -> tuple[WaitGrid, WaitGrid]:
        """The wait grid for all ``zeta``, and its slopes in ``names`` along a first axis."""
        of_law = tuple(name for name in names if name.startswith(PATIENCE_PREFIX))
        static = {"sought": of_law, "nodes": self.sizes.nodes, "places": self.sizes.levels}
        numbers = {name: np.float64(value) for name, value in values.items()}
        given = numbers, np.array([zeta.min(), zeta.max()])
        run = program(grid_with_slopes, self.device, True, *given, family=self.family, **static)
        with jax.enable_x64(True), jax.default_device(self.device):
            grid, slopes = jax.device_get(run(*given))
        chosen = np.equal.outer(np.array(names, str), np.array(of_law, str)).astype(float)
        return grid, jax.tree.map(lambda x: np.tensordot(chosen, x, 1), slopes)

    def checked(self, values: Mapping[str, float], rows: Rows, solved: Solved) -> Solved:
        """With those errors too that cost a second solve. A steady interval has none."""
        return solved

    def grown(self, solved: Solved, missed: np.ndarray, tolerance: float) -> "Evaluator | None":
        """With larger sizes that should serve the rows ``missed``, or None if there are none."""

        def causes(error: Array) -> bool:
            return not (error[missed] <= tolerance / 3).all()

        levels, modes, nodes = self.sizes[:3]
        if causes(solved.window_error):
            wanted = np.nanmedian(solved.levels_wanted[missed])
            levels = min(level_count(np.fmax(wanted, 2 * levels)), _MOST.levels)
        if causes(solved.orbit_error) and modes > 1:
            modes = min(2 * modes, _MOST.modes)
        if causes(solved.table_error):
            nodes = min(2 * nodes, _MOST.nodes)
        sizes = self.sizes._replace(levels=levels, modes=modes, nodes=nodes)
        if sizes == self.sizes or levels * modes**3 > _MOST_WORK:
            return None
        return replace(self, sizes=sizes)

    def to_tolerance(
        self, values: Mapping[str, float], rows: Rows, tolerance: float, first: Solved | None = None
    ) -> Solved:
        """Rows that miss the tolerance at ``first`` are solved again with larger sizes."""
        solved = first or self.checked(values, rows, self(values, rows).solved)
        solved = jax.tree.map(np.copy, solved)
        missed = misses(solved, tolerance)
        if missed.any() and (larger := self.grown(solved, missed, tolerance)):
            once = replace(larger, sought=None, is_small=bool(missed.sum() <= _BLOCK))
            again = once.to_tolerance(values, take(rows, missed), tolerance)
            for old, new in zip(*map(jax.tree.leaves, (solved, again)), strict=True):
                old[missed] = new
        return solved


def evaluator_for(
    family: str,
    values: Mapping[str, float],
    rows: Rows,
    sought: tuple[str, ...] | None = None,
    rule: str = "offered",
    device: str | None = None,
) -> Evaluator:
    room = min(values["waiting_room"], values["capacity"])
    active = [name for name in PROBABILITIES if room < np.inf or name != "retrial_prob"]
    has_orbit = any(values[name] > 0 or name in (sought or ()) for name in active)
    modes = _MODES if has_orbit else 1
    sizes = Sizes(usual_levels(rows, room), modes, 24, bool(room < np.inf), rule)
    # A search runs its program some twenty times, and a prediction once.
    work = len(rows.agents) * (1 if sought is None else 20)
    is_small = work <= 10 * _BLOCK and sizes.levels <= 96
    return Evaluator(family, sought, sizes, is_small, device_named(device))


def misses(solved: Solved, tolerance: float) -> np.ndarray:
    return ~(np.asarray(solved.error()) <= tolerance)


def status_of(solved: Solved, tolerance: float) -> np.ndarray:
    broken = ~np.isfinite(solved.measures).all(0)
    causes = [np.asarray(solved.fails), misses(solved, tolerance) | broken]
    return np.select(causes, [Status.UNSTABLE, Status.INACCURATE], Status.OK).astype(np.int8)
