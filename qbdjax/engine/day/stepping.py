"""Days one interval at a time, for a caller who decides each interval from the ones before."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.day.state import State
from qbdjax.engine.day.passes import Pass, empty, measure
from qbdjax.engine.day.segments import Days
from qbdjax.engine.day.settings import Setting, placement_for
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.sizes import RULES
from qbdjax.engine.wait_tables import TableStore


class Stepped(NamedTuple):
    """The points come first in each array."""

    state: State
    measures: np.ndarray  # (points, measures)
    truncation: np.ndarray  # (points, 3): the error of the levels, the places and the quadrature
    counted: np.ndarray  # see `counted_fraction`


class Stepper:
    """It runs the programs of `solve_days` at one setting, and does not check the orbit's modes."""

    def __init__(self, setting: Setting, request: Request, device: Any) -> None:
        self._setting, self._resolution = setting, setting.resolution(request)
        self._request, self._device = request, device
        self._tables = TableStore(
            setting.places, RULES[setting.rule], placement_for(request, device)
        )

    def empty(self, count: int) -> State:
        return empty(count, self._setting.levels, self._resolution.size)

    def integrate(self, state: State, interval: Days) -> Stepped:
        """Take each state through its own ``interval``, whose arrays have the shape (points, 1)."""
        count, most = len(interval.length), self._tables.most
        if count > most:
            halves = (take((state, interval), x) for x in np.array_split(np.arange(count), 2))
            parts = [self.integrate(*half) for half in halves]
            return jax.tree.map(lambda *each: np.concatenate(each), *parts)
        through, error = Pass.of(interval, self._setting, self._tables, self._request, self._device)
        state, flows, truncation = through.onward(state, self._resolution)
        values = measure(interval.center, flows)[..., 0].T
        values[~np.isfinite(truncation.steps[:, 0])] = np.nan
        errors = np.hstack([truncation.levels, truncation.places, 10 * error])
        return Stepped(state, values[:, :-1], errors, values[:, -1])
