"""The kinds of shift that people can work, from a shifts file. Times are in whole seconds."""

import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from qbdjax.config.files import Source, plain
from qbdjax.config.section import Section
from qbdjax.core.parameters import MAX_AGENTS, NON_NEGATIVE, POSITIVE, Domain, Parameter
from qbdjax.errors import InputError
from qbdjax.files import user_path
from qbdjax.tables.moments import split_moment
from qbdjax.tables.text import read_toml
from qbdjax.tables.units import is_bare

HOUR, DAY = 3600, 86400
_COST = Parameter(
    "cost", "number", Domain("from 0.001 to 1,000,000,000", lambda x: (x >= 1e-3) & (x <= 1e9))
)


class Break(NamedTuple):
    length: int
    earliest: int  # of its start, after that of the shift
    latest: int


class ShiftKind(NamedTuple):
    name: str
    length: int  # with its breaks
    starts: list[int] | None  # times of day; None for any interval
    breaks: list[Break]
    cost: float
    most: float  # people who start it on one day
    section: Section  # where it is written, for errors


class Shifts(NamedTuple):
    kinds: list[ShiftKind]
    top: Section


def read_shifts(source: Source) -> Shifts:
    """From a TOML file, or a mapping of the same form."""
    if isinstance(source, Mapping):
        top = Section(plain(source), "shifts", time_unit="s")
    elif isinstance(source, str | os.PathLike):
        top = Section(plain(read_toml(user_path(source))), str(source), time_unit="s")
    else:
        raise InputError(f"The shifts are a path or a mapping, not a {type(source).__name__}.")
    if not top.table.get("shift") and not {"shifts", "Shift"} & set(top.table):
        raise InputError(f"{top.source} has no shifts. Put [[shift]] above the keys of each.")
    top.allow(["shift"])
    kinds = [_kind(section) for section in _tables(top, "shift", "tables headed [[shift]]")]
    for number, kind in enumerate(kinds):
        if kind.name in (other.name for other in kinds[:number]):
            raise kind.section.error("name", f"two shifts are named {kind.name!r}. Rename one.")
    return Shifts(kinds, top)


def span_text(seconds: float) -> str:
    return (
        f"{seconds / HOUR:g} h" if seconds > HOUR and not seconds % 900 else f"{seconds / 60:g} min"
    )


def clock_text(seconds: int) -> str:
    hours, rest = divmod(seconds % DAY, HOUR)
    return f"{hours:02}:{rest // 60:02}:{rest % 60:02}".removesuffix(":00")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _tables(owner: Section, key: str, form: str) -> list[Section]:
    tables = _listed(owner.get(key, []))
    if not all(isinstance(table, Mapping) for table in tables):
        raise owner.error(key, f"it must be {form}.")
    path = f"{owner.path}.{key}".lstrip(".")
    return [Section(each, owner.source, f"{path}.{n}", "s") for n, each in enumerate(tables, 1)]


def _kind(section: Section) -> ShiftKind:
    section.allow(["name", "length", "starts", "breaks", "cost", "most"])
    name = section.get("name")
    if type(name) not in (str, int) or not str(name).strip():
        raise section.error("name", f'it must be a text such as "early", not {name!r}.')
    length = _span(section, "length", section.get("length"))
    if length > DAY:
        raise section.error("length", f"a shift lasts at most 24 h, not {span_text(length)}.")
    form = 'a list such as [{ length = "30 min", after = ["3 h", "4 h"] }]'
    return ShiftKind(
        name=str(name),
        length=length,
        starts=_starts(section) if "starts" in section else None,
        breaks=[_break(each, length) for each in _tables(section, "breaks", form)],
        cost=section.quantity("cost", _COST, length / HOUR),
        most=section.whole("most", 0, 10 * MAX_AGENTS) if "most" in section else math.inf,
        section=section,
    )


def _span(section: Section, key: str, value: object, domain: Domain = POSITIVE) -> int:
    if is_bare(value) and (domain is POSITIVE or float(str(value))):
        raise section.error(key, f'{value} needs a unit. Write "{value} h" or "{value} min".')
    seconds = section.convert(key, value, Parameter(key, "time", domain))
    return max(round(seconds), int(domain is POSITIVE))


def _break(section: Section, shift_length: int) -> Break:
    section.allow(["length", "after"])
    length = _span(section, "length", section.get("length"))
    window = [_span(section, "after", x, NON_NEGATIVE) for x in _listed(section.get("after"))]
    if len(window) not in (1, 2) or window[0] > window[-1]:
        raise section.error(
            "after", 'give the earliest start and then the latest, as in ["3 h", "4 h"].'
        )
    if window[-1] + length > shift_length:
        raise section.error(
            "after",
            f"a break of {span_text(length)} that starts after {span_text(window[-1])} ends "
            f"outside its shift of {span_text(shift_length)}. Start it earlier.",
        )
    return Break(length, window[0], window[-1])


def _starts(section: Section) -> list[int]:
    given = section.get("starts")
    if not isinstance(given, Mapping):
        if given == []:
            raise section.error("starts", "the list is empty. Give a time, or leave the key out.")
        return sorted({_time_of_day(section, "starts", each) for each in _listed(given)})
    span = section.section("starts")
    span.allow(["from", "to", "every"])
    first, last = (_time_of_day(span, key, span.get(key)) for key in ("from", "to"))
    step = _span(span, "every", span.get("every"))
    # The range may run past midnight, and "00:00" to "24:00" is the whole day.
    last += DAY * (last < first)
    return sorted({time % DAY for time in range(first, last + 1, step)})


def _time_of_day(section: Section, key: str, value: object) -> int:
    date, seconds, rest = split_moment(str(value).strip())
    if not isinstance(value, str) or date or rest or not seconds <= DAY:
        raise section.error(key, f'{value!r} is not a time of day. Write it as "08:30".')
    return round(seconds) if key == "to" else round(seconds) % DAY
