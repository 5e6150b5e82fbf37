"""The expected number of first attempts since time 0 in each replication, and its inverse."""

import math
from collections.abc import Sequence

import numpy as np

from qbdjax.engine.demand.scenarios import SMALLEST_CV, gamma_quantiles
from qbdjax.simulation.setup import Setup

_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
_LEAST_FACTOR = 1e-12


class Demand:
    """The rates of the cycle, times the factor that ``demand_cv`` gives each day of each run."""

    def __init__(self, setup: Setup, replications: Sequence[int]) -> None:
        self._rates, self._length = setup.each_interval(setup.center.arrival_rate), setup.interval
        self._totals = np.append(0.0, np.cumsum(self._rates * self._length))
        self._factors = _factors(setup, replications)
        # The calls before each day begins: as forecast, and with each replication's factors.
        self._forecast = self._until(np.arange(setup.days) * setup.day_length)
        calls = self._factors[:, :-1] * np.diff(self._forecast)
        self._real = np.pad(calls.cumsum(1), [(0, 0), (1, 0)])
        self.start = self._factors[:, 0] * self._until(np.array(-setup.warm_up))

    def time_of(self, calls: np.ndarray) -> np.ndarray:
        """When so many ``calls`` are expected, with a row for each replication."""
        forecast = np.empty(calls.shape)
        for row, (real, factors) in enumerate(zip(self._real, self._factors, strict=True)):
            day = np.searchsorted(real[1:], calls[row], side="right")
            forecast[row] = self._forecast[day] + (calls[row] - real[day]) / factors[day]
        return self._time_as_forecast(forecast)

    def _until(self, times: np.ndarray) -> np.ndarray:
        cycles, rest = np.divmod(times / self._length, len(self._rates))
        return cycles * self._totals[-1] + np.interp(rest, range(len(self._totals)), self._totals)

    def _time_as_forecast(self, calls: np.ndarray) -> np.ndarray:
        if len(self._rates) == 1:
            return calls / self._rates[0]
        cycles, rest = np.divmod(calls, self._totals[-1])
        last_open = np.flatnonzero(self._rates)[-1]
        place = np.minimum(np.searchsorted(self._totals, rest, side="right") - 1, last_open)
        within = (rest - self._totals[place]) / self._rates[place]
        return (cycles * len(self._rates) + place) * self._length + within


def _factors(setup: Setup, replications: Sequence[int]) -> np.ndarray:
    """Gamma factors with mean 1, of shape (replications, days).

    The days of one run are independent. The runs cover each day's distribution evenly, in steps of
    the golden ratio from a random start, which takes most of the factor's noise out of their sum.
    """
    if (cv := setup.demand_cv) < SMALLEST_CV:
        return np.ones((len(replications), setup.days))
    first = np.random.default_rng(np.random.SeedSequence(setup.seed, spawn_key=[0]))
    shares = (first.random(setup.days) + _GOLDEN_RATIO * np.array(replications)[:, None]) % 1
    return np.maximum(gamma_quantiles(cv, shares), _LEAST_FACTOR)
