"""The planner's sheet, with a column of calls for each day or for each time of day."""

import re
from dataclasses import replace

import numpy as np

from qbdjax.calldata.headers.days import as_dates, is_day
from qbdjax.calldata.headers.matching import is_known, read_header
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_blank, is_missing
from qbdjax.tables.columns import Column, listed, quoted
from qbdjax.tables.dates import is_date
from qbdjax.tables.heading import is_figure
from qbdjax.tables.moments import split_moment
from qbdjax.tables.shapes import amounts_in, holds_stamps

_HOUR = re.compile(r"(\d{1,4})(?:\.0| ?h)?(?: ?[-–] ?\d{1,4})? ?(?:h|uhr)?", re.I)
_WEEK = re.compile(r"week\b|wk|woche|kw|semaine|semana|settimana", re.I)


def unfold(records: Records) -> bool:
    """Give such a sheet one row for each interval, day after day. False if it is no such sheet."""
    _date_weekdays(records)
    table = records.table
    if "calls" in records.reader.columns or (
        "calls" in records and not read_header(table.names[records.fields["calls"][0]]).is_sum
    ):
        return False
    days = [n for n, name in enumerate(table.names) if is_day(name)]
    days = [n for n in days if not holds_stamps(table.columns[n])]  # "To" is no Thursday there
    times = [n for n, name in enumerate(table.names) if _is_time(name)]
    if hours := {} if times else _bare_hours(records):
        days, times = [], list(hours)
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
        _date_weekdays(records)
    if days:
        _check_all_named(records, days)
    records.fields.pop(field, None)
    records.fields["calls"] = across[:1]
    if not records.keep_data(down, "calls"):
        return True

    table, size = records.table, len(records)
    row, place = np.indices((size, len(across)))
    row, place = (each.ravel("F" if days else "C") for each in (row, place))
    names = [hours.get(n, table.names[n]) for n in across]
    span = f"{names[0]} to {names[-1]}".replace(" 00:00:00", "" if days else " 00:00:00")
    columns = [column for n, column in enumerate(table.columns) if n not in across]
    numbers = {n: new for new, n in enumerate(sorted({*range(len(table.names))} - {*across}))}
    records.fields = {
        name: [numbers[n] for n in found]
        for name, found in records.fields.items()
        if set(found) <= numbers.keys()
    } | {field: [len(columns)], "calls": [len(columns) + 1]}

    records.used = {(numbers[n], x): how for (n, x), how in records.used.items() if n in numbers}
    records.filters = {numbers[n]: name for n, name in records.filters.items() if n in numbers}
    lines = table.lines[row]
    files = table.columns[0].files
    columns = [column.take(row) for column in columns]
    columns.append(Column(table.source, "(the header)", names, place, lines, files))
    cells = [table.columns[n] for n in across]
    firsts = np.cumsum([0, *(len(column.texts) for column in cells)])
    codes = np.column_stack([column.codes for column in cells])[row, place] + firsts[place]
    texts = [text for column in cells for text in column.texts]
    if any(map(is_blank, texts)):
        records.reader.note("An empty cell counts as 0 calls.")
    texts = ["0" if is_blank(text) else text for text in texts]
    columns.append(Column(table.source, span, texts, codes, lines, files))
    records.table = replace(table, columns=columns, short=table.short[row])
    _give_dates(records, records.column("date").texts)
    return True


def _is_time(header: str) -> bool:
    date, clock, _ = split_moment(header)
    return not date and clock >= 0


def _bare_hours(records: Records) -> dict[int, str]:
    """The times of headers such as 8, 8h, 8-9 or 830, beside a column of days."""
    table = records.table
    hours = {n: found[1] for n, name in enumerate(table.names) if (found := _HOUR.fullmatch(name))}
    numbers = list(hours)
    if len(numbers) < 2 or not numbers[0] or not len(table) or "start" in records:
        return {}
    values = np.array(list(map(int, hours.values())))
    minutes = 60 * values if values.max() <= 24 else values // 100 * 60 + values % 100
    days = table.columns[records.fields.get("date", [0])[0]]
    if {*np.diff(minutes) % 1440} not in ({15}, {30}, {60}) or not is_day(days.texts[0]):
        return {}
    taken = {*numbers, *(n for each in records.fields.values() for n in each)}
    for n in (n for n, name in enumerate(table.names) if n and n not in taken):
        if is_figure(table.names[n]) or (
            is_missing(table.names[n]) and amounts_in(table.columns[n]) is not None
        ):
            raise InputError(
                f"{table.source}: column {n + 1} has no hour above it. Write as 08:00."
            )
    first = table.names[numbers[0]]
    records.reader.note(f"The header {quoted(first)} is taken as a time of day, as are the next.")
    return hours


def _check_all_named(records: Records, days: list[int]) -> None:
    """Raise if a day would be left out because its name is not known."""
    table = records.table
    taken = {*days, *(n for numbers in records.fields.values() for n in numbers)}
    others = [
        name
        for n, name in enumerate(table.names)
        if days[0] < n < days[-1] and n not in taken and name and not _WEEK.search(name)
        if read_header(name).is_sum is None and not is_known(name)
        if amounts_in(table.columns[n]) is not None
    ]
    if paired := [x for n, x in enumerate(table.names) if n not in days and _is_days_handling(x)]:
        raise InputError(
            f"{table.source} has a handle time for each day ({listed(paired)}). Give it a row for "
            "each interval, with the columns date, start, calls and handle_time."
        )
    if others:
        raise InputError(
            f"{table.source} has a column for each day, but among them {listed(others)}. Head a "
            "day's column with its date or its weekday, and remove any other."
        )


def _is_days_handling(header: str) -> bool:
    """As in "AHT Mon" or "4 May AHT"."""
    rest, count = re.subn(r"\b(?:aht|handle time|handling time)\b", "", header, flags=re.I)
    return bool(count) and is_day(rest.strip())


def _date_weekdays(records: Records) -> None:
    """A column of days may have only their names, where the starts have no dates either."""
    if len(records.fields.get("date", ())) != 1:
        return
    starts = records.column("start").texts[:9] if "start" in records else []
    if any(is_date(split_moment(text)[0]) for text in starts):
        return
    texts = records.column("date").texts
    if len(texts) < 20:
        _give_dates(records, [x for x in texts if not re.search(r"\d", x) and is_day(x)])


def _give_dates(records: Records, days: list[str]) -> None:
    dates, note = as_dates(days)
    if days and note:
        records.reader.note(note)
        given, column = dict(zip(days, dates, strict=True)), records.column("date")
        # Two weeks across have each name twice.
        texts = dates if days == column.texts else [given.get(x, x) for x in column.texts]
        records.rewrite("date", replace(column, texts=texts))
