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
from qbdjax.engine.runner import run
from qbdjax.engine.wait_tables import TableStore

_STRETCH = 24


class _FewAtATime(Placement):
    """A day's state is large, and each call fills its buffers whole, however few days it has."""

    def tiles_in_a_call(self, tile: int) -> int:
        return super().tiles_in_a_call(tile) if self.is_accelerator else 4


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
    tile = 4096 if placement.is_accelerator else 64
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
        start, error = store.look_up(days.center)
        places, placement = (
            np.full(len(start), setting.places),
            placement_for(request, device, setting.levels),
        )
        return cls(days, store.columns, start, places, setting.levels, placement), error

    def flows(self, resolution: Resolution) -> tuple[Flows, Truncation]:
        """Of shape (days, intervals)."""
        return self.onward(empty(len(self.places), self.levels, resolution.size), resolution)[1:]

    def onward(self, state: State, resolution: Resolution) -> tuple[State, Flows, Truncation]:
        """The last state and the `flows`, from a given ``state``."""
        parts = []
        for stretch in self._stretches(self.days.center):
            state, *found = self._run(programs.intervals, stretch(state), resolution)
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
            (state, flows), (moved, slopes) = self._run(
                programs.interval_slopes, pair, resolution, columns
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

    def _run(self, program: Any, points: Any, resolution: Resolution, *slopes: np.ndarray) -> Any:
        on_cpu = self.placement.device.platform == "cpu"
        # Eight points fill the kernel's vector lanes, and wait least for each other's steps.
        tile = (
            8 if on_cpu else min(self.placement.tile(64 * self.levels * resolution.size**2), 1024)
        )
        placement = _FewAtATime(*self.placement)
        shared = self.columns, *slopes, np.array([resolution.used, resolution.degree], float)
        return run(
            program, points, *shared, tile=tile, target=placement, counted=resolution.counted
        )

    def _joined(self, parts: list) -> Any:
        count = self.start.shape[1]
        return jax.tree.map(lambda *each: np.concatenate(each, axis=1)[:, :count], *parts)
