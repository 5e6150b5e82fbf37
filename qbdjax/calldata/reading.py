"""What all readers of call data share: their options, their sources, and the account of rows."""

import io
import json
import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from qbdjax.calldata.options import ReadOptions as ReadOptions
from qbdjax.calldata.options import checked_totals, handle_seconds, interval_length, time_zone
from qbdjax.errors import InputError, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import quoted
from qbdjax.tables.unpacking import read_bytes

Data: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, Any] | pd.DataFrame | xr.Dataset

_ATTRIBUTES = {
    "sources": "",
    "rows_read": 0,
    "columns_read": "[]",
    "dropped_rows": "{}",
    "reading_notes": "[]",
}


class Refusal(InputError):
    """An error with more for a command to show: ``flags`` to add, or the ``account`` so far.

    Each of the ``flags`` is one way to run the command again.
    """

    def __init__(
        self,
        reason: str,
        flags: Iterable[list[str]] = (),
        account: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(reason)
        self.flags, self.account = list(flags), dict(account or {})

    def __str__(self) -> str:
        return "\n  ".join([self.args[0], *map(shell_line, self.flags)])


def shell_line(words: Iterable[str]) -> str:
    """Words as one types them, in double quotes where every shell reads those alike."""

    def typed(word: str) -> str:
        key, value = (
            re.split(r"(?<==)", word, maxsplit=1) if re.match(r"\w+=", word) else ("", word)
        )
        if re.fullmatch(r"[\w./:%+-]*", value) and word:
            return word
        is_special = re.search(r'["$`!]|\\(?:\\|$)', value)
        return key + (shlex.quote(value) if is_special else f'"{value}"')

    return " ".join(map(typed, words))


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
        self.totals = checked_totals(options.get("totals"))
        self.handle_time = handle_seconds(options.get("handle_time"))
        self.outcomes = dict(options.get("outcomes") or {})
        self.day_first = options.get("day_first")
        self.decimal = options.get("decimal")
        self.encoding = options.get("encoding")
        self.sheet = options.get("sheet")
        self.interval = interval_length(options.get("interval"))
        self.timezone = time_zone(options.get("timezone"))
        queues = [queue] if isinstance(queue, str | int) else queue or ()
        self.queues = {str(name).strip().casefold(): str(name) for name in queues}
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}. It must be '.' or ','.")

        self.sources: list[str] = []
        self.rows_read = 0
        self.taken: dict[tuple[str, str], str] = {}
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.sums: dict[str, bool] = {}  # whether each header was found to be a sum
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

    def took(self, header: str, field: str, how: str = "") -> None:
        """Record what a column was taken for. One with no ``field`` is not used."""
        self.taken[header, field] = how or self.taken.get((header, field), "")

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
            "columns_read": json.dumps([[*key, how] for key, how in self.taken.items()]),
            "dropped_rows": json.dumps(dict(self.dropped.most_common())),
            "reading_notes": json.dumps(self.notes),
        }

    def carry_on(self, earlier: xr.Dataset) -> None:
        """Take over the account of the reading that gave ``earlier``."""
        account = reading_attributes(earlier)
        self.sources = [account["sources"] or "the dataset"]
        self.rows_read = int(account["rows_read"])
        self.taken = {(a, b): how for a, b, how in json.loads(account["columns_read"])}
        self.dropped = Counter(json.loads(account["dropped_rows"]))
        self.notes = json.loads(account["reading_notes"])


def reading_attributes(data: xr.Dataset) -> dict[str, Any]:
    """The attributes that say what was read and what was dropped, for a result to keep."""
    return {name: data.attrs.get(name, default) for name, default in _ATTRIBUTES.items()}
