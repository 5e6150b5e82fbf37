"""Meeting a tolerance: solve cheaply, and solve again, with the right cure, only what missed."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qbdjax.core.accuracy.errors import Errors, quadrature_error
from qbdjax.core.blocks.orbit_size import Weight
from qbdjax.core.blocks.window import MAX_LEVELS, Window
from qbdjax.core.center import CallCenter, uses_orbit
from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import Method, Paper, block_size
from qbdjax.core.patience import Infinite
from qbdjax.core.quadrature.integrals import BLOCK, COARSE, FINE, FINEST
from qbdjax.core.steady.solver import floats_per_point
from qbdjax.engine import orbit_sizes, programs
from qbdjax.engine.compile_options import is_small
from qbdjax.engine.devices import Target
from qbdjax.engine.runner import run
from qbdjax.engine.wait_tables import pools, take

_RULES = (COARSE, FINE, FINEST)
_MOST_ROUNDS = 40
_FEW = 256
_BULK = 4096  # past so many points in a call, running counts for more than compiling


class Request(NamedTuple):
    method: Method | None  # None is auto
    tolerance: float
    gradients: tuple[str, ...]
    points: int  # in the whole call

    @property
    def aim(self) -> float:
        """The error to work toward. Derivatives converge more slowly than values."""
        if self.method is not None:
            return min(self.tolerance, 1e-11)
        return (
            max(self.tolerance / 10, min(self.tolerance, 1e-10))
            if self.gradients
            else self.tolerance
        )


class Ladder:
    """The state of a flat batch of valid points on one device, and the best result of each."""

    def __init__(self, center: CallCenter, request: Request, device: Any) -> None:
        self.center, self.request, self.device = center, request, device
        count = len(center.agents)
        self.values = np.full((1 + len(request.gradients), len(MEASURES), count), np.nan)
        self.error = np.full(count, np.inf)
        self.unstable = np.zeros(count, bool)

        self._window = self._plan()
        self._weight = Weight(np.full(count, np.nan), np.full(count, np.nan))
        self._rule = np.full(count, int(request.aim < 1e-7))
        needs_modes = uses_orbit(center) | any(name.endswith("_prob") for name in request.gradients)
        self._rung = np.where(needs_modes, orbit_sizes.FIRST_MODES, 1)
        if request.method is not None:
            self._rung[:] = block_size(request.method)
        self._modes, self._counted = self._rung.copy(), np.zeros(count, int)

    def climb(self) -> "Ladder":
        pending = np.arange(len(self.error))
        for _ in range(_MOST_ROUNDS):
            pending = np.concatenate([self._attempt(*group) for group in self._groups(pending)])
            if not len(pending):
                break
        return self

    def _plan(self) -> Window:
        center, method = self.center, self.request.method
        window = Window(np.zeros_like(center.capacity), center.capacity.copy())
        # The paper's tail and its forward recursion belong to the whole chain.
        planned = center.capacity >= (4096 if isinstance(method, Paper) else orbit_sizes.ALL_LEVELS)
        short_room = center.capacity - center.agents <= BLOCK
        for whole_room in (True, False):
            rows = np.flatnonzero(planned & (short_room == whole_room))
            if len(rows):
                some = dataclasses.replace(center, patience=Infinite()) if whole_room else center
                target = self._target(len(rows), 0, 1)
                window.low[rows], window.high[rows] = run(
                    programs.plan,
                    (take(some, rows), np.full(len(rows), -np.log(self.request.aim))),
                    tile=target.tile(2**14),
                    target=target,
                    whole_room=whole_room,
                )
        low = np.nan_to_num(window.low)
        return Window(
            low, np.fmin(np.fmin(window.high, center.capacity), low + self._most_levels() - 1)
        )

    def _target(self, rows: int, levels: int, size: int) -> Target:
        """Programs are compiled in haste where that wins. The choice depends on the points alone,
        not on what is in the cache, so that the last digits do too."""
        few = self.request.points <= _FEW and is_small(rows, levels, size)
        stragglers = self.request.points <= _BULK and rows <= 8 and 1 < size <= 32
        return Target(self.device, self.device.platform == "cpu" and (few or stragglers))

    def _most_levels(self) -> int:
        size = block_size(self.request.method) if self.request.method else 16
        return min(MAX_LEVELS, 1 << (2 * orbit_sizes.MOST_FLOATS // size**2).bit_length() - 1)

    def _groups(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """The rows that share a compiled program, and its level count. Like heights share tiles."""
        heights = (self._window.high[rows] - self._window.low[rows]).astype(int) + 1
        levels = orbit_sizes.level_bucket(heights, np.abs(self._rung[rows]))
        if self.request.points > _BULK and self.center.capacity.max() < orbit_sizes.TINY_LEVELS:
            levels[:] = orbit_sizes.TINY_LEVELS
        keys = ((self._rung[rows] * len(_RULES) + self._rule[rows]) << 32) + levels
        if (keys == keys[0]).all() and (heights == heights[0]).all():
            yield rows, int(levels[0])
            return
        order = np.argsort((keys << 12) + (heights << 6) // levels, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield rows[group], int(levels[group[0]])

    def _attempt(self, rows: np.ndarray, levels: int) -> np.ndarray:
        """Solve a group, and return the rows that should be solved again."""
        gradients = self.request.gradients
        method = self.request.method or orbit_sizes.method_of(int(self._rung[rows[0]]))
        target = self._target(len(rows), levels, block_size(method))
        tile = target.tile(*floats_per_point(method, levels))
        center, window = take((self.center, self._window), rows)
        lawless = dataclasses.replace(center, patience=Infinite())
        again = []
        rule = _RULES[self._rule[rows[0]]]
        for part, pool in pools(
            center, window, levels, rule, gradients, self._target(len(rows), 0, 1)
        ):
            some = rows[part]
            point = programs.Point(
                take(lawless, part),
                take(window, part),
                take(self._weight, some),
                pool.start,
                pool.never_hangs_up,
            )
            solved, slopes = run(
                programs.solve,
                point,
                pool.columns,
                tile=tile,
                target=target,
                method=method,
                levels=levels,
                gradients=gradients,
            )
            errors = solved.errors._replace(
                quadrature=quadrature_error(pool.error, solved.measures)
            )
            if self.request.method is None and self._rung[some[0]] < 0:
                errors = errors._replace(orbit=2 * errors.orbit)
            self._keep(some, solved.measures, slopes, errors.overall())
            self.unstable[some] = solved.unstable > 0
            missed = (errors.overall() > self.request.aim) & (solved.unstable == 0)
            if missed.any():
                again.append(self._cure(some[missed], *take((errors, solved.weight), missed)))
        return np.concatenate([rows[:0], *again])

    def _keep(self, rows: np.ndarray, measures: Any, slopes: Any, error: np.ndarray) -> None:
        values = np.array(measures)[None]
        if slopes is not None:
            values = np.concatenate([values, np.moveaxis(slopes, -1, 0)])
        better = error <= self.error[rows]
        if not better.all():
            rows, values, error = rows[better], values[..., better], error[better]
        in_order = len(rows) == len(self.error) and (np.diff(rows) == 1).all()
        self.values[..., slice(None) if in_order else rows] = values
        self.error[rows] = error

    def _cure(self, rows: np.ndarray, errors: Errors, weight: Weight) -> np.ndarray:
        """Apply the cure for each cause that matters, and return the rows that got one."""
        aim = self.request.aim
        # While the orbit is far off, so are the masses at the window's edges.
        matters = np.maximum(aim / 6, np.where(self.request.method is None, errors.orbit, 0) / 100)
        low, high = take(self._window, rows)
        room = self._most_levels() - (high - low + 1)
        down = np.where(errors.below > matters, np.minimum((high - low) // 3 + 4, low), 0)
        down = np.minimum(down, room)
        up = np.where(errors.above > matters, (high - low) // 2 + 4, 0)
        up = np.minimum(up, np.minimum(room - down, self.center.capacity[rows] - high))
        self._window.low[rows], self._window.high[rows] = low - down, high + up
        finer = (errors.quadrature > aim / 6) & (self._rule[rows] < len(_RULES) - 1)
        self._rule[rows] += finer
        cured = (down + up > 0) | finer
        if self.request.method is not None:
            return rows[cured]

        is_spectral = self._rung[rows] > 0
        for kept, new in zip(self._weight, weight, strict=True):
            kept[rows] = np.where(is_spectral, np.where(errors.orbit < 10, new, np.nan), kept[rows])
        hopeless = np.where(cured, 0, errors.overall() - errors.orbit)
        heights = high - low + 1 + down + up
        tried = self._modes[rows], self._counted[rows]
        rung = orbit_sizes.next_rung(*tried, weight, heights, errors.orbit, aim)
        climbs = (errors.orbit > np.maximum(aim / 2, hopeless)) & (rung != 0)
        self._rung[rows] = np.where(climbs, rung, self._rung[rows])
        self._modes[rows] = np.maximum(self._modes[rows], self._rung[rows])
        self._counted[rows] = np.maximum(self._counted[rows], -self._rung[rows])
        return rows[cured | climbs]
