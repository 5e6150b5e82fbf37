"""The rows of a forecast one after another in time, with the gaps between them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.calldata.reading import Reading, ReadOptions
from qbdjax.calldata.rosters import in_time_order
from qbdjax.planning.search.model import Demand


class Timetable(NamedTuple):
    """Intervals with no break between them. A gap, such as a night, is one with no calls."""

    demand: Demand
    length: np.ndarray  # in seconds
    place: np.ndarray  # for each row of the forecast, its interval

    @classmethod
    def of(cls, forecast: xr.Dataset, elapsed: np.ndarray) -> "Timetable":
        """``elapsed`` has the seconds from the first start to each row's."""
        seconds = forecast.attrs["interval_seconds"]
        order = np.argsort(elapsed, kind="stable")
        gaps = np.round(np.diff(elapsed[order], prepend=elapsed.min()) - seconds)
        in_order = np.arange(len(order)) + np.cumsum(gaps > 0)
        place = np.empty_like(order)
        place[order] = in_order
        rate, handle_time, length = np.full((3, in_order[-1] + 1), [[0], [np.nan], [seconds]])
        rate[place] = forecast["calls"].values / seconds
        handle_time[place] = forecast["handle_time"].values
        length[in_order[gaps > 0] - 1] = gaps[gaps > 0]
        # Agents in an interval with no first attempts serve calls like those just before.
        handle_time = pd.Series(handle_time).ffill().bfill().fillna(seconds).to_numpy()
        return cls(Demand(rate, handle_time), length, place)

    def spread(self, by_row: np.ndarray) -> np.ndarray:
        """Values for every interval, with 0 in the gaps."""
        values = np.zeros(len(self.length))
        values[self.place] = by_row
        return values


def elapsed_of(forecast: xr.Dataset, options: ReadOptions) -> np.ndarray:
    """The ``elapsed`` of a roster, for a forecast that was read in the order of its files."""
    starts, reading = pd.DatetimeIndex(forecast["start"].values), Reading(options)
    rows = pd.DataFrame({"wall": _seconds(starts), "offset": np.nan, "again": starts.duplicated()})
    has_dates = bool(forecast.attrs["has_dates"])
    if reading.timezone is not None and has_dates:
        first_pass = starts.duplicated("last" if starts[0] <= starts[-1] else "first")
        local = starts.tz_localize(reading.timezone, first_pass, "shift_forward")
        rows["offset"] = rows["wall"] - _seconds(local.tz_convert(None))
    return in_time_order(rows, has_dates, reading)["elapsed"].sort_index().to_numpy()


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return (times.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
