"""Meeting a tolerance: choose each point's sizes, and enlarge the right one for those that miss."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from qbdjax.core.accuracy.errors import Errors
from qbdjax.core.blocks.bases import Weight
from qbdjax.core.blocks.window import MAX_LEVELS, Window
from qbdjax.core.center import uses_orbit
from qbdjax.core.methods import Paper, block_size
from qbdjax.core.quadrature.integrals import BLOCK
from qbdjax.core.recursion.operations import kernel_name
from qbdjax.engine import sizes
from qbdjax.engine.packing import take
from qbdjax.engine.sizes import RULES
from qbdjax.engine.steady.job import Job

_MOST_ROUNDS = 40
_SAMPLE_STRIDE = 61  # a prime, so as to fall on every value of a grid's short axes
_OWN_PROGRAM = 256  # fewer points than this borrow a larger program


class Refinement:
    """The sizes of a job's points, and the best result of each."""

    def __init__(self, job: Job) -> None:
        self.job, self.request = job, job.request
        request, count = job.request, job.count
        self.values = np.empty((1 + len(request.gradients), len(job.measures), count))
        self.error = np.full(count, np.nan)
        self.unstable = np.zeros(count, bool)

        self._window = self._plan()
        self._rule = np.full(count, int(request.aim < 1e-7))
        needs_modes = uses_orbit(job.center) | any(x.endswith("_prob") for x in request.gradients)
        # Spare modes cost the JAX body most. A sample costs an accelerator as much as a whole job.
        usual = sizes.SAMPLE_MODES if kernel_name("cpu") == "native" else sizes.FEWEST_MODES
        usual = sizes.AMPLE_MODES if job.placement.is_accelerator else usual
        in_bulk = np.where(self.heights > sizes.ALL_LEVELS, usual, sizes.FEWEST_MODES)
        self._size = np.where(needs_modes, in_bulk if request.is_bulk else sizes.AMPLE_MODES, 1)
        if request.method is not None:
            self._size[:] = block_size(request.method)
        # The most modes, and the most counted states, that have been tried.
        self._modes, self._counted = np.zeros((2, count), int)

    @property
    def heights(self) -> np.ndarray:
        """The levels in each point's window."""
        return (self._window.high - self._window.low).astype(int) + 1

    def finish(self) -> "Refinement":
        pending = np.arange(self.job.count)
        if self.request.method is None and self.request.is_bulk:
            self._sample(pending)
        for _ in range(_MOST_ROUNDS):
            if not len(pending):
                break
            pending = np.concatenate([self._attempt(*group) for group in self._groups(pending)])
        return self

    def _plan(self) -> Window:
        center, method = self.job.center, self.request.method
        window = Window(np.zeros(self.job.count), center.capacity.copy())
        # The paper's tail and its forward recursion belong to the whole chain.
        planned = center.capacity >= (4096 if isinstance(method, Paper) else sizes.ALL_LEVELS)
        is_few = self.request.size <= sizes.FEW_POINTS
        short_room = (center.capacity - center.agents <= BLOCK) & (not is_few)
        if self.request.is_short_search and self.request.levels:  # whole chains spare a program
            planned &= center.capacity >= self.request.levels[0]
        # Otherwise a few points always run it, so that a larger centre finds it compiled.
        runs = planned | (is_few and not self.request.is_short_search)
        for whole_room in (True, False):
            rows = np.flatnonzero(runs & (short_room == whole_room))
            if len(rows):
                found = self.job.plan(rows, whole_room=whole_room)
                for edge, values in zip(window, found, strict=True):
                    edge[rows] = np.where(planned[rows], values, edge[rows])
        window = Window(np.nan_to_num(window.low), np.fmin(window.high, center.capacity))
        return window._replace(high=np.fmin(window.high, window.low + self._most_levels() - 1))

    def _most_levels(self) -> int:
        size = block_size(self.request.method) if self.request.method else 16
        return min(MAX_LEVELS, 1 << (2 * sizes.MOST_FLOATS // size**2).bit_length() - 1)

    def _sample(self, rows: np.ndarray) -> None:
        """Let a few points of each large group choose its modes."""
        for group, levels in self._groups(rows):
            modes = int(self._size[group[0]])
            if 1 < modes < sizes.AMPLE_MODES and levels > sizes.ALL_LEVELS:
                sample = group[::_SAMPLE_STRIDE]
                window, rule = take(self._window, sample), RULES[self._rule[sample[0]]]
                found = self.job.solve(sample, window, sizes.method_of(modes), levels, rule)
                errors = np.concatenate([x.errors.orbit * (x.unstable == 0) for _, x in found])
                self._size[group] = sizes.cheapest_modes(modes, errors, self.request.aim)

    def _groups(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """The rows that share a compiled program, and its level count. Like heights share tiles."""
        heights = self.heights[rows]
        kinds = self._size[rows] * len(RULES) + self._rule[rows]
        if heights.min() == heights.max() and kinds.min() == kinds.max():
            heights, kinds = heights[:1], kinds[:1]
        else:
            order = np.argsort((kinds << 32) + heights, kind="stable")
            rows, heights, kinds = rows[order], heights[order], kinds[order]
        counts = np.array([*self.request.levels, MAX_LEVELS + 1])
        fine, powers = counts[np.searchsorted(counts, heights)], np.ceil(np.log2(heights))
        edges = [
            0,
            *np.flatnonzero(np.diff([kinds, fine, powers * (fine > MAX_LEVELS)]).any(0)) + 1,
        ]
        groups: dict[tuple[int, int], list[np.ndarray]] = {}
        for at, end in pairwise([*edges, len(rows)]):
            group, levels = rows[at:end], int(fine[at])
            size, tallest = int(self._size[group[0]]), int(heights[:end][-1])
            is_few = len(group) < _OWN_PROGRAM
            if self.request.method is None and is_few and 1 < size < sizes.AMPLE_MODES:
                size = self._size[group] = sizes.AMPLE_MODES
            if levels > MAX_LEVELS or abs(size) > sizes.AMPLE_MODES:
                levels = min(levels, sizes.coarse_levels(tallest, abs(size)))
            levels = min(levels, self._most_levels())
            groups.setdefault((size * len(RULES) + self._rule[group[0]], levels), []).append(group)
        for (_, levels), parts in groups.items():
            yield np.concatenate(parts), levels

    def _attempt(self, rows: np.ndarray, levels: int) -> np.ndarray:
        """Solve a group, and return the rows that should be solved again."""
        size, rule = int(self._size[rows[0]]), RULES[self._rule[rows[0]]]
        method, again = self.request.method or sizes.method_of(size), [rows[:0]]
        for some, found in self.job.solve(rows, take(self._window, rows), method, levels, rule):
            errors = found.errors._replace(orbit=found.errors.orbit * (2 if size < 0 else 1))
            error, unstable = np.asarray(errors.overall()), found.unstable > 0
            self._keep(some, np.moveaxis(found.values, 0, -1), error, unstable)
            missed = np.flatnonzero((error > self.request.aim) & ~unstable)
            if len(missed):
                again.append(self._enlarge(some[missed], *take((errors, found.weight), missed)))
        return np.concatenate(again)

    def _keep(
        self, rows: np.ndarray, values: np.ndarray, error: np.ndarray, unstable: np.ndarray
    ) -> None:
        is_run = rows[-1] - rows[0] == len(rows) - 1 and (np.diff(rows) == 1).all()
        place: slice | np.ndarray = slice(rows[0], rows[-1] + 1) if is_run else rows
        self.unstable[place] = unstable
        worse = error > self.error[place]
        if worse.any():
            place, values, error = rows[~worse], values[..., ~worse], error[~worse]
        self.values[..., place], self.error[place] = values, error

    def _enlarge(self, rows: np.ndarray, errors: Errors, weight: Weight) -> np.ndarray:
        """Enlarge the size behind each error that matters, and return the rows that changed."""
        aim = self.request.aim
        # While the orbit is far off, so are the masses at the window's edges.
        matters = np.maximum(aim / 6, np.where(self.request.method is None, errors.orbit, 0) / 100)
        low, high = take(self._window, rows)
        room = self._most_levels() - (high - low + 1)
        down = np.where(errors.below > matters, np.minimum((high - low) // 3 + 4, low), 0)
        down = np.minimum(down, room)
        up = np.where(errors.above > matters, (high - low) // 2 + 4, 0)
        up = np.minimum(up, np.minimum(room - down, self.job.center.capacity[rows] - high))
        self._window.low[rows], self._window.high[rows] = low - down, high + up
        finer = (errors.quadrature > aim / 6) & (self._rule[rows] < len(RULES) - 1)
        self._rule[rows] += finer
        changed = (down + up > 0) | finer
        if self.request.method is not None:
            return rows[changed]

        self._modes[rows] = np.maximum(self._modes[rows], self._size[rows])
        self._counted[rows] = np.maximum(self._counted[rows], -self._size[rows])
        hopeless = np.where(changed, 0, errors.overall() - errors.orbit)
        tried, heights = (self._modes[rows], self._counted[rows]), high - low + 1 + down + up
        size = sizes.next_size(*tried, weight, heights, errors.orbit, aim)
        grows = (errors.orbit > np.maximum(aim / 2, hopeless)) & (size != 0)
        self._size[rows] = np.where(grows, size, self._size[rows])
        return rows[changed | grows]
