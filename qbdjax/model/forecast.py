"""The demand of a forecast or a roster on its timeline, and what is known of its errors."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.errors import InputError
from qbdjax.model.history import History
from qbdjax.model.timeline import Timeline
from qbdjax.tables.moments import DAY


class Demand(NamedTuple):
    """Of each interval: the calls per second, and the handle time in seconds."""

    rate: np.ndarray
    handle_time: np.ndarray
    factors: np.ndarray | None = None  # on the rate: (intervals, equally likely scenarios)
    answer_within: np.ndarray | None = None  # in place of the centre's

    @property
    def load(self) -> np.ndarray:
        return self.rate * self.handle_time

    @property
    def rates(self) -> np.ndarray:
        """Of shape (intervals, scenarios). An exact demand has one scenario."""
        return self.rate[:, None] * (1.0 if self.factors is None else self.factors)

    def take(self, rows: np.ndarray) -> "Demand":
        return Demand._make(None if values is None else values[rows] for values in self)


@dataclass(frozen=True)
class Forecast:
    """``demand`` and ``day`` go by the intervals of the timeline. A gap has no calls."""

    rows: xr.Dataset  # as they were read
    timeline: Timeline
    demand: Demand
    day: np.ndarray  # the number of the date, from 0
    offered: bool = False  # the rate counts repeats too, and not first attempts alone
    was_offered: bool = False  # the rows' calls do, and the rate is the first attempts behind them
    demand_cv: float = 0.0
    history: History | None = None  # which gave the demand's factors
    confidence: float | None = None  # the share of days that must meet the targets

    @classmethod
    def of(cls, rows: xr.Dataset) -> "Forecast":
        """Taken as exact. A row that is beyond any centre is an error."""
        calls, handle_time = rows["calls"].values, rows["handle_time"].values
        seconds, elapsed = rows.attrs["interval_seconds"], rows["elapsed"].values
        for row in np.flatnonzero(calls * handle_time / seconds > MAX_AGENTS)[:1]:
            raise InputError(
                f"{rows.attrs['sources']}, interval {row + 1}: {calls[row]:g} calls of "
                f"{handle_time[row]:g} s in {seconds:g} s are work for more than the limit of "
                f"{MAX_AGENTS:,} agents. Check --interval, and the --unit of the handle time."
            )
        timeline = Timeline.of(elapsed, seconds)
        # Agents in an interval with no first attempts serve calls like those just before.
        demand = Demand(timeline.spread(calls / seconds), timeline.carried(handle_time, seconds))
        dates = rows["start"].values.astype("M8[D]") if rows.attrs["has_dates"] else elapsed // DAY
        day = timeline.carried(np.unique(dates, return_inverse=True)[1])
        day = np.unique(np.maximum.accumulate(day), return_inverse=True)[1]  # clocks may go back
        return cls(rows, timeline, demand, day)

    @property
    def is_uncertain(self) -> bool:
        return self.demand_cv > 0 or self.demand.factors is not None

    def with_history(self, history: History) -> "Forecast":
        """The history takes the place of ``demand_cv``."""
        factors = self.timeline.spread(history.factors, 1.0).T
        demand = self.demand._replace(factors=factors)
        return replace(self, demand=demand, history=history, demand_cv=0.0)

    def with_factors(self, factors: np.ndarray | None) -> "Forecast":
        """With just these scenarios, of shape (intervals or 1, scenarios). None makes it exact."""
        if factors is not None:
            factors = np.broadcast_to(factors, (len(self.day), factors.shape[1]))
        demand = self.demand._replace(factors=factors)
        return replace(self, demand=demand, history=None, demand_cv=0.0, confidence=None)

    def with_first_attempts(self, rate: np.ndarray) -> "Forecast":
        demand, was_offered = self.demand._replace(rate=rate), self.offered or self.was_offered
        return replace(self, demand=demand, offered=False, was_offered=was_offered)


def roster_table(plan: xr.Dataset) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A plan or a schedule as the table of a roster, and the options that read it."""
    names = ("start", "calls", "handle_time", "agents")
    table = pd.DataFrame({name: plan[name].values for name in names})
    if not pd.api.types.is_datetime64_dtype(table["start"]) and not table["start"].is_unique:
        table = table.drop(columns="start")  # several days of rows that only follow one another
    length = f"{plan.attrs['interval_seconds']} s"
    return table, {"interval": length, "units": "s", "totals": {"handle_time": False}}
