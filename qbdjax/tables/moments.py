"""A column of dates with times, of times of day, or of ranges such as 8:00-8:30AM."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from qbdjax.tables.columns import Column
from qbdjax.tables.dates import SPREADSHEET_EPOCH, days_of, is_day_first

DAY = 86400

_HALF = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)"
_REST = rf"(?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d(?:[.,]\d+)?))?(?!\d){_HALF}?"
_CLOCKS = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"(?<!\d)(?P<hour>\d\d?)[:h]{_REST}",
        rf"(?<![^ ])(?P<hour>\d\d?)\.{_REST}(?![.\d])",
        r"(?<=\d{8})[T _]?(?P<hour>\d\d)(?P<minute>[0-5]\d)(?P<second>[0-5]\d)?(?!\d)(?P<half>)",
        rf"(?<![^ ])(?P<hour>\d\d?)(?P<minute>)(?P<second>){_HALF}",
    )
]
_NO_DAY = {"", "1899-12-30", "1899-12-31", "1900-01-01"}  # a spreadsheet's times past midnight
_NUMBER = re.compile(r"(\d+)(?:[.,]\d+)?")
_OFFSET = re.compile(r"(?:Z|UTC|GMT)|(?:UTC|GMT)? ?([-+])(\d\d?):?(\d\d)?", re.I)
_RANGE = re.compile(r"(?:[-–—/~]|to\b) ?(.+)", re.I)
_ZONE_NAME = re.compile(r"[(\[]?(?:[A-Z]{2,5}|Uhr|hrs?|h|[A-Za-z]+/[A-Za-z_/]+)[)\]]?$")


class Moments(NamedTuple):
    """For each row; NaN where the cell does not say."""

    day: np.ndarray  # since 1970
    clock: np.ndarray  # seconds since midnight
    offset: np.ndarray  # seconds ahead of UTC
    length: np.ndarray  # of a range, in seconds
    day_first: bool | None = None  # if the dates could have either order


def read_moments(column: Column, day_first: bool | None, *, clock_only: bool = False) -> Moments:
    """Parse every cell, or raise. With ``clock_only``, a bare 830 or 0.354 is a time of day."""
    dates: dict[str, int] = {}
    tails: dict[str, int] = {}
    is_hours = clock_only and all(len(text) < 3 for text in column.texts)

    def split(text: str) -> tuple[int, float, int]:
        date, clock, tail = _split_number(text, clock_only, is_hours) or split_moment(text)
        return dates.setdefault(date, len(dates)), clock, tails.setdefault(tail, len(tails))

    cells = np.zeros(len(column.texts), [("date", np.int32), ("clock", float), ("tail", np.int32)])
    is_usual, cells["clock"], codes, texts = _split_usual(column.texts)
    if is_usual.any():
        cells["date"][is_usual] = np.array([dates.setdefault(x, len(dates)) for x in texts])[codes]
        tails[""] = 0
    others = np.flatnonzero(~is_usual)
    cells[others] = np.fromiter((split(column.texts[n]) for n in others.tolist()), cells.dtype)
    cells = cells[column.codes]

    def fail(kind: str, numbers: dict[str, int], text: str, problem: str) -> NoReturn:
        column.fail(int((cells[kind] == numbers[text]).argmax()), problem)

    days = dict.fromkeys(dates, math.nan)
    if not _NO_DAY.issuperset(dates):
        days = days_of(dates, day_first, partial(fail, "date", dates))
        for text, day in days.items():
            if text and math.isnan(day):
                fail("date", dates, text, "is not a date or a time. Write it as 2024-01-31 08:30.")
    clock = cells["clock"]
    runs_on = ((clock >= DAY - 3600) & (clock <= DAY)).any()  # as in 23:30, 24:00, 24:30
    column.refuse(clock > DAY * (1 + runs_on / 2), "is not a time of day. Write it as 08:30.")
    day = np.array(list(days.values()))[cells["date"]]
    rest = _read_tails(cells, tails, partial(fail, "tail", tails))
    return Moments(day, *rest, is_day_first(days))


def split_moment(text: str) -> tuple[str, float, str]:
    """The date's text, the seconds since midnight, and what follows: a zone or a range's end."""
    for pattern in _CLOCKS:
        if match := pattern.search(text):
            hour, minute, second, half = match.group("hour", "minute", "second", "half")
            hours = int(hour) % 12 + 12 * (half in "pP") if half and int(hour) < 13 else int(hour)
            clock = hours * 3600 + int(minute or 0) * 60 + float((second or "0").replace(",", "."))
            date, tail = text[: match.start()].rstrip("Tt ,_"), text[match.end() :].strip()
            if len(tail) > 3 and (year := re.fullmatch(r"([A-Z]+ )?(\d{4})", tail)):
                return f"{date} {year[2]}", clock, ""  # as in Mon Jan 1 08:00:00 CET 2024
            if not date and re.search(r"\d[-/.]\d+[-/.]\d", tail) and ":" not in tail:
                return tail, clock, ""
            return date, clock, tail
    return text, math.nan, ""


def _split_usual(texts: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """`split_moment` of all texts that end as in 08:30:00, at once: which, clocks and dates."""
    ends = np.array([text[-9:].rjust(9) for text in texts], "U9").view(np.int32).reshape(-1, 9)
    digits = ends[:, [1, 2, 4, 5, 7, 8]] - ord("0")
    is_usual = ((digits >= 0) & (digits <= [9, 9, 5, 9, 5, 9])).all(axis=1)
    is_usual &= np.isin(ends[:, 0], [ord(" "), ord("T")]) & (ends[:, [3, 6]] == ord(":")).all(
        axis=1
    )
    codes, dates = pd.factorize(np.array([text[:-9] for text in texts], object)[is_usual])
    if any(map(_CLOCKS[0].search, dates)):  # these are the ends of ranges
        is_usual[:] = False
    clocks = digits @ np.array([36000, 3600, 600, 60, 10, 1])
    return is_usual, clocks, codes, [date.rstrip("Tt ,_") for date in dates]


def _split_number(text: str, clock_only: bool, is_hours: bool) -> tuple[str, float, str] | None:
    """Unix time in seconds or milliseconds, a spreadsheet's day number, or a bare time of day."""
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    digits, value = len(match[1]), float(text.replace(",", "."))
    if digits in (9, 10, 13):
        days, clock = divmod(value / (1000 if digits == 13 else 1), DAY)
        return str(int(days) + SPREADSHEET_EPOCH), round(clock, 3), "Z"
    if digits in (6, 8) and value % 1 == 0:  # 990131.0, from a column of floats
        return match[1], math.nan, ""
    if digits == 5 and text != match[1]:
        return match[1], round(value % 1 * DAY), ""
    if clock_only and value < 1 and not re.fullmatch(r"00?\.[0-5]\d", text):
        return "", round(value * DAY), ""
    if clock_only and text.isdecimal() and digits < 5 and value % 100 < 60:
        return "", value * 3600 if is_hours else value // 100 * 3600 + value % 100 * 60, ""
    return None


def _read_tails(
    cells: np.ndarray, tails: dict[str, int], fail: Callable[[str, str], NoReturn]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Clock, offset and length. "-05:00" is an offset unless all rows make it a range's end."""
    clock, codes = cells["clock"], cells["tail"]
    offsets = np.array([_offset(tail) for tail in tails])
    ends = np.array([_end(tail) for tail in tails])
    # An end such as 08:29 is the range's last minute, and an end's AM or PM may be the only one.
    length = np.ceil((ends[codes] - clock) % (DAY / 2) / 300) * 300
    is_offset = np.isfinite(offsets)
    if is_offset.any() and len(np.unique(length)) > 1 and is_offset[np.isfinite(ends)].all():
        ends[:], length[:] = math.nan, math.nan
    for tail, offset, end in zip(tails, offsets, ends, strict=True):
        if math.isnan(offset) and math.isnan(end) and _ZONE_NAME.sub("", tail):
            fail(tail, "is not a date or a time. Write it as 2024-01-31 08:30.")
    if np.isfinite(length).any() and not is_offset.all():
        has_half = np.array([bool(re.search(r"[ap]\.?m\.?$", x, re.I)) for x in tails])[codes]
        clock = np.where(has_half, (ends[codes] - (ends[codes] - clock) % (DAY / 2)) % DAY, clock)
    return clock, np.where(np.isnan(ends), offsets, math.nan)[codes], length


def _offset(tail: str) -> float:
    match = _OFFSET.fullmatch(re.sub(r" ?(?:/\d{4}-.*|[(\[].*)", "", tail))
    if match is None:
        return math.nan
    return (-1 if match[1] == "-" else 1) * (int(match[2] or 0) * 3600 + int(match[3] or 0) * 60)


def _end(tail: str) -> float:
    match = _RANGE.fullmatch(tail)
    return split_moment(match[1])[1] if match else math.nan
