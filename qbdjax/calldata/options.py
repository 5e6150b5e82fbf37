"""The options that settle what a file leaves open, and their checks."""

import zoneinfo
from collections.abc import Iterable, Mapping
from typing import TypedDict

from qbdjax.calldata.headers.spellings import PARTS
from qbdjax.errors import InputError, suggest
from qbdjax.tables.columns import quoted
from qbdjax.tables.units import is_bare, parse_quantity

SUMMABLE = ("handle_time", *PARTS, "asa")


class ReadOptions(TypedDict, total=False):
    """What a file may leave open. Each is the flag of the same name; None is the default."""

    columns: Mapping[str, str] | None
    units: Mapping[str, str] | str | None
    totals: Mapping[str, bool] | None
    handle_time: str | float | None
    outcomes: Mapping[str, str] | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    queue: str | Iterable[str] | None
    interval: str | float | None
    timezone: str | None


def interval_length(interval: str | float | None) -> float | None:
    if interval is None:
        return None
    if isinstance(interval, str) and is_bare(interval):  # 60 may well mean minutes
        raise InputError(f'--interval needs a unit, as in "{interval.strip()} min".')
    seconds = _seconds(interval, "--interval")
    if not 60 <= seconds <= 366 * 86400:
        raise InputError(
            f"--interval is {seconds:g} seconds. Give from a minute to a year, with its unit, as "
            'in "30 min".'
        )
    return seconds


def handle_seconds(handle_time: str | float | None) -> float | None:
    if handle_time is None:
        return None
    if isinstance(handle_time, str) and is_bare(handle_time):
        bare = handle_time.strip()
        raise InputError(f"--handle-time needs a unit, as in {bare}s or {bare}min.")
    seconds = _seconds(handle_time, "--handle-time")
    if not 0 < seconds <= 86400:
        raise InputError(
            f"--handle-time is {seconds:g} seconds. Give more than 0 and at most a day, as in 180s."
        )
    return seconds


def checked_totals(totals: Mapping[str, bool] | None) -> dict[str, bool]:
    if not isinstance(totals, Mapping | None):
        raise InputError('totals says of each field if it is a sum, as in {"talk_time": True}.')
    for field, is_total in (totals or {}).items():
        if field not in SUMMABLE:
            flag = "--total" if is_total else "--mean"
            raise InputError(f"{flag}: there is no duration {field!r}. {suggest(field, SUMMABLE)}")
        if is_total not in (True, False):
            raise InputError(f"totals: {field} is {is_total!r}. It must be True or False.")
    given = dict(totals or {})
    if "handle_time" in given:  # which a file may give in parts
        return dict.fromkeys(PARTS, given["handle_time"]) | given
    return given


def time_zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    if name is None:
        return None
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone: there is no time zone {quoted(name)}. Give a name such as Europe/Berlin."
        ) from None


def _seconds(time: str | float, flag: str) -> float:
    try:
        return parse_quantity(time, "time", "s")
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
