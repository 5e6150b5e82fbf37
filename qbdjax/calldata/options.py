"""A reading: what the columns and rows of some files mean, as options or as a TOML file."""

import os
import re
import zoneinfo
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypedDict

from qbdjax.calldata.headers.spellings import DURATIONS, LAYOUTS, PARTS, Layout
from qbdjax.errors import InputError, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import clean, quoted
from qbdjax.tables.text import read_toml
from qbdjax.tables.units import is_bare, parse_quantity

CALL_LOG, REPORT_KIND, FORECAST_KIND = KINDS = "call log", "report", "forecast"
OPEN = "?"  # in a saved reading, for a column that is yet to be chosen
LEGS = ("queue", "agent", "ignored")
_SUMMABLE = ("handle_time", *PARTS, "asa")
_SAME_COLUMN = {"calls": "offered", "offered": "calls"}  # in a forecast, and in a report


class ReadOptions(TypedDict, total=False):
    """What a file may leave open. Each is a key of a reading file; None is the default."""

    reading: PathLike | Mapping[str, Any] | None  # the other options override its keys
    kind: str | None  # with it, nothing is guessed
    columns: Mapping[str, str] | None
    where: Mapping[str, Any] | None
    units: Mapping[str, str] | str | None
    totals: Mapping[str, bool] | None
    handle_time: str | float | None
    outcomes: Mapping[str, str] | None
    legs: Mapping[str, str] | str | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    queue: str | Iterable[str] | None
    merged_cells: bool | None
    interval: str | float | None
    timezone: str | None


class Key(NamedTuple):
    """A key of a reading file."""

    flag: str
    types: Any
    example: Any
    meaning: str


KEYS = {
    "kind": Key("", str, CALL_LOG, "call log, report or forecast; with it, nothing is guessed"),
    "sheet": Key("--sheet", str, "Sheet1", "the sheet of a workbook"),
    "encoding": Key("--encoding", str, "cp1252", "the code page of a text file"),
    "decimal": Key("--decimal", str, ",", "the decimal mark"),
    "day_first": Key("--day-first", bool, True, "whether 01/02/2024 is in February"),
    "timezone": Key("--timezone", str, "Europe/Berlin", "the centre's time zone"),
    "interval": Key("--interval", str, "30 min", "the length of an interval"),
    "handle_time": Key("--handle-time", str, "180 s", "for intervals that have none"),
    "queue": Key("--queue", str | int | list, "NAME", "a queue, a list of them to pool, or all"),
    "merged_cells": Key("", bool, True, "whether an empty queue is that of the row above"),
    "columns": Key("--column", dict, {"wait": "Queue time"}, "The header of each field."),
    "where": Key(
        "--where",
        dict,
        {"Direction": "Inbound"},
        'The rows to keep: a value, a list of values, or { not = [...] }. "*" is any text.',
    ),
    "units": Key("--unit", dict | str, {"wait": "ms"}, "The unit of each field's bare numbers."),
    "totals": Key(
        "--total", dict, {"talk_time": True}, "Whether a duration is a sum over calls, or a mean."
    ),
    "outcomes": Key(
        "--outcome",
        dict,
        {"Lost": "abandoned"},
        "What a log's words mean: answered, abandoned, blocked, diverted or ignored.",
    ),
    "legs": Key(
        "--leg",
        dict | str,
        {"Queue*": "queue"},
        "If a call has several rows, what each value of the field leg is: queue, agent or ignored.",
    ),
}


class Filter(NamedTuple):
    """The rows whose cell is like one of ``kept``, and like none of ``left_out``."""

    kept: tuple[str, ...]
    left_out: tuple[str, ...]


def is_like(text: str, pattern: str) -> bool:
    """Letter case does not count, 1.0 is 1, and * stands for any text."""
    return _pattern(pattern).fullmatch(text.casefold()) is not None


@lru_cache(1024)
def _pattern(pattern: str) -> re.Pattern[str]:
    parts = map(re.escape, clean(pattern).casefold().split("*"))
    return re.compile(".*".join(parts) + r"(?:\.0)?" * pattern.isdecimal())


class Reading:
    """The checked options. It knows no file: `Reader` applies it to some."""

    def __init__(self, options: ReadOptions) -> None:
        self.given, self.options = options, (given := _merged(options))
        self.kind: str | None = given.get("kind")
        self.columns: dict[str, str] = given["columns"]
        self.where = {str(name): _filter(name, x) for name, x in given["where"].items()}
        self.units: dict[str, str] = given["units"]  # "all" is every duration
        self.totals: dict[str, bool] = given["totals"]
        self.outcomes: dict[str, str] = given["outcomes"]
        self.legs: dict[str, str] = given["legs"]
        self.day_first, self.decimal = given.get("day_first"), given.get("decimal")
        self.encoding, self.sheet = given.get("encoding"), given.get("sheet")
        self.merged_cells = given.get("merged_cells")
        self.handle_time = _seconds(given.get("handle_time"), "--handle-time", 1e-9, 86400)
        self.interval = _seconds(given.get("interval"), "--interval", 60, 366 * 86400)
        self.timezone = _time_zone(given.get("timezone"))
        queue = given.get("queue", ())
        queues = [queue] if isinstance(queue, str | int) else queue
        self.queues = {str(name).strip().casefold(): str(name) for name in queues}
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It must be '.' or ','.")
        for field in (field for field, header in self.columns.items() if header == OPEN):
            raise InputError(f'columns: {field} is still open. Give its header, or "" for none.')
        _check_among("kind", "kind of file", [self.kind] if self.kind else [], KINDS)
        _check_among("--leg", "kind of leg", self.legs.values(), LEGS)
        if self.legs and "queue" not in self.legs.values():
            raise InputError("--leg: no leg is the queue. Name it, as in --leg VALUE=queue.")
        _check_among("--total or --mean", "duration", self.totals, _SUMMABLE)
        for field, is_total in self.totals.items():
            if is_total not in (True, False):
                raise InputError(f"totals: {field} is {is_total!r}. It must be True or False.")

    def columns_of(self, layout: Layout) -> dict[str, str]:
        """The header of each field that is settled. An empty one leaves the field out."""
        fields = [field for each in LAYOUTS for field in each] if self.kind else list(layout)
        _check_among("--column", "field", self.columns, fields)
        _check_among("--unit", "field", self.units.keys() - {"all"}, fields)
        if not self.kind:
            return self.columns
        named = {_SAME_COLUMN.get(x, x): header for x, header in self.columns.items()}
        named |= {"calls": self.columns["forecast"]} if self.columns.get("forecast") else {}
        named |= self.columns
        return {field: named.get(field, "") for field in layout}


def options_of(reading: PathLike | Mapping[str, Any]) -> ReadOptions:
    """The options in a reading file, or in a table with the same keys."""
    if not isinstance(reading, str | os.PathLike | Mapping):
        raise InputError('A reading is a table, or the name of a file such as "reading.toml".')
    name = "" if isinstance(reading, Mapping) else f"{reading}: "
    table = reading if isinstance(reading, Mapping) else read_toml(reading)
    options: Any = {key.lower().replace("-", "_"): value for key, value in table.items()}
    try:
        _check_among("the reading", "key", options, KEYS)
        for key, value in options.items():
            inner = value.values() if isinstance(value, dict) and key != "where" else ()
            is_sound = all(isinstance(x, bool if key == "totals" else str) for x in inner)
            if not is_sound or not isinstance(value, KEYS[key].types):
                raise InputError(
                    f"{key} cannot be {value!r:.60}. Give it as in {key} = "
                    f"{as_toml(KEYS[key].example)}, and put single keys above the first [table]."
                )
        named = {x: name for x, name in options.get("columns", {}).items() if name != OPEN}
        Reading(options | {"columns": named})  # a flag may yet settle the others
    except InputError as error:
        raise InputError(f"{name}{error}") from None
    return options


def as_toml(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{as_key(key)} = {as_toml(x)}' for key, x in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    text = re.sub(r'["\\]', r"\\\g<0>", str(value))
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda x: f"\\u{ord(x[0]):04x}", text) + '"'


def as_key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z_]+", text) else as_toml(text)


def _merged(options: ReadOptions) -> dict[str, Any]:
    """The options over the keys of their ``reading``."""
    for name in options.keys() - {"reading", *KEYS}:
        raise TypeError(f"There is no option {name!r}. {suggest(name, ['reading', *KEYS])}")
    reading = options.get("reading")
    saved, given = _tidied({} if reading is None else options_of(reading)), _tidied(options)
    for field in given["columns"]:  # what was saved is about another column
        if field in _SAME_COLUMN:
            saved["columns"].pop(_SAME_COLUMN[field], None)
        if given["columns"][field] == saved["columns"].get(field):
            continue
        for key in ("units", "totals"):
            saved[key].pop(field, None)
    if "all" in given["units"]:
        saved["units"] = {x: unit for x, unit in saved["units"].items() if x not in DURATIONS}
    for key in ("where", "outcomes", "legs"):
        named = {str(name).casefold() for name in given[key]}
        saved[key] = {name: x for name, x in saved[key].items() if name.casefold() not in named}
    return saved | {key: saved[key] | x if isinstance(x, dict) else x for key, x in given.items()}


def _tidied(options: Mapping[str, Any]) -> dict[str, Any]:
    """With a dictionary for every table, and with no option that is None."""
    found = {key: options[key] for key in KEYS if options.get(key) is not None}
    for key in (key for key in KEYS if isinstance(KEYS[key].example, dict)):
        value, every = found.get(key, {}), {"units": "all", "legs": "*"}.get(key)
        value = {"": value} if isinstance(value, str) and every else value
        if not isinstance(value, Mapping):
            raise InputError(f"{key} must be a mapping, as in {KEYS[key].example}.")
        found[key] = {name or every or "": x for name, x in value.items()}
    if "handle_time" in found["totals"]:  # which a file may give in parts
        found["totals"] = dict.fromkeys(PARTS, found["totals"]["handle_time"]) | found["totals"]
    return found


def _filter(column: str, given: Any) -> Filter:
    def texts(values: Any) -> tuple[str, ...]:
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        return tuple(map(str, values if is_list else [values]))

    sides = given if isinstance(given, Mapping) else {"is": given}
    _check_among(f"where, {quoted(column)}", "test", sides, ("is", "not"))
    return Filter(texts(sides.get("is", "*")), texts(sides.get("not", ())))


def _check_among(where: str, what: str, given: Iterable[str], known: Iterable[str]) -> None:
    for word in (word for word in given if word not in known):
        hint = suggest(word, dict.fromkeys(known))
        raise InputError(f"{where}: there is no {what} {quoted(word)}. {hint}")


def _seconds(time: str | float | None, flag: str, least: float, most: float) -> float | None:
    if time is None:
        return None
    if isinstance(time, str) and is_bare(time):  # 60 may well mean minutes
        bare = time.strip()
        raise InputError(f'{flag} needs a unit, as in "{bare} s" or "{bare} min".')
    try:
        seconds = parse_quantity(time, "time", "s")
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
    if not least <= seconds <= most:
        span = "from a minute to a year" if least > 1 else "more than 0 and at most a day"
        raise InputError(f"{flag} is {seconds:g} seconds. Give {span}, with its unit.")
    return seconds


def _time_zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone: there is no time zone {name!r:.60}. Give a name such as Europe/Berlin."
        ) from None
