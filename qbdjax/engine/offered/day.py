"""Intervals with given volumes through the day: segments of the timeline, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import jax
import numpy as np
from scipy.ndimage import maximum_filter1d

from qbdjax.core.day.inputs import day_distance, error_of_gaps
from qbdjax.core.day.orbit import FEWEST
from qbdjax.core.measures import MEASURES, Measures
from qbdjax.core.patience import Infinite
from qbdjax.engine.day.passes import empty, measure
from qbdjax.engine.day.segments import Segments, forgetting, joined, split
from qbdjax.engine.day.settings import (
    EXPANDED,
    NO_ORBIT,
    Causes,
    Resolution,
    Setting,
    enlarged,
    first_settings,
)
from qbdjax.engine.devices import Placement
from qbdjax.engine.offered import day_program
from qbdjax.engine.offered.day_program import INTEGRATED, MOST_BLOCKED, DayIntervals, Integrated
from qbdjax.engine.offered.interpolation import WaitGrid, wait_grid
from qbdjax.engine.offered.sampling_noise import flows_given
from qbdjax.engine.offered.solver import Case, Errors, Solved, Solver, differ, reported
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.runner import compile_ahead, run

_LANES = 8  # segments at a time, which fill the kernel's vector lanes
_STRETCH = 24  # intervals in one call of the program


def _intervals_of(case: Case, segments: Segments, steps: int) -> DayIntervals:
    """Of shape (segments, steps), padded with intervals of no length."""
    index, end = segments.begin[:, None] + np.arange(steps), segments.end[:, None]
    day = take(case.intervals, np.minimum(index, end - 1))
    return day._replace(length=day.length * (index < end), count=day.count * (index < end))


@dataclass(frozen=True, kw_only=True)
class DaySolver(Solver):
    """Changes in nearby cases come from solving them. That is as quick as a derivative, and needs
    no second program."""

    setting: Setting
    segments: Segments
    is_implicit: bool  # λ is not simply the volume

    @classmethod
    def of(cls, case: Case, has_repeats: bool, request: Request, **given: Any) -> Self:
        """With sizes that serve most reports."""
        shared, day = case
        center = shared.center(day.count / day.length, 1 / day.service_time, day.agents)
        whole_day = jax.tree.map(lambda x: x[None], replace(center, patience=Infinite()))
        setting = first_settings(whole_day, request)[0]
        setting = setting._replace(kind=EXPANDED if has_repeats else NO_ORBIT)
        returning = max(shared.feedback_prob, shared.redial_prob)
        rate = forgetting(
            center.service_rate, center.retrial_rate if has_repeats else np.inf, returning
        )
        # The segments do not depend on the cores, so neither do the digits.
        count = _LANES * (1 if len(rate) < 640 else 2 * min(len(rate) // 4096 + 1, 8))
        count = min(count, len(rate))
        return cls(
            request=request,
            setting=setting,
            segments=split(rate * day.length, request.tolerance, count),
            is_implicit=has_repeats or shared.has_lines,
            **given,
        )

    def solve(
        self, case: Case, rows: np.ndarray, nearby: Sequence[Case] = ()
    ) -> tuple[Solved, Callable[[], np.ndarray]]:
        resolution = self.setting.resolution(self.request)
        (solved,) = self._solve([case], rows, resolution, case)

        @cache
        def changes() -> np.ndarray:
            others = self._solve(nearby, rows, resolution, case)
            return np.array([reported(x.measures) for x in others]) - reported(solved.measures)

        return solved, changes

    def checked(self, case: Case, rows: np.ndarray, solved: Solved) -> Solved:
        resolution = self.setting.resolution(self.request, check=True)
        (coarse,) = self._solve([case], rows, resolution, case)
        service_rate, order = 1 / case.intervals.service_time[rows], np.argsort(rows)
        with np.errstate(all="ignore"):
            gaps = day_distance(service_rate, coarse.measures, solved.measures)
        error = solved.errors.resolution + error_of_gaps(gaps[order])[np.argsort(order)]
        if self.setting.kind != NO_ORBIT and self.setting.resolution(self.request).size < FEWEST:
            error = error + np.inf
        return solved._replace(errors=solved.errors._replace(resolution=error))

    def enlarged(self, solved: Solved, missed: np.ndarray, rows: np.ndarray) -> Self | None:
        worst = Errors(*(x[missed].max() for x in solved.errors))
        orbit = np.nan_to_num(solved.measures.mean_orbit).max()  # type: ignore[attr-defined]
        causes = Causes(worst.resolution, worst.levels, worst.places, worst.tables, orbit)
        setting = enlarged(self.setting, causes, self.request)
        unsettled = rows[missed & (solved.errors.overlap > self.request.tolerance / 4)]
        loose = np.isin(np.arange(len(self.segments.keep)), self._segment_of(unsettled))
        if setting == self.setting and not loose.any():
            return None
        return replace(self, setting=setting, segments=joined(self.segments, loose)[0])

    def _segment_of(self, rows: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.segments.end, rows, "right")

    def _solve(
        self, cases: Sequence[Case], rows: np.ndarray, resolution: Resolution, about: Case
    ) -> list[Solved]:
        """All ``cases`` have their wait tables at the same nodes, which suit the case ``about``."""
        day, own = about.intervals, self._segment_of(rows)
        zeta = (day.agents / [day.service_time, day.inherited_time])[:, day.agents > 0]
        sizes = self.setting.places, self.setting.rule, self.device
        start = empty(_LANES, self.setting.levels, resolution.size)
        stretch = np.zeros((_LANES, _STRETCH, len(jax.tree.leaves(day))))
        self._call(compile_ahead, (start, stretch), about, WaitGrid.blank(*sizes[:2]), resolution)
        grid = wait_grid(about.shared, zeta, *sizes)
        grids = [
            wait_grid(x.shared, zeta, *sizes) if differ(x.shared[0], about.shared[0]) else grid
            for x in cases
        ]
        # A segment is compared with the one before.
        needed = np.union1d(own, own - 1)
        segments = take(self.segments, needed[needed >= 0])
        tiles = [take(segments, slice(n, n + _LANES)) for n in range(0, len(segments.end), _LANES)]
        steps = (segments.end - segments.begin).max()

        def integrate(job: tuple[int, Segments]) -> np.ndarray:
            found = self._integrate(cases[job[0]], grids[job[0]], job[1], steps, resolution)
            self.advance(len(rows) / len(tiles))
            return found

        parts = self._side_by_side(integrate, [(n, x) for n in range(len(cases)) for x in tiles])
        wholes = [
            INTEGRATED.unflatten(np.moveaxis(np.concatenate(parts[n : n + len(tiles)]), 2, 0))
            for n in range(0, len(parts), len(tiles))
        ]
        return self._side_by_side(
            lambda n: self._solved(cases[n], grids[n], wholes[n], segments, rows), range(len(cases))
        )

    def _integrate(
        self, case: Case, grid: WaitGrid, segments: Segments, steps: int, resolution: Resolution
    ) -> np.ndarray:
        """Of shape (segments, steps, leaves of `Integrated`, variants)."""
        state, parts = empty(len(segments.end), self.setting.levels, resolution.size), []
        count = -(-steps // _STRETCH)
        day = np.stack(jax.tree.leaves(_intervals_of(case, segments, count * _STRETCH)), -1)
        for stretch in np.split(day, count, 1):
            state, found = self._call(run, (state, stretch), case, grid, resolution)
            parts.append(found)
        return np.concatenate(parts, 1)

    def _call(
        self, runner: Any, points: tuple, case: Case, grid: WaitGrid, resolution: Resolution
    ) -> Any:
        return runner(
            day_program.intervals,
            points,
            jax.tree.map(np.asarray, case.shared._replace(patience=Infinite())),
            grid,
            np.array([resolution.used, resolution.degree, self.request.tolerance / 30]),
            tile=_LANES,
            tiles_in_a_call=1,
            target=Placement(self.device),
            counted=resolution.counted,
            is_implicit=self.is_implicit,
        )

    def _solved(
        self, case: Case, grid: WaitGrid, found: Integrated, segments: Segments, rows: np.ndarray
    ) -> Solved:
        # The last interval before each segment is solved twice: there, and in the segment before.
        later = np.flatnonzero(segments.keep[1:] == segments.end[:-1]) + 1
        twice, own = segments.keep[later] - 1, np.searchsorted(segments.end, rows, "right")
        index, lane = np.concatenate([rows, twice, twice]), np.concatenate([own, later, later - 1])
        at, day = (lane, index - segments.begin[lane]), take(case.intervals, index)
        center = case.shared.center(0.0, 1 / day.service_time, day.agents, self.rule)
        flows, weights = jax.tree.map(lambda x: x[at].T, (found.flows, found.weight))
        flows = flows_given(flows, weights, day.count, day.counts_blocked)
        values = measure(center, flows)[: len(MEASURES)]
        values, *ends = np.split(values, [len(rows), len(rows) + len(twice)], 1)
        overlap = np.zeros(len(segments.end))
        overlap[later] = day_distance(1 / case.intervals.service_time[twice], *ends)

        # An error lasts as long as the chain remembers it, which a warm-up is chosen to outlast.
        memory = (self.segments.keep - self.segments.begin).max() or found.gap.shape[1]
        at = own, rows - segments.begin[own]

        def lasting(error: Any) -> Any:
            error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
            return maximum_filter1d(error, memory, mode="constant", origin=(memory - 1) // 2)[at]

        levels, places, steps = (x.max(-1) for x in found.truncation)
        rate, gap = found.arrival_rate[..., 0], found.gap[..., 0]
        every = _intervals_of(case, segments, rate.shape[1])
        is_capped = rate * every.length > 0.999 * MOST_BLOCKED * every.count
        errors = Errors(
            lasting(np.where(np.isfinite(steps), 0.0, np.inf)),
            lasting(levels),
            lasting(places),
            np.full(len(rows), grid.error[-1]),
            np.where(rows < segments.keep[own] + memory, overlap[own], 0.0),
            lasting(np.where((rate > 0) & ~is_capped, abs(gap), 0.0)),  # where λ was free
        )
        fails = 1.0 * (is_capped & (gap < 0))
        return Solved(Measures(*values), rate[at], errors, 0.0 * rows, fails[at])
