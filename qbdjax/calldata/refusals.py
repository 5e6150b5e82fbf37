"""The error for a table that lacks a column: what it has, what it looks like, and what to type."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from qbdjax.calldata.headers.matching import find_fields, listed, read_header
from qbdjax.calldata.headers.spellings import HANDLING, LOG
from qbdjax.calldata.reading import Refusal
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column, quoted
from qbdjax.tables.delimited import Table
from qbdjax.tables.heading import is_figure
from qbdjax.tables.moments import split_moment
from qbdjax.tables.shapes import amounts_in, holds_dates, holds_flags, holds_stamps

Fields = Mapping[str, list[int]]
Needs = Sequence[tuple[str, ...]]  # one field of each is needed, and the first is the usual one

CALL_LOG, FORECAST = "a call log", "a forecast"
LOG_NEEDS: Needs = (
    ("arrival", "date"),
    ("outcome", "answered", "abandoned", "answered_at"),
    ("wait", "answered_at"),
    (*HANDLING, "ended_at"),
)
NEEDS_INTERVALS = (
    "Demand changes through a day, so the model needs intervals of an hour or less. Export the "
    "same report by interval, or the call log."
)
_CALLS, _INTERVALS, _DAYS = "single calls", "intervals", "a daily summary"


def absent_from(fields: Collection[str], needs: Needs) -> list[str]:
    return [need[0] for need in needs if not any(field in fields for field in need)]


def lacking(
    table: Table, headers: list[str], fields: Fields, kind: str, absent: list[str]
) -> Refusal:
    """``fields`` are those that were found when the table was read as ``kind``."""
    if not len(table):
        return Refusal(f"{table.source} has no rows under {listed(table.names)}. Check the export.")
    look = _look(table, fields)
    if look == _CALLS and kind not in (CALL_LOG, FORECAST):
        as_log = find_fields(table.names, LOG, {}, table.source)
        if missing := absent_from(as_log, LOG_NEEDS):
            fields, kind, absent = as_log, CALL_LOG, missing
    text = f"{table.source} has no column for {' or '.join(absent)}, which {kind} needs."
    if sum(map(is_figure, table.names)) > len(table.names) / 3:
        return Refusal(
            f"{text} It seems to have no header: its first row is {listed(table.names)}. Add a "
            "line that names the columns."
        )
    text += f" Its columns are {listed(headers)}."
    text += f" Its rows look like {look}." if look else ""
    if look == _DAYS:
        return Refusal(f"{text} {NEEDS_INTERVALS}")
    if look == _CALLS and kind == FORECAST:
        return Refusal(f"{text} Give the calls in each interval. A call log is for qbdjax fit.")

    guesses = _guesses(table, fields, absent)
    if kind == CALL_LOG and (others := _other_ways(table, fields, absent)):
        guesses = others | _guesses(table, fields, [x for x in absent if x not in others])
        absent = absent_from({*fields, *others}, LOG_NEEDS) + list(others)
    flags = []
    for field in absent:
        if field == "handle_time" and field not in guesses and kind != CALL_LOG:
            text += " Give the handle time with --handle-time, in place of this example's 180s."
            flags += ["--handle-time", "180s"]
        else:
            flags += ["--column", f"{field}={guesses.get(field, 'HEADER')}"]
    if "--column" in flags:
        text += f" Add what is missing, or name it, as in --column {absent[0]}=NAME."
    if guesses:
        text += " The names below are a guess from the cells: check them."
    return Refusal(text, [flags])


def check_no_handle_time(table: Table, fields: Fields, seconds: float) -> None:
    """Raise if the model's service time would stand in for a column that may be the handle time."""
    if header := _guesses(table, fields, ["handle_time"]).get("handle_time"):
        raise Refusal(
            f"{table.source}: the column {quoted(header)} may be the handle time. Say so, or give "
            f"the model's own {seconds:g} s.",
            [["--column", f"handle_time={header}"], ["--handle-time", f"{seconds:g}s"]],
        )


def _look(table: Table, fields: Fields) -> str:
    """What one row seems to be, from the first column of times."""
    for column in filter(holds_stamps, table.columns):
        clocks = np.array([split_moment(text)[1] for text in column.texts[:200]])
        if (clocks > 0).any():
            return (
                _CALLS if (clocks % 300 > 0).sum() > np.isfinite(clocks).sum() / 2 else _INTERVALS
            )
    dated = [n for n, column in enumerate(table.columns) if holds_dates(column)]
    is_timed = any(set(fields.get(field, ())) - set(dated) for field in ("start", "arrival"))
    if dated and not is_timed and len(table.columns[dated[0]].texts) > len(table) / 2:
        return _DAYS
    return ""


def _guesses(table: Table, fields: Fields, absent: list[str]) -> dict[str, str]:
    """The likeliest unused column for each absent field, if any."""
    taken = {number for numbers in fields.values() for number in numbers}
    free = [column for n, column in enumerate(table.columns) if n not in taken and column.name]
    found = {}
    for field in sorted(absent, key=lambda field: field != "handle_time"):
        merits = [_merit(column, field) for column in free]
        if max(merits, default=0) > 0:
            found[field] = free.pop(merits.index(max(merits))).name
    return found


def _other_ways(table: Table, fields: Fields, absent: list[str]) -> dict[str, str]:
    """Guesses for a log that has three moments for each call, or yes and no for its outcome."""
    stamps = [column for column in table.columns if holds_stamps(column)]
    if len(stamps) == 3 and "wait" in absent:
        clocks = np.array([[split_moment(x.texts[n])[1] for n in x.codes[:50]] for x in stamps])
        order = np.argsort(np.nansum(np.sign(clocks[:, None] - clocks), axis=(1, 2)), kind="stable")
        names = zip(("arrival", "answered_at", "ended_at"), order, strict=True)
        return {field: stamps[n].name for field, n in names if field not in fields}
    flags = [column.name for column in table.columns if holds_flags(column)]
    is_named = "outcome" not in absent or any(_merit(x, "outcome") > 1 for x in table.columns)
    return {"answered": flags[0]} if flags and not is_named else {}


def _merit(column: Column, field: str) -> float:
    """Above 0 if the cells could be those of the field."""
    if field in ("start", "arrival"):
        return holds_stamps(column)
    values = amounts_in(column)
    if field == "outcome":
        words = [text for text in column.texts if not is_missing(text)]
        is_known = any(word.lower().startswith(("ans", "aband")) for word in words)
        return (values is None and 1 < len(words) < 12 and not holds_stamps(column)) + is_known
    if values is None or not (values > 0).any() or (np.diff(values) == 1).all():  # a row's number
        return 0
    header, typical = read_header(column.name), np.median(values[values > 0])
    is_time = header.unit not in ("", "%") or any(":" in text for text in column.texts[:20])
    is_time |= not {"time", "duration", "secs", "sec"}.isdisjoint(header.words)
    if field == "handle_time":
        is_usual = 60 <= typical <= 1800
        return (is_time + is_usual) / (1 + abs(np.log(typical / 270)))
    if field == "wait":
        return 1 + is_time
    if is_time or header.unit == "%":
        return 0
    return 1 / typical if field == "agents" else typical
