"""What all readers of call data share: their options, their sources, and the account of rows."""

import io
import json
import os
import zoneinfo
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict

import pandas as pd
import xarray as xr

from qbdjax.errors import InputError, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import quoted
from qbdjax.tables.text import read_bytes
from qbdjax.tables.units import is_bare, parse_quantity

Data: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, Any] | pd.DataFrame | xr.Dataset

_ATTRIBUTES = {"sources": "", "rows_read": 0, "dropped_rows": "{}", "reading_notes": "[]"}


class ReadOptions(TypedDict, total=False):
    """What a file may leave open. Each is the flag of the same name; None is the default."""

    columns: Mapping[str, str] | None
    units: Mapping[str, str] | str | None
    outcomes: Mapping[str, str] | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    queue: str | Iterable[str] | None
    interval: str | float | None
    timezone: str | None


class Reading:
    """One reading of some files: the checked options, and what became of each row."""

    def __init__(self, options: ReadOptions) -> None:
        for name in options:
            if name not in ReadOptions.__annotations__:
                known = ReadOptions.__annotations__
                raise TypeError(f"There is no option {name!r}. {suggest(name, known)}")
        units, queue = options.get("units") or {}, options.get("queue")
        self.columns = dict(options.get("columns") or {})
        self.units = {"": units} if isinstance(units, str) else dict(units)  # "" is every duration
        self.outcomes = dict(options.get("outcomes") or {})
        self.day_first = options.get("day_first")
        self.decimal = options.get("decimal")
        self.encoding = options.get("encoding")
        self.sheet = options.get("sheet")
        self.interval = _length(options.get("interval"))
        self.timezone = _zone(options.get("timezone"))
        queues = [queue] if isinstance(queue, str | int) else queue or ()
        self.queues = {str(name).strip().casefold(): str(name) for name in queues}
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It must be '.' or ','.")

        self.sources: list[str] = []
        self.rows_read = 0
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.queues_seen: dict[str, str] = {}

    @property
    def label(self) -> str:
        """The files, for a message."""
        more = len(self.sources) - 3
        return ", ".join(self.sources[:3]) + (f" and {more} more" if more > 0 else "")

    def contents(self, data: Data) -> Iterator[tuple[str, bytes]]:
        """The name and the unpacked content of each source, one at a time."""
        if isinstance(data, xr.Dataset):
            data = data.to_dataframe()
        elif isinstance(data, Mapping):
            try:
                data = pd.DataFrame(dict(data))
            except ValueError as error:
                raise InputError(f"The table needs lists of one length ({error}).") from None
        if isinstance(data, pd.DataFrame):
            self.sources.append("the table")
            stream = io.BytesIO()
            has_index = isinstance(data.index, pd.DatetimeIndex) or any(data.index.names)
            data.to_csv(stream, index=has_index, encoding="utf-8-sig")
            yield "the table", stream.getvalue()
            return
        paths: list[Any] = [data] if isinstance(data, str | os.PathLike) else list(data)
        if not paths:
            raise InputError("No file is given. Name at least one.")
        for path in paths:
            self.sources.append(os.fspath(path))
            yield self.sources[-1], read_bytes(path)

    def drop(self, count: Any, reason: str) -> None:
        if count:
            self.dropped[reason] += int(count)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def wants_queue(self, name: str) -> bool:
        """Whether rows of this queue are to be read. It is remembered for `check_queues`."""
        self.queues_seen.setdefault(name.casefold(), name)
        return not self.queues or name.casefold() in self.queues

    def check_queues(self, *, complete: bool) -> None:
        """Raise if queues would be mixed unasked or, once ``complete``, if one is not there."""
        seen = sorted(self.queues_seen.values())
        listed = ", ".join(map(quoted, seen[:12])) + (", ..." if len(seen) > 12 else "")
        if not self.queues and len(seen) > 1:
            raise InputError(
                f"{self.label}: there are several queues ({listed}). Choose one with --queue. In "
                "a call log, repeat --queue to pool queues that share their agents."
            )
        absent = [name for key, name in self.queues.items() if key not in self.queues_seen]
        if complete and absent:
            remedy = f"Give --queue one of {listed}." if seen else "Leave out --queue."
            raise InputError(f"{self.label}: there is no queue {quoted(absent[0])}. {remedy}")

    def require_rows(self, count: int, what: str) -> None:
        if not count:
            reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in self.dropped.items())
            dropped = f" (rows dropped, {reasons})" if reasons else ""
            raise InputError(f"{self.label}: there are no {what}{dropped}. Check the export.")

    def attributes(self) -> dict[str, Any]:
        return {
            "sources": ", ".join(Path(source).name for source in self.sources),
            "rows_read": self.rows_read,
            "dropped_rows": json.dumps(dict(self.dropped.most_common())),
            "reading_notes": json.dumps(self.notes),
        }

    def carry_on(self, earlier: xr.Dataset) -> None:
        """Take over the account of the reading that gave ``earlier``."""
        account = reading_attributes(earlier)
        self.sources = [account["sources"] or "the dataset"]
        self.rows_read = int(account["rows_read"])
        self.dropped = Counter(json.loads(account["dropped_rows"]))
        self.notes = json.loads(account["reading_notes"])


def reading_attributes(data: xr.Dataset) -> dict[str, Any]:
    """The attributes that say what was read and what was dropped, for a result to keep."""
    return {name: data.attrs.get(name, default) for name, default in _ATTRIBUTES.items()}


def _length(interval: str | float | None) -> float | None:
    if interval is None:
        return None
    if isinstance(interval, str) and is_bare(interval):  # 60 may well mean minutes
        raise InputError(f'--interval needs a unit, as in "{interval.strip()} min".')
    try:
        seconds = parse_quantity(interval, "time", "s")
    except InputError as error:
        raise InputError(f"--interval: {error}") from None
    if not 60 <= seconds <= 366 * 86400:
        raise InputError(
            f"--interval is {seconds:g} seconds. Give from a minute to a year, with its unit, as "
            'in "30 min".'
        )
    return seconds


def _zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    if name is None:
        return None
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone: there is no time zone {quoted(name)}. Give a name such as Europe/Berlin."
        ) from None
