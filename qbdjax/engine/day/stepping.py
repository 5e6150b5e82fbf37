"""Days one interval at a time, for a caller who decides each interval from the ones before."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.engine.day.passes import Pass, empty, measure
from qbdjax.engine.day.pieces import Days
from qbdjax.engine.day.settings import RULES, Request, Setting
from qbdjax.engine.day.tables import POOL, Tables
from qbdjax.engine.packing import take


class Crossed(NamedTuple):
    """The points come first in each array."""

    state: State
    measures: np.ndarray  # (points, measures)
    slips: np.ndarray  # (points, 3): the error of the levels, the places and the quadrature


class Stepper(NamedTuple):
    """It runs the programs of `solve_days`, at one setting. It does not check the orbit's modes."""

    setting: Setting
    request: Request
    device: Any

    def empty(self, count: int) -> State:
        return empty(count, self.setting.levels, self.setting.resolution(self.request).size)

    def cross(self, state: State, interval: Days) -> Crossed:
        """Take each state through its own ``interval``, whose arrays have the shape (points, 1)."""
        most = max(POOL // self.setting.places, 1)
        parts = [
            self._cross(*take((state, interval), slice(first, first + most)))
            for first in range(0, len(interval.length), most)
        ]
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def _cross(self, state: State, interval: Days) -> Crossed:
        setting, center, target = self.setting, interval.center, self.request.target(self.device)
        tables = Tables.of(center, setting.places)
        pool, error = tables.values(center, RULES[setting.rule], target)
        through = Pass(
            interval,
            pool,
            tables.number * tables.places,
            np.full(len(error), setting.places),
            setting.levels,
            self.request.target(self.device, setting.levels),
        )
        state, flows, slips = through.onward(state, setting.resolution(self.request))
        values = measure(center, flows, target)[..., 0].T
        values[~np.isfinite(slips.steps[:, 0])] = np.nan
        return Crossed(state, values, np.hstack([slips.levels, slips.places, 10 * error]))
