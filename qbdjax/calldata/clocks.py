"""When each row happened, on the wall clock and on a clock that daylight saving does not move."""

import datetime as dt
import re
import zoneinfo
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.reading import Reader
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.columns import FILE, Column, quoted
from qbdjax.tables.dates import is_date
from qbdjax.tables.moments import DAY, Moments, split_moment

HOUR = 3600
_HALF = re.compile(r"\d ?[ap]\.? ?m\.?$", re.I)
_DASHES = ("-", "–", "—", "to")
_COUNTED = re.compile(r"(?:time)?(?:interval|period|slot)|halfhour")


class Times(NamedTuple):
    """Seconds since 1970 for each row."""

    wall: np.ndarray
    offset: np.ndarray  # of the wall clock from UTC; NaN if unknown
    length: np.ndarray  # of a range; NaN if none
    has_dates: bool


def read_times(records: Records, field: str) -> Times:
    """The times of ``field``, with the date from its own cells, a date column or the title."""
    reader = records.reader
    if field not in records:
        field = "date"
    column = _with_ends(records, field)
    records.took(field)
    found = _numbered(column, reader)
    if found is None:
        found = records.moments(column, clock_only=field != "date")
    day = found.day
    if np.isnan(day).all() and (dates := _dates(records, field)) is not None:
        day = records.moments(dates).day
        dates.refuse(np.isnan(day), "is not a date. Write it as 2024-01-31.")
        if "date" in records:
            records.took("date")
    has_dates = not np.isnan(day).all() or not len(day)
    if has_dates:
        column.refuse(np.isnan(day), "has no date, as the other rows have. Add it.")
    day = np.broadcast_to(np.nan_to_num(day), found.clock.shape)
    return times_of(found._replace(day=day), reader)._replace(has_dates=has_dates)


def _with_ends(records: Records, field: str) -> Column:
    """The field's column. A range in several cells is joined if only its end says AM or PM."""
    column = records.column(field)
    if field != "start" or any(map(_HALF.search, column.texts)):
        return column
    after = records.table.columns[records.fields[field][0] + 1 :]
    if len(after) > 1 and all(text.lower() in _DASHES for text in after[0].texts):
        ends = after[1]
    elif "end" in records:
        ends = records.column("end")
    else:
        return column
    if not all(map(_HALF.search, ends.texts)):
        return column
    codes, texts = pd.factorize(column.cells() + " - " + ends.cells())
    return replace(column, texts=texts.tolist(), codes=codes)


def _numbered(column: Column, reader: Reader) -> Moments | None:
    """The times of intervals that are only numbered 1, 2, 3, and so need not be hours."""
    is_count = all(text.isdecimal() and len(text) < 5 for text in column.texts)
    if not (is_count and _COUNTED.fullmatch(read_header(column.name).name)):
        return None
    numbers = column.map(int)
    if 1 not in np.diff(np.unique(numbers)):  # 800, 830, 900
        return None
    if reader.interval is None:
        raise InputError(
            f"{column.source}, column {quoted(column.name)}: these may be hours of the day or "
            'numbers of intervals. Give the length of one, as in --interval "30 min" or "1 h".'
        )
    if reader.interval == HOUR and numbers.max() < 24:
        reader.note(f"{quoted(column.name)} is taken as the hour of the day.")
    else:
        first = min(numbers.min(), 1)
        reader.note(f"{quoted(column.name)} {first:.0f} is taken to start at midnight.")
        numbers -= first
    unknown = np.full(len(numbers), np.nan)
    return Moments(unknown, numbers * reader.interval, unknown, unknown)


def times_of(found: Moments, reader: Reader) -> Times:
    """Moments that all have a date, on the wall clock of the reading's time zone if it has one."""
    wall, offset = found.day * DAY + np.nan_to_num(found.clock), found.offset
    if reader.timezone is not None and len(wall):
        if np.isnan(offset).any():
            in_summer = ~_second_pass(wall)
            local = _index(wall).tz_localize(reader.timezone, in_summer, dt.timedelta(hours=1))
            offset = np.round(wall - _seconds(local.tz_convert(None)))
        else:
            utc = wall - offset
            local = _index(utc).tz_localize("UTC").tz_convert(reader.timezone)
            offset = np.round(_seconds(local.tz_localize(None)) - utc)
            wall = utc + offset
    elif len(wall) and (offset == 0).all():
        reader.note("Times are in UTC. For local days and hours, add --timezone.")
    return Times(wall, offset, found.length, True)


def steady(wall: np.ndarray, offset: np.ndarray, reader: Reader) -> np.ndarray:
    """A log's times on a clock that never jumps, and that starts level with the wall clock."""
    if not np.isnan(offset).any():
        return wall - offset + offset[wall.argmin()]
    # With no offsets, only a log in time order can show that the clocks went back.
    way = direction_of(wall)
    ordered = wall[::way]
    steps = np.diff(ordered, prepend=ordered[0])
    back = steps < -300
    time = wall - _skipped_before(wall // (HOUR / 2) * (HOUR / 2), reader, HOUR / 2)
    if (steps[back] >= -HOUR).all() and may_repeat(ordered[back]).all():
        return time + HOUR * np.cumsum(back)[::way]
    return time


def direction_of(wall: np.ndarray) -> int:
    """1 where most rows follow an earlier one, and -1 where the newest stand first."""
    return 1 if np.sign(np.diff(wall)).sum() + np.sign(wall[-1] - wall[0]) / 2 >= 0 else -1


def in_written_order(wall: np.ndarray, files: np.ndarray) -> np.ndarray:
    """The rows with the oldest file first, and each file's rows as they were written."""
    parts = np.split(np.arange(len(wall)), np.flatnonzero(np.diff(files)) + 1)
    parts.sort(key=lambda rows: wall[rows].min())
    return np.concatenate([rows[:: direction_of(wall[rows])] for rows in parts])


def elapsed(wall: np.ndarray, offset: np.ndarray, has_dates: bool, reader: Reader) -> np.ndarray:
    """The seconds that really pass from the earliest start to each, in any order of the rows."""
    if not has_dates:
        time = _past_midnight(wall)
    elif not np.isnan(offset).any():
        time = wall - offset
    else:
        time = wall - _skipped_before(wall, reader)
        # Where the newest row stands first, so does the second pass through an hour.
        again = pd.Series(wall).duplicated("last" if wall[0] > wall[-1] else "first").to_numpy()
        for day in np.unique((wall[again] + HOUR) // DAY):
            twice = again & ((wall + HOUR) // DAY == day)
            time += HOUR * (twice | (wall > wall[twice].max()))
            reader.note("An hour comes twice, so the clocks are taken to have gone back.")
    return time - time.min()


def _past_midnight(wall: np.ndarray) -> np.ndarray:
    """Times of day. A night shift runs on into the next day; any other order is no order."""
    for way in (1, -1):
        ordered = wall[::way]
        onward = ordered + DAY * np.cumsum(np.diff(ordered, prepend=ordered[0]) < 0)
        if np.ptp(onward) < DAY and np.diff(onward).max(initial=0) <= DAY / 2:
            return onward[::way]
    return wall


def _skipped_before(wall: np.ndarray, reader: Reader, length: float = 0) -> np.ndarray:
    """The seconds that clocks skipped before each start, from a missing hour on such a night."""
    starts = np.unique(wall)
    steps = np.diff(starts)
    length = length or reader.interval or steps.min(initial=DAY)
    missing = starts[:-1][steps == length + HOUR] + length
    skipped = [hour for hour in missing[may_repeat(missing)] if is_skipped_somewhere(hour)]
    if skipped:
        reader.note(
            "An hour is missing on a night when clocks go forward, so they are taken to have. If "
            "they did not, add --timezone."
        )
    return HOUR * np.searchsorted(skipped, wall, "right")


def clock_change(wall: float, zone: dt.tzinfo) -> float:
    """The seconds by which clocks move: above 0 in a skipped hour, below 0 in a repeated one."""
    moment = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(seconds=wall)
    before, after = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return before - after


def is_skipped_somewhere(wall: float) -> bool:
    return any(clock_change(wall, zone) > 0 for zone in _all_zones())


@cache
def _all_zones() -> list[zoneinfo.ZoneInfo]:
    return list(map(zoneinfo.ZoneInfo, zoneinfo.available_timezones()))


def may_repeat(wall: np.ndarray) -> np.ndarray:
    """Whether clocks go back at such a time somewhere: a weekend night in spring or autumn."""
    when = _index(wall + HOUR)  # some go back from midnight
    return (when.hour < 5) & (when.day_of_week >= 4) & when.month.isin([3, 4, 9, 10, 11])


def as_datetimes(wall: np.ndarray) -> np.ndarray:
    return np.round(wall * 1000).astype("int64").view("datetime64[ms]").astype("datetime64[ns]")


def _index(wall: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(as_datetimes(wall))


def _seconds(index: pd.DatetimeIndex) -> np.ndarray:
    return (index.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def _second_pass(wall: np.ndarray) -> np.ndarray:
    """The rows that come after a step back in time on their day, in the direction of the file."""
    way = direction_of(wall)
    ordered = wall[::way]
    back = pd.Series(np.diff(ordered, prepend=ordered[0]) < -300)
    return back.groupby(ordered // DAY).cummax().to_numpy(bool)[::way]


def _dates(records: Records, field: str) -> Column | None:
    if field != "date" and "date" in records:
        return records.column("date").filled_down()
    table = records.table
    found: dict[int, dict[str, None]] = {}  # by file
    for line, cells in table.titles:
        # What follows such a word is the day of the export, not that of the calls.
        title = re.split(r"print|generat|creat|export(?:ed| date)|\brun\b", _joined(cells))[0]
        for text in re.findall(r"(?:[a-z]+ )?\d[\w./-]*(?:,? (?:[a-z]+ )?\d{4}\b)?", title):
            date = split_moment(text)[0]
            if not re.fullmatch(r"\D*\d+\D*", date) and is_date(date):
                date = re.sub(r"^[a-z]+ (?=\d+[./-])", "", date)
                found.setdefault(line // FILE, {})[date] = None
    for file in (file for file, dates in found.items() if len(dates) > 1):
        raise InputError(
            f"{records.reader.sources[file]}: the rows have no date, and the title has several "
            f"({', '.join(found[file])}). Add a column named date."
        )
    codes, files = pd.factorize(table.files)
    texts = ["".join(found.get(file, "")) for file in files]
    return replace(table.columns[0], name="title", texts=texts, codes=codes) if found else None


def _joined(cells: list[str]) -> str:
    return " ".join(filter(None, cells)).lower()
