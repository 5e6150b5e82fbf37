"""One pass through some days at one resolution, a stretch of intervals at a time."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.core.day.flows import Flows, outputs_of
from qbdjax.core.day.orbit import Weight
from qbdjax.core.day.state import State, Truncation
from qbdjax.engine.batches import without_patience
from qbdjax.engine.day import programs
from qbdjax.engine.day.segments import Days
from qbdjax.engine.day.settings import Resolution, Setting, placement_for
from qbdjax.engine.devices import Placement
from qbdjax.engine.request import Request
from qbdjax.engine.runner import compile_ahead, run
from qbdjax.engine.wait_tables import TableStore

_STRETCH = 24


def measure(center: CallCenter, flows: Flows) -> np.ndarray:
    """The `OUTPUTS` along a new first axis."""
    points = jax.tree.map(np.ravel, (without_patience(center), flows))
    return np.reshape(outputs_of(*points), (-1, *flows.time.shape))


def measure_slopes(
    center: CallCenter, flows: Flows, slopes: Flows, placement: Placement
) -> np.ndarray:
    """The slopes of `measure`, from those of the flows. They hold all that a gradient moves."""
    center = without_patience(center)
    points = jax.tree.map(np.ravel, (center, flows, slopes))
    tile = placement.tile(1024) if placement.is_accelerator else 64
    found = run(programs.measure_slopes, points, tile=tile, target=placement)
    return np.reshape(found, (-1, *flows.time.shape))


def empty(count: int, levels: int, size: int, mass: float = 1.0) -> State:
    """The state of empty centres, with the points first. A ``mass`` of 0 gives its tangent."""
    rows = np.zeros((count, levels, size))
    rows[:, 0, 0] = mass
    none: Any = np.zeros((7, count))
    return State(rows, Weight(*none[:2]), none[2], none[3], Truncation(*none[4:]))  # type: ignore[arg-type]


class Pass(NamedTuple):
    days: Days
    columns: np.ndarray
    start: np.ndarray  # of each interval's wait table
    places: np.ndarray  # that each day may use
    levels: int
    placement: Placement

    @classmethod
    def of(
        cls, days: Days, setting: Setting, store: TableStore, request: Request, device: Any
    ) -> tuple["Pass", np.ndarray]:
        """With the relative error of each interval's wait table."""
        count, placement = len(days.length), placement_for(request, device, setting.levels)
        start, places = np.zeros(days.length.shape), np.full(count, setting.places)
        through = cls(days, store.columns, start, places, setting.levels, placement)
        if not len(store):  # the tables may have to be compiled too
            resolution = setting.resolution(request)
            points = next(through._stretches(days.center))(
                empty(count, setting.levels, resolution.size)
            )
            through._call(compile_ahead, programs.intervals, points, resolution)
        start, error = store.look_up(days.center)
        return through._replace(start=start), error

    def flows(self, resolution: Resolution) -> tuple[Flows, Truncation]:
        """Of shape (days, intervals)."""
        return self.onward(empty(len(self.places), self.levels, resolution.size), resolution)[1:]

    def onward(self, state: State, resolution: Resolution) -> tuple[State, Flows, Truncation]:
        """The last state and the `flows`, from a given ``state``."""
        parts = []
        for stretch in self._stretches(self.days.center):
            state, *found = self._call(run, programs.intervals, stretch(state), resolution)
            parts.append(found)
        flows, truncation = self._joined(parts)
        return state, flows, truncation

    def slopes(
        self, resolution: Resolution, tangent: CallCenter, columns: np.ndarray
    ) -> tuple[Flows, Flows]:
        """The flows, and their derivatives along the tangents of the centre and the columns."""
        shape = len(self.places), self.levels, resolution.size
        state, moved, parts = empty(*shape), empty(*shape, 0.0), []
        stretches = zip(self._stretches(self.days.center), self._stretches(tangent), strict=True)
        for stretch, moving in stretches:
            pair = stretch(state), moving(moved)
            (state, flows), (moved, slopes) = self._call(
                run, programs.interval_slopes, pair, resolution, columns
            )
            parts.append((flows, slopes))
        return self._joined(parts)

    def _stretches(self, center: CallCenter) -> Iterator[Any]:
        """For each stretch, a function from the state at its start to the program's points."""
        count = self.start.shape[1]
        # The flows serve every rule for the service level, so one program does.
        center = dataclasses.replace(without_patience(center), service_level_rule="offered")
        for first in range(0, count, _STRETCH):
            index = np.arange(first, first + _STRETCH)
            some, length, start = jax.tree.map(
                lambda x, index=index: x.take(index, axis=1, mode="clip"),
                (center, self.days.length, self.start),
            )
            rest = some, np.where(index < count, length, 0.0), start, self.places
            yield lambda state, rest=rest: programs.Stretch(state, *rest)

    def _call(
        self, runner: Any, program: Any, points: Any, resolution: Resolution, *slopes: np.ndarray
    ) -> Any:
        stored = self.levels * resolution.size * (resolution.size + 8)
        # Eight points fill the kernel's vector lanes, and wait least for each other's steps.
        tile = self.placement.tile(stored) if self.placement.is_accelerator else 8
        shared = self.columns, *slopes, np.array([resolution.used, resolution.degree], float)
        options = {"tile": tile, "target": self.placement, "tiles_in_a_call": 4}
        degree = resolution.degree if self.placement.is_accelerator else None
        static = {"counted": resolution.counted, "degree": degree}
        return runner(program, points, *shared, **options, **static)

    def _joined(self, parts: list) -> Any:
        count = self.start.shape[1]
        return jax.tree.map(lambda *each: np.concatenate(each, axis=1)[:, :count], *parts)
