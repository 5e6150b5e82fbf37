"""The intervals of a report as arrays: what the model is given, and what it is to explain."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from qbdjax.core.parameters import Value

if TYPE_CHECKING:
    import xarray as xr

_Arrays = TypeVar("_Arrays", "Rows", "Observed")


class Rows(NamedTuple):
    """What is known of each interval beforehand, in seconds.

    The ``earlier_`` fields are those of the interval just before, or its own if it has none.
    """

    offered_rate: Value
    blocked_rate: Value  # NaN if not known
    handle_time: Value
    agents: Value
    earlier_rate: Value
    earlier_handle_time: Value
    earlier_agents: Value
    number: Value  # its place in the report


class Observed(NamedTuple):
    """One thing that a report tells of each interval: its ``value``, a mean over ``calls``."""

    value: np.ndarray
    calls: np.ndarray  # 0 where the report has no value


def take(arrays: _Arrays, chosen: np.ndarray) -> _Arrays:
    return type(arrays)(*(field[chosen] for field in arrays))


def column(intervals: xr.Dataset, name: str) -> np.ndarray:
    """A column of the report, or NaN if it has none."""
    if name not in intervals:
        return np.full(intervals.sizes["interval"], np.nan)
    return np.asarray(intervals[name].values, float)


def is_usable(intervals: xr.Dataset) -> np.ndarray:
    """Which intervals have calls, a handle time and agents."""
    given = np.array([column(intervals, name) for name in ("offered", "handle_time", "agents")])
    return np.logical_and.reduce((given > 0) & (given < np.inf))


def rows_of(intervals: xr.Dataset, *, with_blocked: bool) -> Rows:
    """The rows of a report whose intervals are all usable."""
    seconds = float(intervals.attrs["interval_seconds"])
    rate = column(intervals, "offered") / seconds
    blocked = column(intervals, "blocked") / seconds if with_blocked else np.nan * rate
    time, agents = column(intervals, "handle_time"), column(intervals, "agents")
    earlier = _predecessors(intervals, seconds)
    before = rate[earlier], time[earlier], agents[earlier]
    return Rows(rate, blocked, time, agents, *before, np.arange(len(rate)))


def _predecessors(intervals: xr.Dataset, seconds: float) -> np.ndarray:
    """The row that ends as each one starts, or else the row itself."""
    own = np.arange(intervals.sizes["interval"])
    if "start" not in intervals.coords or not len(own):
        return own
    start = intervals["start"].values
    wanted = start - np.timedelta64(round(1000 * seconds), "ms")
    order = np.argsort(start, kind="stable")
    found = order[np.searchsorted(start[order], wanted).clip(max=own[-1])]
    chosen = own
    # A clock change repeats an hour, and then the neighbour in the file is the one that is meant.
    for candidate in (found, (own + 1).clip(max=own[-1]), (own - 1).clip(min=0)):
        chosen = np.where(start[candidate] == wanted, candidate, chosen)
    return chosen


def observations(intervals: xr.Dataset, rule: str = "offered") -> dict[str, Observed]:
    """Whichever of the four outcomes the report has. ``rule`` is that of its service level."""
    offered, abandoned, blocked, answered = (
        column(intervals, name) for name in ("offered", "abandoned", "blocked", "answered")
    )
    answered = np.where(np.isnan(answered), offered - np.nan_to_num(abandoned), answered)
    outcomes = {
        # Some calls end in the next interval, so a count can exceed that interval's own.
        "abandoned": (np.minimum(abandoned / offered, 1), offered),
        "blocked": (blocked / (offered + blocked), offered + blocked),
        "asa": (column(intervals, "asa"), answered),
        "service_level": (
            column(intervals, "service_level"),
            answered if rule == "answered" else offered,
        ),
    }
    found = {}
    for name, (value, calls) in outcomes.items():
        known = np.isfinite(value) & (calls > 0)
        if known.any():
            found[name] = Observed(np.where(known, value, 0.0), np.where(known, calls, 0.0))
    return found


def days_of(intervals: xr.Dataset) -> np.ndarray:
    """The rank of each interval's date, from 0. Without dates there is one day."""
    if "start" not in intervals.coords:
        return np.zeros(intervals.sizes["interval"], int)
    return np.unique(intervals["start"].values.astype("datetime64[D]"), return_inverse=True)[1]
