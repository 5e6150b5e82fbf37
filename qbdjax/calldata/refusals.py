"""The error for a table that lacks a column: what it has and what it looks like, with no guess."""

import re
from collections.abc import Mapping

import numpy as np

from qbdjax.calldata.headers.matching import find_fields, read_header
from qbdjax.calldata.headers.spellings import FORECAST
from qbdjax.calldata.reading import Refusal
from qbdjax.tables.columns import Column, listed, quoted
from qbdjax.tables.delimited import Table
from qbdjax.tables.heading import is_figure
from qbdjax.tables.moments import split_moment
from qbdjax.tables.shapes import amounts_in, holds_dates, holds_stamps

Fields = Mapping[str, list[int]]

NEEDS_INTERVALS = (
    "Demand changes through a day, so the model needs intervals of an hour or less. Export the "
    "same report by interval, or the call log."
)
NO_AGENTS = (
    "With no agents it cannot be fitted or predicted, but it can still serve as a forecast (qbdjax "
    "staff FILE) or as a history (--history FILE)."
)
CALLS, _INTERVALS, _DAYS, _TOTALS = (
    "single calls",
    "intervals",
    "a daily summary",
    "totals with no start",
)
_OF_A_FORECAST = re.compile(r"lower|upper|yhat|trend|terms|daily|weekly|yearly|(?:lo|hi)\d+$")
_OF_A_DURATION = re.compile("aht|handl|time|duration|length|workload|(?:secs?|dur|^ht)$")
_MOST_SHOWN = 40


def lacking(
    table: Table, headers: list[str], fields: Fields, kind: str, absent: list[str]
) -> Refusal:
    """``fields`` are those that were found when the table was read as ``kind``."""
    if not len(table):
        return Refusal(f"{table.source} has no rows under {listed(table.names)}. Check the export.")
    look = look_of(table, fields)
    text = f"{table.source} has no column for {' or '.join(absent)}, which {kind} needs."
    if sum(map(is_figure, table.names)) > len(table.names) / 3:
        return Refusal(
            f"{text} It seems to have no header: its first row is {listed(table.names)}. Add a "
            "line that names the columns."
        )
    text += f" Its columns are {listed(headers)}." + f" Its rows look like {look}." * bool(look)
    if look == _DAYS:
        return Refusal(f"{text} {NEEDS_INTERVALS}")
    if look == CALLS and kind == "a forecast":
        return Refusal(f"{text} Give the calls in each interval. A call log is for qbdjax fit.")
    if look == _TOTALS:
        text += f" {NEEDS_INTERVALS}"
        if kind == "a call log":
            return Refusal(text)
    if "agents" in absent and {*absent} <= {"agents", "handle_time"}:
        text += f" {NO_AGENTS}"
    flags = [word for field in absent for word in ("--column", f"{field}=HEADER")]
    if kind == "a call log":
        text += " A log may give the moments answered_at and ended_at, or a yes or no as answered."
    elif "handle_time" in absent:
        text += " One handle time for all rows can be given with --handle-time, as in 180s."
    if not (unused := _unused(table, fields)):
        return Refusal(f"{text} Add what is missing.")
    text += f" If one of these unused columns has it, name it, as in --column {absent[0]}=HEADER:"
    return Refusal(text + _samples(unused), [flags])


def check_no_handle_time(table: Table, fields: Fields, seconds: float | None) -> None:
    """Raise if a column may be the handle time, before the model's ``seconds`` stand in for it."""
    if columns := list(filter(_may_be_handle_time, _unused(table, fields))):
        other = ["--handle-time", f"{seconds:g}s"] if seconds else ["--column", "handle_time="]
        raise Refusal(
            f"{table.source}: {listed([x.name for x in columns])} may be the handle time. Name the "
            f"column that is, or say that none is with {' '.join(other)}:{_samples(columns)}",
            [["--column", "handle_time=HEADER"], other],
        )


def look_of(table: Table, fields: Fields) -> str:
    """What one row seems to be, from the first column of times."""
    for column in filter(holds_stamps, table.columns):
        clocks = np.array([split_moment(text)[1] for text in column.texts[:200]])
        if (clocks > 0).any():
            return CALLS if (clocks % 300 > 0).sum() > np.isfinite(clocks).sum() / 2 else _INTERVALS
    dated = [n for n, column in enumerate(table.columns) if holds_dates(column)]
    is_timed = any(set(fields.get(field, ())) - set(dated) for field in ("start", "arrival"))
    if dated and not is_timed and len(table.columns[dated[0]].texts) > len(table) / 2:
        return _DAYS
    has_counts = {"calls", "answered"} & {*find_fields(table.names, FORECAST, {}, "")}
    return _TOTALS if not dated and not is_timed and has_counts else ""


def _unused(table: Table, fields: Fields) -> list[Column]:
    taken = {number for numbers in fields.values() for number in numbers}
    return [column for n, column in enumerate(table.columns) if n not in taken and column.name]


def _samples(columns: list[Column]) -> str:
    shown = [
        (x.name, listed([text[:24] for text in x.texts[:9]], 3)) for x in columns[:_MOST_SHOWN]
    ]
    return "".join(f"\n    {quoted(name)}: {cells or 'empty'}" for name, cells in shown)


def _may_be_handle_time(column: Column) -> bool:
    header = read_header(column.name)
    if re.search("aht|handl(?:e|ing)time", header.name):
        return True
    values = amounts_in(column)
    if values is None:  # 08:20 may be minutes and seconds
        is_clock = all(re.fullmatch(r"(\d\d?:\d\d)?", text) for text in column.texts[:99])
        return is_clock and any(
            not x.endswith(("00", "15", "29", "30", "45", "59")) for x in column.texts[:99] if x
        )
    if not (values > 0).any() or (np.diff(values) == 1).all() or _OF_A_FORECAST.search(header.name):
        return False
    is_time = header.unit not in ("", "%") or any(":" in text for text in column.texts[:20])
    is_usual = 60 <= np.median(values[values > 0]) <= 1800
    return bool(is_time or is_usual or _OF_A_DURATION.search(header.name))
