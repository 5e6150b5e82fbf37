"""A report's rows as intervals for the engine, whose offered calls include the repeats.

    agents available   s = availability·agents + extra_agents
    service time       h = handle_time + wrap_up_time

In a steady interval h is multiplied by (ρ′/ρ)^carry_over. ρ and ρ′ are the load per available agent
in the interval and in the one before, whose calls are still being served when it starts.

Nothing here looks ahead: an interval is made of its own row and of earlier ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qbdjax.config.fitted import Adjustments
from qbdjax.core.methods import Method, Paper
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.engine.offered.day import DaySolver
from qbdjax.engine.offered.day_program import DayIntervals, Volume
from qbdjax.engine.offered.solver import Case, Shared, Solver
from qbdjax.engine.offered.steady import SteadyIntervals, SteadySolver
from qbdjax.engine.request import Request
from qbdjax.errors import InputError
from qbdjax.model.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr

_MOST_CARRIED = 10.0  # an all but empty interval says little about the load of its neighbour
_LONGEST_GAP = 30 * 86400.0


def column(intervals: xr.Dataset, name: str) -> np.ndarray:
    """A column of the report, or NaN if it has none."""
    if name not in intervals:
        return np.full(intervals.sizes["interval"], np.nan)
    return np.asarray(intervals[name].values, float)


def is_usable(intervals: xr.Dataset) -> np.ndarray:
    """Which intervals have calls, a handle time and agents."""
    given = np.array([column(intervals, name) for name in ("offered", "handle_time", "agents")])
    return np.logical_and.reduce((given > 0) & (given < np.inf))


@dataclass(frozen=True, kw_only=True)
class Report:
    """Arrays along the intervals that the engine solves. An outcome that is not known is NaN."""

    rows: np.ndarray  # the interval of each usable row
    length: np.ndarray
    offered: np.ndarray
    blocked: np.ndarray
    abandoned: np.ndarray
    handle_time: np.ndarray
    agents: np.ndarray

    def without_outcomes(self, rows: np.ndarray | slice = slice(None)) -> Self:
        """As a prediction of these intervals sees the report."""
        blocked, abandoned = self.blocked.copy(), self.abandoned.copy()
        blocked[rows] = abandoned[rows] = np.nan
        return replace(self, blocked=blocked, abandoned=abandoned)

    def effective(
        self, shared: Shared, adjustments: Adjustments, xp: ModuleType
    ) -> tuple[Any, Any]:
        """The service time, and the agents who are really available and find a line."""
        available = xp.minimum(adjustments.available(self.agents), shared.capacity)
        return adjustments.service_time(self.handle_time), available


@dataclass(frozen=True, kw_only=True)
class SteadyReport(Report):
    before: np.ndarray  # the row that ends as each one starts, or else the row itself

    @classmethod
    def of(cls, intervals: xr.Dataset, unit: float = 1.0) -> SteadyReport:
        """Of usable ``intervals``, with times in a ``unit`` of so many seconds."""
        seconds, count = float(intervals.attrs["interval_seconds"]), intervals.sizes["interval"]
        return cls(
            rows=np.arange(count),
            length=np.full(count, seconds / unit),
            handle_time=column(intervals, "handle_time") / unit,
            before=Timeline.of(column(intervals, "elapsed"), seconds).rows_before(),
            **{x: column(intervals, x) for x in ("offered", "blocked", "abandoned", "agents")},
        )

    def case(self, shared: Shared, adjustments: Adjustments, xp: ModuleType = np) -> Case:
        time, agents = self.effective(shared, adjustments, xp)
        load = self.offered * time / agents
        ratio = xp.clip(load[self.before] / load, 1 / _MOST_CARRIED, _MOST_CARRIED)
        zeta = agents / time * xp.exp(-adjustments.carry_over * xp.log(ratio))
        rates = self.offered / self.length, self.blocked / self.length
        return Case(shared, SteadyIntervals(*rates, zeta, agents))


@dataclass(frozen=True, kw_only=True)
class DayReport(Report):
    is_counted: np.ndarray
    is_measured: np.ndarray
    callers: Shared | None = None  # whose chances say how many repeats follow from the outcomes

    @classmethod
    def of(cls, usable: xr.Dataset, others: xr.Dataset, unit: float = 1.0) -> DayReport:
        """The ``others`` load the centre too. One that lacks a figure takes the last one before."""
        elapsed, offered, blocked, abandoned, handle_time, agents = (
            np.nan_to_num(np.append(column(usable, x), column(others, x)), nan=np.nan, posinf=-1)
            for x in ("elapsed", "offered", "blocked", "abandoned", "handle_time", "agents")
        )
        timeline = Timeline.of(elapsed, float(usable.attrs["interval_seconds"]))
        has_calls, has_time = offered > 0, (offered > 0) & (handle_time > 0)
        # A row with neither calls nor agents is a closed one, whatever stands in its cells.
        is_open = has_calls | (agents > 0)
        is_staffed = is_open & ~((agents == 0) & ~has_time)

        def filled(values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
            return timeline.carried(np.where(is_known, values, np.nan))

        def known(counts: np.ndarray) -> np.ndarray:
            return timeline.spread(np.where(has_calls & (counts >= 0), counts, np.nan), np.nan)

        # Means and forecasts show by a fraction of a call, or by a handle time that stays the same.
        calls, times = filled(offered, has_calls), filled(handle_time, has_time)
        is_whole = calls % 1 == 0
        is_counted = timeline.spread(has_calls) * is_whole * np.append(True, is_whole[:-1])
        return cls(
            rows=timeline.of_row[: usable.sizes["interval"]],
            length=np.minimum(timeline.length, _LONGEST_GAP) / unit,
            offered=filled(offered, offered >= 0) * timeline.spread(is_open),
            blocked=known(blocked),
            abandoned=known(abandoned),
            handle_time=times / unit,
            agents=filled(agents, agents > 0) * timeline.spread(is_staffed),
            is_counted=is_counted,
            is_measured=is_counted * (np.diff(times, prepend=times[0]) != 0),
        )

    def case(self, shared: Shared, adjustments: Adjustments) -> Case:
        time, agents = self.effective(shared, adjustments, np)
        counts_blocked = 1.0 * ~np.isnan(self.blocked)
        intervals = DayIntervals(
            length=self.length,
            count=self.offered + np.nan_to_num(self.blocked),
            counts_blocked=counts_blocked,
            volume=self._volume(self.callers or shared, counts_blocked),
            agents=agents,
            service_time=time,
            inherited_time=np.where(self.is_measured, np.roll(time, 1), time),
            is_counted=self.is_counted,
            is_measured=self.is_measured,
        )
        return Case(shared, intervals)

    def _volume(self, callers: Shared, counts_blocked: np.ndarray) -> Volume:
        """The calls, less the repeats that the row's own outcomes lead one to expect in it.

        A half hour that is congested by chance gets more repeats, and so more calls. To match the
        plain count would take those for first attempts, and so take an effect for a cause.
        """
        delays = self.length / callers.retrial_time
        in_time = self.is_counted * (1 + np.expm1(-delays) / delays)
        if_known = in_time * ~np.isnan(self.abandoned)
        weights = (
            1 - if_known * callers.feedback_prob,
            counts_blocked * (1 - in_time * callers.retrial_prob),
            if_known * (callers.feedback_prob - callers.redial_prob),
        )
        counts = np.nan_to_num(
            [self.offered, self.blocked, np.minimum(self.abandoned, self.offered)]
        )
        return Volume((counts * weights).sum(0), *weights)


def solver_for(
    case: Case,
    method: Method | None,
    tolerance: float,
    rule: str,
    device: str | None,
    *,
    has_repeats: bool = False,
    passes: int = 1,
) -> Solver:
    """For about so many ``passes`` over cases like this one, which may come to have repeats."""
    if isinstance(method, Paper):
        raise InputError(
            "solver.method: the paper's method cannot find first attempts from offered calls. For "
            'a fit or a report, use "auto", "spectral" or "truncated".'
        )
    count, has_repeats = len(case.intervals.agents), has_repeats or case.shared.has_repeats
    given = {"rule": rule, "device": find_devices(choose_device(device))[0]}
    if isinstance(case.intervals, SteadyIntervals):
        request = Request.steady(method, tolerance, (), passes * count)
        return SteadySolver.of(case, has_repeats, request, **given)
    # Whatever the passes, one program for a solve and its check saves more time than it costs.
    return DaySolver.of(case, has_repeats, Request.days(method, tolerance, (), count), **given)
