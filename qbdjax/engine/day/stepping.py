"""Days one interval at a time, for a caller who decides each interval from the ones before."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.engine.day.passes import Pass, empty, measure
from qbdjax.engine.day.pieces import Days
from qbdjax.engine.day.settings import RULES, Request, Setting
from qbdjax.engine.day.tables import GrowingTables
from qbdjax.engine.packing import take


class Crossed(NamedTuple):
    """The points come first in each array."""

    state: State
    measures: np.ndarray  # (points, measures)
    slips: np.ndarray  # (points, 3): the error of the levels, the places and the quadrature


class Stepper:
    """It runs the programs of `solve_days` at one setting, and does not check the orbit's modes.

    All its intervals share one patience law and one threshold.
    """

    def __init__(self, setting: Setting, request: Request, device: Any) -> None:
        self._setting, self._resolution = setting, setting.resolution(request)
        self._target, self._heavy = request.target(device), request.target(device, setting.levels)
        self._tables = GrowingTables(setting.places, RULES[setting.rule], self._target)

    def empty(self, count: int) -> State:
        return empty(count, self._setting.levels, self._resolution.size)

    def cross(self, state: State, interval: Days) -> Crossed:
        """Take each state through its own ``interval``, whose arrays have the shape (points, 1)."""
        count, most = len(interval.length), self._tables.most
        if count > most:
            halves = (take((state, interval), x) for x in np.array_split(np.arange(count), 2))
            parts = [self.cross(*half) for half in halves]
            return jax.tree.map(lambda *each: np.concatenate(each), *parts)
        start, error = self._tables.look_up(interval.center)
        places, levels = np.full(count, self._setting.places), self._setting.levels
        through = Pass(interval, self._tables.columns, start, places, levels, self._heavy)
        state, flows, slips = through.onward(state, self._resolution)
        values = measure(interval.center, flows, self._target)[..., 0].T
        values[~np.isfinite(slips.steps[:, 0])] = np.nan
        return Crossed(state, values, np.hstack([slips.levels, slips.places, 10 * error]))
