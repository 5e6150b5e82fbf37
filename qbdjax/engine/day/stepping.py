"""Days one interval at a time, for a caller who decides each interval from the ones before."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.engine.day.passes import Pass, empty, measure
from qbdjax.engine.day.segments import Days
from qbdjax.engine.day.settings import RULES, Setting, target_for
from qbdjax.engine.day.tables import GrowingTables
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request


class Stepped(NamedTuple):
    """The points come first in each array."""

    state: State
    measures: np.ndarray  # (points, measures)
    truncation: np.ndarray  # (points, 3): the error of the levels, the places and the quadrature
    counted: np.ndarray  # see `counted_fraction`


class Stepper:
    """It runs the programs of `solve_days` at one setting, and does not check the orbit's modes.

    All its intervals share one patience law and one threshold.
    """

    def __init__(self, setting: Setting, request: Request, device: Any) -> None:
        self._setting, self._resolution = setting, setting.resolution(request)
        self._target, self._heavy = (
            target_for(request, device),
            target_for(request, device, setting.levels),
        )
        self._tables = GrowingTables(setting.places, RULES[setting.rule], self._target)

    def empty(self, count: int) -> State:
        return empty(count, self._setting.levels, self._resolution.size)

    def integrate(self, state: State, interval: Days) -> Stepped:
        """Take each state through its own ``interval``, whose arrays have the shape (points, 1)."""
        count, most = len(interval.length), self._tables.most
        if count > most:
            halves = (take((state, interval), x) for x in np.array_split(np.arange(count), 2))
            parts = [self.integrate(*half) for half in halves]
            return jax.tree.map(lambda *each: np.concatenate(each), *parts)
        start, error = self._tables.look_up(interval.center)
        places, levels = np.full(count, self._setting.places), self._setting.levels
        through = Pass(interval, self._tables.columns, start, places, levels, self._heavy)
        state, flows, truncation = through.onward(state, self._resolution)
        values = measure(interval.center, flows, self._target)[..., 0].T
        values[~np.isfinite(truncation.steps[:, 0])] = np.nan
        errors = np.hstack([truncation.levels, truncation.places, 10 * error])
        return Stepped(state, values[:, :-1], errors, values[:, -1])
