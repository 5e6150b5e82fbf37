"""The planner's sheet, with a column of calls for each day or for each time of day."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np

from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.records import Records
from qbdjax.tables.cells import is_blank
from qbdjax.tables.columns import Column, squashed
from qbdjax.tables.dates import is_date, is_month, weekday_of
from qbdjax.tables.moments import split_moment
from qbdjax.tables.shapes import holds_stamps

_MONDAY = dt.date(2001, 1, 1)  # whose days of the month count the days of the week
_LEAP_YEAR = 2000
_NUMBERED = re.compile(r"(?:day|tag|jour|dia|giorno|dag)(\d{1,3})")


def unfold(records: Records) -> bool:
    """Give such a sheet one row for each interval, day after day. False if it is no such sheet."""
    table = records.table
    if "calls" in records.reading.columns or (
        "calls" in records and not read_header(table.names[records.fields["calls"][0]]).is_sum
    ):
        return False
    days = [n for n, name in enumerate(table.names) if _is_day(name)]
    times = [n for n, name in enumerate(table.names) if _is_time(name)]
    across, field, down = (days, "date", "start") if days else (times, "start", "date")
    # One short header alone, such as Sat or Seg, may be anything.
    if len(across) < 2 and (
        "calls" in records or not (days and is_date(table.names[days[0]][:10]))
    ):
        return False
    if down not in records:
        others = [n for n in range(across[0]) if not days or holds_stamps(table.columns[n])]
        if not others:
            return False
        records.fields[down] = others[:1]
    records.fields.pop(field, None)
    records.fields["calls"] = across[:1]
    records.keep_data(down, "calls")

    table, size = records.table, len(records)
    row, place = np.indices((size, len(across)))
    row, place = (each.ravel("F" if days else "C") for each in (row, place))
    names = [table.names[n] for n in across]
    span = f"{names[0]} to {names[-1]}".replace(" 00:00:00", "" if days else " 00:00:00")
    columns = [column for n, column in enumerate(table.columns) if n not in across]
    numbers = {n: new for new, n in enumerate(sorted({*range(len(table.names))} - {*across}))}
    records.fields = {
        name: [numbers[n] for n in found]
        for name, found in records.fields.items()
        if set(found) <= numbers.keys()
    } | {field: [len(columns)], "calls": [len(columns) + 1]}

    lines = table.lines[row]
    columns = [column.take(row) for column in columns]
    columns.append(Column(table.source, "(the header)", names, place, lines))
    cells = [table.columns[n] for n in across]
    firsts = np.cumsum([0, *(len(column.texts) for column in cells)])
    codes = np.column_stack([column.codes for column in cells])[row, place] + firsts[place]
    texts = [text for column in cells for text in column.texts]
    if any(map(is_blank, texts)):
        records.reading.note("An empty cell counts as 0 calls.")
    texts = ["0" if is_blank(text) else text for text in texts]
    columns.append(Column(table.source, span, texts, codes, lines))
    dates = columns[number := records.fields["date"][0]]
    columns[number] = replace(dates, texts=_as_dates(dates.texts, records))
    records.table = replace(table, columns=columns, short=table.short[row])
    return True


def _is_day(header: str) -> bool:
    date, clock, _ = split_moment(header)
    if clock > 0 or not date:
        return False
    if _NUMBERED.fullmatch(squashed(date)):
        return True
    words = [word for word in re.findall(r"[^\W\d_]+", date) if word not in "st nd rd th 年月日 de"]
    if not all(weekday_of(word) is not None or is_month(word) for word in words):
        return False
    return is_date(date) or _with_year(date) is not None or _weekday_in(date) is not None


def _is_time(header: str) -> bool:
    date, clock, _ = split_moment(header)
    return not date and clock >= 0


def _with_year(text: str) -> str | None:
    dated = f"{text} {_LEAP_YEAR}"
    return dated if is_date(dated) and re.search(r"\d", text) else None


def _weekday_in(text: str) -> int | None:
    days = map(weekday_of, re.findall(r"[^\W\d_]+", text))
    return next((day for day in days if day is not None), None)


def _as_dates(texts: list[str], records: Records) -> list[str]:
    """Days with no year, or only a name or a number, get dates that keep them apart."""
    if any(is_date(split_moment(text)[0]) for text in texts):
        return texts
    if all(dated := [_with_year(text) for text in texts]):
        records.reading.note(f"The days have no year, so they stand in {_LEAP_YEAR}.")
        return list(filter(None, dated))
    dates, day = [], -1
    for text in texts:
        if match := _NUMBERED.fullmatch(squashed(text)):
            day = int(match[1]) - 1
        elif (weekday := _weekday_in(text)) is not None:
            day += (weekday - day - 1) % 7 + 1
        else:
            return texts
        dates.append(str(_MONDAY + dt.timedelta(day)))
    records.reading.note(f"The days have no dates, so they stand from Monday {_MONDAY} on.")
    return dates
