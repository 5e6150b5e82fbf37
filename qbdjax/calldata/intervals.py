"""Rows that each cover an interval: their common length, repeats among them, and their dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.calldata.clocks import (
    HOUR,
    Times,
    as_datetimes,
    clock_change,
    elapsed,
    may_repeat,
    read_times,
)
from qbdjax.calldata.headers.spellings import HANDLING
from qbdjax.calldata.reading import Reader, Refusal
from qbdjax.calldata.records import Records
from qbdjax.calldata.refusals import NEEDS_INTERVALS
from qbdjax.calldata.row_kinds import check_one_kind
from qbdjax.calldata.totals import COUNTS, totals_of, weights_of
from qbdjax.errors import InputError
from qbdjax.tables.columns import Column, place_of
from qbdjax.tables.moments import DAY, split_moment

_VARIABLES = {
    "offered": ("calls that got a line, repeats included", "1"),
    "calls": ("first attempts", "1"),
    "forecast": ("calls that were forecast", "1"),
    "answered": ("calls answered", "1"),
    "abandoned": ("calls that hung up on hold", "1"),
    "blocked": ("calls that got a busy signal", "1"),
    "handle_time": ("mean handle time", "s"),
    "agents": ("mean number of agents on duty", "1"),
    "asa": ("mean wait of answered calls", "s"),
    "service_level": ("share of offered calls answered in time", "1"),
    "mean_wait": ("mean wait of calls that were not blocked", "s"),
    "elapsed": ("time since the first start, on a steady clock", "s"),
    "agents_when_queued": ("mean number of calls in service while a caller holds", "1"),
}
_LONG_RUN = 24  # rows at an even spacing, which cannot be chance gaps between shorter intervals


def interval_dataset(
    start: np.ndarray, values: Mapping[str, np.ndarray], attrs: dict[str, Any]
) -> xr.Dataset:
    variables = {
        name: ("interval", np.asarray(values[name], float), {"long_name": title, "units": units})
        for name, (title, units) in _VARIABLES.items()
        if name in values
    }
    coords = {"start": ("interval", start, {"long_name": "start of the interval, local time"})}
    return xr.Dataset(variables, coords, attrs)


class Intervals:
    """Gathers the rows of reports or forecasts, a table at a time."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.frames: list[pd.DataFrame] = []
        self.lengths: dict[float, str] = {}
        self.unstated: list[tuple[np.ndarray, str]] = []  # the starts of files that give no ends
        self.has_dates = True

    def times(self, records: Records) -> Times:
        """When each row starts, and how long it lasts if it says so."""
        if "start" not in records and "date" not in records:  # the rows follow one another
            numbers = sum(map(len, self.frames)) + np.arange(len(records))
            unknown = np.full(len(records), np.nan)
            return Times(numbers * (self.reader.interval or 0), unknown, unknown, False)
        times = read_times(records, "start")
        if self.reader.interval is None and "end" in records and "start" in records:
            records.took("end")
            return times._replace(length=_until(records.column("end"), records.column("start")))
        return times

    def length_of(self, records: Records, times: Times) -> float:
        """The seconds in a row of one file, or NaN. Raise if it is a bare summary of days."""
        steps = np.diff(np.unique(times.wall))
        length = self.reader.interval or _stated(times.length) or min(steps, default=np.nan)
        # Days with their own handle time may be meant for a centre that never closes.
        is_whole = any(field in records for field in HANDLING)
        if length >= DAY - HOUR and not self.reader.interval and not is_whole:
            raise Refusal(
                f"{records.source}: its rows look like a daily summary, as they start "
                f"{_span(length)} apart. {NEEDS_INTERVALS} If another column has the time of day, "
                "name it with --column start=NAME. To take each row as steady all the same, give "
                'the hours that it covers, as in --interval "10 h" or "24 h".'
            )
        return length

    def add(self, records: Records, times: Times, values: Mapping[str, np.ndarray]) -> None:
        check_one_kind(records)
        records.close()
        self.has_dates &= times.has_dates
        table = records.table
        place = {"file": table.files, "line": table.lines, "queue": records.queue_names()}
        rows = pd.DataFrame({"wall": times.wall, "offset": times.offset, **place, **values})
        totals = _day_totals(rows)
        self.reader.drop(totals.sum(), "totals")
        self.frames.append(rows[~totals])
        for file, own in rows.groupby("file").indices.items() if not self.reader.interval else ():
            source = self.reader.sources[file]
            if length := _stated(times.length[own]):
                self.lengths.setdefault(length, source)
            else:
                self.unstated.append((times.wall[own[~totals[own]]], source))

    def dataset(self, *, as_roster: bool = False) -> xr.Dataset:
        """All rows in the order of the files, or for a roster in that of time, each once."""
        self.reader.check_queues()
        self.reader.require_rows(sum(map(len, self.frames)), "intervals")
        rows = pd.concat([frame for frame in self.frames if len(frame)], ignore_index=True)
        rows = self._without_repeats(self._over_clock_changes(rows))
        if rows["queue"].nunique() > 1:
            rows = self._pooled(rows)
        rows["elapsed"] = elapsed(
            rows["wall"].to_numpy(), rows["offset"].to_numpy(), self.has_dates, self.reader
        )
        if as_roster:
            if not rows["elapsed"].is_monotonic_increasing:
                self.reader.note("The rows were put in the order of their starts.")
            rows = rows.sort_values("elapsed", kind="stable")
            self._check_spacing(rows)
        wall = rows["wall"].to_numpy()
        seconds, in_order = self._length(wall), rows.sort_values("elapsed")
        self.reader.figures = totals_of(in_order, seconds, self.has_dates, self.reader.dropped)
        attrs = {"interval_seconds": seconds, "has_dates": int(self.has_dates)}
        return interval_dataset(as_datetimes(wall), dict(rows.items()), attrs)

    def _place(self, row: pd.Series) -> str:
        return place_of(row["line"], self.reader.sources)

    def _pooled(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Counts add up, and means are weighted by their calls. The agents are shared."""
        groups = rows.groupby("key", sort=False)
        pooled = groups.first()
        for name in rows.columns.intersection([*COUNTS, "answered_in_time"]):
            pooled[name] = groups[name].sum().mask(rows[name].isna().groupby(rows["key"]).any())
        for name, weights in weights_of(rows).items():
            known = pd.Series(weights * ((rows[name] > 0) | (name != "handle_time")), rows.index)
            pooled[name] = (known * rows[name]).groupby(rows["key"]).sum()
            pooled[name] /= known.groupby(rows["key"]).sum()
        if "agents" in rows and (groups["agents"].nunique() > 1).any():
            raise Refusal(
                f"{self.reader.label}: the queues have different numbers of agents, and one agent "
                "may count in several. So they cannot be pooled: give one --queue, or a call log. "
                "A forecast or a history needs no agents.",
                [["--column", "agents="]],
            )
        shared = " Their agents are taken to be the same people." * ("agents" in rows)
        self.reader.note(f"{rows['queue'].nunique()} queues are pooled.{shared}")
        return pooled.sort_values("wall", kind="stable") if self.has_dates else pooled

    def _check_spacing(self, rows: pd.DataFrame) -> None:
        """Raise about a row that starts before the last one ends."""
        steps = np.round(np.diff(rows["elapsed"]))
        if not len(steps):
            return
        kinds, counts = np.unique(steps, return_counts=True)
        # Two short steps are what one stray row leaves between its neighbours.
        usual = self.reader.interval or min(self.lengths, default=kinds[counts.argmax()])
        for row in np.flatnonzero(steps < usual)[:1]:
            raise InputError(
                f"{self._place(rows.iloc[row + 1])} starts {_span(steps[row])} after "
                f"{self._place(rows.iloc[row])}, so intervals of {_span(usual)} would overlap. "
                "Mend that start, or give the length of one row with --interval."
            )

    def _over_clock_changes(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Mend the offsets of rows in an hour that the time zone skips or repeats."""
        if (zone := self.reader.timezone) is None or not self.has_dates:
            return rows
        wall, change = rows["wall"], np.zeros(len(rows))
        at_night = may_repeat(wall.to_numpy())
        change[at_night] = [clock_change(each, zone) for each in wall[at_night]]
        is_second = (change < 0) & rows.duplicated(
            ["file", "queue", "wall", "offset"], "last" if wall.iloc[0] > wall.iloc[-1] else "first"
        )
        rows["offset"] += change * is_second  # a table sorted by its starts mixes the two passes
        calls = rows["offered" if "offered" in rows else "calls"]
        for _, hour in rows[change > 0].groupby(wall // DAY):
            if (calls[hour.index] > 0).any():
                rows["offset"] -= change[hour.index[0]] * (wall > hour["wall"].max())
                self.reader.note(
                    f"Some calls stand in an hour that the clocks of {zone} skip. Those rows are "
                    "kept, so that day is an hour too long."
                )
            else:
                rows = rows.drop(hour.index)
                self.reader.drop(len(hour), "no calls, in the hour that the clocks skip")
        return rows

    def _length(self, wall: np.ndarray) -> float:
        label = self.reader.label
        for starts, source in self.unstated:
            if spacing := _spacing(starts, source):
                self.lengths.setdefault(spacing, source)
        if len(self.lengths) > 1:
            found = ", ".join(f"{_span(length)} in {name}" for length, name in self.lengths.items())
            raise InputError(
                f"The intervals seem to differ in length: {found}. Read the files apart, or if "
                "rows are only missing, give the length with --interval."
            )
        length = self.reader.interval or next(iter(self.lengths), None) or _spacing(wall, label)
        if length is None:
            raise InputError(
                f'{label}: one row does not show how long it lasts. Add --interval, as in "30 min".'
            )
        closest = np.diff(np.unique(wall)).min(initial=np.inf)
        if closest < length:
            raise InputError(
                f"{label}: rows start {_span(closest)} apart, so intervals of {_span(length)} "
                "would overlap. Give the length of one row with --interval."
            )
        if length >= DAY:
            self.reader.note(
                f"Each row is taken as {_span(length)} of steady demand. {NEEDS_INTERVALS} If the "
                "centre closes, give the open hours with --interval."
            )
        return length

    def _without_repeats(self, rows: pd.DataFrame) -> pd.DataFrame:
        # When clocks go back, one hour comes twice in a file, and no other hour of that day does.
        twice = rows[rows.duplicated(["file", "queue", "wall"])]
        days = twice.groupby([twice["file"], (twice["wall"] + HOUR) // DAY])["wall"]
        is_change = (days.transform("max") - days.transform("min") < HOUR).to_numpy(bool)
        is_change = is_change & may_repeat(twice["wall"].to_numpy())
        rows["again"] = rows.index.isin(twice.index[is_change])
        has_offset = rows["offset"].notna().all()
        rows["key"] = rows["wall"] - (rows["offset"] if has_offset else rows["again"] / 2)

        copies = rows.duplicated(rows.columns.difference(["file", "line", "again"]))
        self.reader.drop(copies.sum(), "copy of an earlier row")
        rows = rows[~copies].copy()
        if (clashes := rows.duplicated(["key", "queue"])).any():
            clash = rows[clashes].iloc[0]
            same = rows[(rows["key"] == clash["key"]) & (rows["queue"] == clash["queue"])]
            first, second = (self._place(same.iloc[n]) for n in (0, 1))
            raise InputError(
                f"{second} has the same start as {first}, with other values. If these are several "
                "queues, add --column queue=NAME and --queue; if the date or the time has its own "
                "column, add --column date=NAME or start=NAME. If they are of different kinds, "
                "keep one kind with --where. Otherwise remove one."
            )
        return rows


def _day_totals(rows: pd.DataFrame) -> np.ndarray:
    """Rows with a bare date, and so at midnight, that hold the sum of their day's other rows."""
    wall, calls = rows["wall"], rows["offered" if "offered" in rows else "calls"]
    day = calls.where(calls > 0).groupby([rows["file"], rows["queue"], wall // DAY])
    is_sum = np.isclose(2 * calls, day.transform("sum")) & (day.transform("count") > 4)
    return (is_sum & (wall % DAY == 0)).to_numpy(bool)


def _until(end: Column, start: Column) -> np.ndarray:
    """Seconds between two times of day. An end such as 08:29:59 is the interval's last moment."""
    last, first = (column.map(lambda text: split_moment(text)[1]) for column in (end, start))
    return np.ceil((last - first) % DAY / 300) * 300


def _stated(lengths: np.ndarray) -> float | None:
    """The length that the rows' own ends show. A clock change may stretch a few."""
    lengths = lengths[lengths > 0]
    return float(np.median(lengths)) if len(lengths) else None


def _spacing(wall: np.ndarray, source: str) -> float | None:
    """The step between starts, where some rows may be missing."""
    steps = np.diff(np.unique(np.round(wall)))
    if not len(steps):
        return None
    step = steps.min()
    runs = np.flatnonzero(np.diff(steps, prepend=0, append=0))
    has_longer = (steps[runs[:-1][np.diff(runs) >= _LONG_RUN]] > step).any()
    if step < 60 or (steps % step).any() or has_longer:
        raise InputError(
            f"{source}: the starts are unevenly spaced, from {_span(step)} apart. If all intervals "
            "are equally long, give the length with --interval. Otherwise split the file."
        )
    return float(step)


def _span(seconds: float) -> str:
    return f"{seconds / HOUR:g} h" if seconds > HOUR else f"{seconds / 60:g} min"
