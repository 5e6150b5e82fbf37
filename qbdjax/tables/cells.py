"""Numbers as spreadsheets and reports spell them: 1.234,5 and 94% and 0:02:14 and 2m 14s."""

import math
import re
from dataclasses import replace
from enum import IntEnum
from itertools import islice

import numpy as np

from qbdjax.errors import InputError
from qbdjax.tables.columns import Column
from qbdjax.tables.delimited import Table
from qbdjax.tables.units import TIME_UNITS, time_unit_name

_MISSING = re.compile(
    r"[-–—.?]*|n[/.]?a\.?|na[nt]|<na>|[(\[]?(?:null|none)[)\]]?|\(blank\)|nil|\\n|#[\w/]+[!?]?",
    re.I,
)
_LEADING = re.compile(r"([-+]?)(\d(?:[\d.,]|[ '’](?=\d{3}))*|[.,]\d+)([^\d:/.,-]*|e[-+]?\d+)", re.I)
# Each pattern is a number whose decimal mark, if it has one, is the key.
_SPELT_WITH = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:(?:,\d\d)*[, '’]\d{3})+|\d*)(?:\.\d*)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:[. '’]\d{3})+|\d*)(?:,\d*)?"),
}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) ?(%?)", re.I)
_CLOCK = re.compile(r"(-?)(?:(\d+)(?: days?,? |[.:]))??(?:(\d+):)?(\d*):([0-5]\d(?:[.,]\d+)?)")
_PART = re.compile(r"(\d+(?:\.\d+)?) ?([a-z]+)[ ,]*")


class Kind(IntEnum):
    """What a cell turned out to be."""

    BARE = 0
    PERCENT = 1  # the value is a share of 1
    DURATION = 2  # the value is in seconds
    MISSING = 3
    UNREADABLE = 4


def is_missing(text: str) -> bool:
    """Whether a cell is empty, a dash, n/a, a spreadsheet's error or the like."""
    return _MISSING.fullmatch(text) is not None


def is_blank(text: str) -> bool:
    """Whether a cell is empty or a dash: nothing, where n/a or an error is something unknown."""
    return not text.strip("-–—")


def decimal_mark(table: Table) -> str | None:
    """The decimal mark that the table's numbers show, if they show just one."""
    shown = {_mark_shown(text) for column in table.columns for text in islice(column.texts, 500)}
    return _only(shown)


def with_decimal_point(
    column: Column, decimal: str | None, separator: str, *, whole: bool = False
) -> Column:
    """The column with each number as Python spells it, so that 1.234,5 min is 1234.5 min.

    Only a number such as 1,234 needs outside help: from the rest of its column, from ``decimal``
    (see `decimal_mark`), from the column being ``whole``, or from the table's ``separator``.
    """
    marked = {text: _readings(text) for text in column.texts if not text.isdecimal()}
    unclear = [text for text, readings in marked.items() if len(set(readings.values())) > 1]
    mark = "."
    if unclear:
        known = _only({_mark_shown(text) for text in marked}) or decimal
        mark = known or _likely_mark(column, unclear, separator, whole)
    texts = []
    for text in column.texts:
        readings = marked.get(text, {})
        texts.append(readings.get(mark) or next(iter(readings.values()), text))
    return replace(column, texts=texts)


def quantities(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The value and the `Kind` of every cell of a column that is `with_decimal_point`."""
    parsed = column.map(quantity, [("value", float), ("kind", np.int8)])
    return parsed["value"].copy(), parsed["kind"].copy()


def quantity(text: str) -> tuple[float, Kind]:
    """The value of one cell, NaN if it has none, and its kind."""
    if match := _NUMBER.fullmatch(text):
        if math.isinf(value := float(match[1])):
            return math.nan, Kind.UNREADABLE
        return (float(f"{value / 100:.15g}"), Kind.PERCENT) if match[2] else (value, Kind.BARE)
    if is_missing(text):
        return math.nan, Kind.MISSING
    seconds = _duration(text.lower())
    return (math.nan, Kind.UNREADABLE) if seconds is None else (seconds, Kind.DURATION)


def _duration(text: str) -> float | None:
    """Seconds in :14, 2:14, 0:02:14, 0 days 00:02:14, 2m 14s or PT2M14S."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (
            float((part or "0").replace(",", ".")) for part in match.groups()[1:]
        )
        if match[2] and not match[3]:
            return None
        return (-1 if match[1] else 1) * (((days * 24 + hours) * 60 + minutes) * 60 + seconds)
    text = text.removeprefix("pt")
    if _PART.sub("", text):
        return None
    try:
        return sum(
            float(amount) * float(TIME_UNITS["min" if unit == "m" else time_unit_name(unit)])
            for amount, unit in _PART.findall(text)
        )
    except InputError:
        return None


def _readings(text: str) -> dict[str, str]:
    """The cell in Python's spelling, under each decimal mark with which it makes sense."""
    match = _LEADING.fullmatch(text)
    if match is None:
        return {}
    sign, digits, rest = match.groups()
    return {
        mark: sign + re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".") + rest
        for mark, pattern in _SPELT_WITH.items()
        if pattern.fullmatch(digits)
    }


def _mark_shown(text: str) -> str | None:
    readings = {} if text.isdecimal() else _readings(text)
    if len(readings) != 1:
        return None
    ((mark, reading),) = readings.items()
    return mark if quantity(reading)[1] != Kind.UNREADABLE else None


def _only(marks: set[str | None]) -> str | None:
    marks = marks - {None}
    return marks.pop() if len(marks) == 1 else None


def _likely_mark(column: Column, unclear: list[str], separator: str, whole: bool) -> str:
    used = "," if "," in unclear[0] else "."
    if whole and not all(text.endswith("000") for text in unclear):
        return "." if used == "," else ","
    if separator == "," or (used == "." and separator != ";"):
        return "."
    column.fail(
        int(column.map(unclear[0].__eq__, bool).argmax()),
        "may have a decimal mark or a thousands mark. Write it without a thousands mark or with "
        "a fourth decimal; for call data, name the decimal mark with --decimal '.' or ','.",
    )
