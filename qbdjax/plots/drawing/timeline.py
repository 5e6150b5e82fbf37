"""The intervals of a plan, a fit or a prediction, laid out in time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from qbdjax.errors import InputError
from qbdjax.plots.drawing import style
from qbdjax.plots.drawing.marks import failure_note, failures_of, mark_points
from qbdjax.plots.drawing.scales import date_ticks
from qbdjax.plots.drawing.slices import evenly_spaced
from qbdjax.plots.request import PlotRequest
from qbdjax.results.netcdf import INTERVAL

DEMAND = "#B8C4CE"  # the colour of calls
_DAY = np.timedelta64(1, "D")
_MOST_DAYS_IN_FULL = 8


def is_dated(result: xr.Dataset) -> bool:
    if "start" not in result.variables or result["start"].dtype.kind != "M":
        return False
    return not np.isnat(result["start"].values).any()


def days_of(result: xr.Dataset) -> np.ndarray:
    return result["start"].values.astype("datetime64[D]")


def on_day(result: xr.Dataset, day: np.datetime64) -> xr.Dataset:
    return result.isel({INTERVAL: days_of(result) == day})


def chosen_intervals(result: xr.Dataset, request: PlotRequest) -> xr.Dataset:
    """The intervals in order of time: those of the day asked for, or else all."""
    if not result.sizes[INTERVAL]:
        raise InputError("it holds no intervals. Give a whole result.")
    result = result.load()
    if is_dated(result):
        result = result.isel({INTERVAL: np.argsort(result["start"].values, kind="stable")})
    for key, wanted in request.at.items():
        if key != "day" or np.size(wanted) != 1:
            raise InputError("intervals can be cut at one day only, as in day=2024-01-31.")
        if not is_dated(result):
            raise InputError("the intervals have no dates, so no day can be picked.")
        text, days = str(np.ravel(wanted)[0]), days_of(result)
        if text[:10] not in days.astype(str):
            raise InputError(f"it has no day {text!r}. Choose one from {days[0]} to {days[-1]}.")
        result = on_day(result, np.datetime64(text[:10]))
    return result


def is_long(result: xr.Dataset) -> bool:
    """Whether there are too many days, each of several intervals, to show every interval."""
    if not is_dated(result):
        return False
    days = np.unique(days_of(result))
    return bool(
        days[-1] - days[0] >= _MOST_DAYS_IN_FULL * _DAY and result.sizes[INTERVAL] > 2 * days.size
    )


class TimeAxis:
    """Intervals stand at their times, or side by side if they have none."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result, self.is_dated = result, is_dated(result)
        if self.is_dated:
            self.starts = dates.date2num(result["start"].values)
            gaps = np.diff(np.unique(self.starts))
            stated = result.attrs.get("interval_seconds", 0) / 86400
            self.length = stated or (float(np.median(gaps)) if gaps.size else 1 / 48)
        else:
            self.starts, self.length = np.arange(result.sizes[INTERVAL]) + 0.5, 1.0
        self.middles = self.starts + self.length / 2

    def _outline(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of steps, broken where intervals are missing."""
        ends = self.starts + self.length
        is_joined = np.append(self.starts[1:], np.inf) < ends + self.length / 2
        x = np.column_stack([self.starts, ends, ends])
        return x.ravel(), np.column_stack(
            [values, values, np.where(is_joined, values, np.nan)]
        ).ravel()

    def steps(self, axes: Axes, values: np.ndarray, **look: Any) -> None:
        width = 1.8 if len(values) <= 200 else 1.0
        axes.plot(*self._outline(values), **{"linewidth": width, **look})

    def fill(self, axes: Axes, values: np.ndarray, base: Any = 0, **look: Any) -> None:
        below = self._outline(np.broadcast_to(base, values.shape))[1]
        axes.fill_between(*self._outline(values), below, linewidth=0, **look)

    def mark(self, axes: Axes, values: np.ndarray) -> None:
        status = self._result["status"]
        mark_points(axes, self.middles, values, status.values, failures_of(status))

    def apply(self, axes: Axes) -> None:
        # Just short of the end, or a tick at midnight would put the next day's date on the axis.
        axes.set_xlim(self.starts[0], self.starts[-1] + 0.999 * self.length)
        if self.is_dated:
            date_ticks(axes.xaxis)
            return
        axes.set_xlabel("Interval")
        if "start" in self._result.variables and all(
            names := self._result["start"].values.astype(str)
        ):
            shown = evenly_spaced(len(names), 8 if max(map(len, names)) > 6 else 12)
            axes.set_xticks(self.starts[shown], [style.literal(names[n], 16) for n in shown])
        else:
            style.number_ticks(axes.xaxis, None, whole=True)


def by_day(result: xr.Dataset, values: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
    """The values of each day's intervals, which are in order of time, reduced by ``how``."""
    return how.reduceat(values, np.unique(days_of(result), return_index=True)[1])


def daily(result: xr.Dataset) -> TimeAxis:
    """A timeline of whole days, each with its worst status."""
    variables = {"start": (INTERVAL, np.unique(days_of(result)))}
    status = result["status"]
    worst = (INTERVAL, by_day(result, status.values, np.maximum), status.attrs)
    return TimeAxis(xr.Dataset({**variables, "status": worst}, attrs={"interval_seconds": 86400}))


def status_notes(result: xr.Dataset) -> list[str]:
    counts = dict(enumerate(np.bincount(result["status"].values).tolist()))
    return failure_note(counts, failures_of(result["status"]), "intervals")


def busiest_day(result: xr.Dataset, calls: str) -> tuple[xr.Dataset, str]:
    """The intervals of the day with the most ``calls``, and a title for them."""
    day = np.unique(days_of(result))[by_day(result, np.nan_to_num(result[calls].values)).argmax()]
    return on_day(result, day), f"The busiest day, {day.item():%A} {day}"


def count_axis(axes: Axes, name: str) -> None:
    axes.set(ylabel=name, ylim=(0, max(axes.get_ylim()[1], 1)))
    style.number_ticks(axes.yaxis, None, whole=True)
