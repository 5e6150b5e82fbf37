"""A reading as it is applied to some files: their tables, and the account of each row."""

import json
import os
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from qbdjax.calldata.headers.matching import is_known
from qbdjax.calldata.options import Reading as Reading
from qbdjax.calldata.options import ReadOptions as ReadOptions
from qbdjax.errors import InputError
from qbdjax.files import PathLike
from qbdjax.tables.columns import listed, quoted
from qbdjax.tables.delimited import Table, as_csv, joined, parse_table
from qbdjax.tables.unpacking import read_bytes

Data: TypeAlias = PathLike | Iterable[PathLike] | Mapping[str, Any] | pd.DataFrame | xr.Dataset

_ATTRIBUTES = {
    "sources": "",
    "rows_read": 0,
    "columns_read": "[]",
    "dropped_rows": "{}",
    "reading_notes": "[]",
    "reading_totals": "{}",
}
_ALL_QUEUES = re.compile(r"\W+all\W+|\W*all (?:queues|skills|splits|csqs)\W*", re.I)
_BATCH = 200_000  # rows that are read as one table, which bounds the memory for their texts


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


class Reader(Reading):
    """Keeps the account of what became of each row and column, and of what was recognised."""

    def __init__(self, options: ReadOptions) -> None:
        super().__init__(options)
        self.sources: list[str] = []
        self.rows_read = 0
        self.taken: dict[tuple[str, str], str] = {}
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.sums: dict[str, bool] = {}  # whether each header was found to be a sum
        self.queues_seen: dict[str, str] = {}
        self.row_kinds: dict[str, set[str]] = {}  # the first table's directions or media, by header
        self.figures: dict[str, Any] = {}  # the totals
        # By key and field, as in a reading file. None where the files differ.
        self.recognised: dict[tuple[str, str], Any] = {}
        self.candidates: dict[str, str] = {}  # the headers that each open field could have
        self.has_table = False
        self.is_seen: dict[tuple[str, str], bool] = {}  # each header and value that filters name
        self.unfinished: Callable[[], None] | None = None  # adds the columns of a refused table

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
            yield "the table", as_csv(data)
            return
        paths: list[Any] = [data] if isinstance(data, str | os.PathLike) else list(data)
        if not paths:
            raise InputError("No file is given. Name at least one.")
        for path in paths:
            self.sources.append(os.fspath(path))
            yield self.sources[-1], read_bytes(path)

    def parse(self, content: bytes, source: str) -> Table:
        knows = partial(is_known, given=[*self.columns.values(), *self.where])
        table = parse_table(content, source, knows=knows, encoding=self.encoding, sheet=self.sheet)
        self.found("sheet", table.sheet)
        self.has_table = True
        if not table.encoding.startswith("utf"):
            self.found("encoding", table.encoding)
        return table

    def in_batches(self, tables: Iterable[Table]) -> Iterator[Table]:
        """Files with one header are one table, so that what one leaves open the others settle."""
        batch: dict[int, Table] = {}
        header = None
        for table in tables:
            if batch and header != (table.names, table.separator):
                yield joined({n: batch.pop(n) for n in list(batch)}, self.sources)
            header, batch[len(self.sources) - 1] = (table.names, table.separator), table
            if len(batch) > 3 and sum(map(len, batch.values())) > 2 * _BATCH:
                # Half of them stay, so that no last file is left to be read alone.
                yield joined(
                    {n: batch.pop(n) for n in list(batch)[: len(batch) // 2]}, self.sources
                )
        if batch:
            yield joined({n: batch.pop(n) for n in list(batch)}, self.sources)

    def found(self, key: str, value: Any, field: str = "") -> None:
        """Record something that was recognised, for a reading file to state."""
        if value not in (None, "") and self.recognised.setdefault((key, field), value) != value:
            self.recognised[key, field] = None

    def took(self, header: str, field: str, how: str = "") -> None:
        """Record what a column was taken for. One with no ``field`` is not used."""
        self.taken[header, field] = how or self.taken.get((header, field), "")

    def drop(self, count: Any, reason: str) -> None:
        if count:
            self.dropped[reason] += int(count)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    @property
    def pools_all(self) -> bool:
        return "all" in self.queues and "all" not in self.queues_seen

    def see_queues(self, names: Iterable[str]) -> None:
        """Learn of a table's queues, before any of its rows is kept."""
        has_pooled = self.pools_all and bool(self.queues_seen)
        self.queues_seen = {name.casefold(): name for name in names if name} | self.queues_seen
        if has_pooled and not self.pools_all:
            raise InputError(f"{self.label}: a queue is named 'all'. Choose it with --where.")

    def wants_queue(self, name: str) -> bool:
        """None is wanted of several that nobody chose from: `check_queues` will list them all."""
        if not self.queues:
            return len(self.queues_seen) < 2
        is_sum = len(self.queues_seen) > 1 and _ALL_QUEUES.fullmatch(name)
        return (self.pools_all and not is_sum) or name.casefold() in self.queues

    def check_queues(self) -> None:
        """Raise if queues would be mixed unasked, or if one is not there."""
        seen = listed(sorted(self.queues_seen.values()), 60)
        if not self.queues and len(self.queues_seen) > 1:
            raise InputError(
                f"{self.label}: there are several queues ({seen}). Choose one with --queue. To "
                "pool queues that share their agents, repeat --queue, or give --queue all."
            )
        for key in self.queues.keys() - {"all", *self.queues_seen}:
            name = quoted(self.queues[key])
            remedy = f"Give --queue one of {seen}." if seen else "Leave out --queue."
            raise InputError(f"{self.label}: there is no queue {name}. {remedy}")

    def require_rows(self, count: int, what: str) -> None:
        if not count:
            reasons = "; ".join(f"{reason}: {rows:,}" for reason, rows in self.dropped.items())
            dropped = f" (rows dropped, {reasons})" if reasons else ""
            remedy = "Check the export" + " and --where" * bool(self.where)
            raise InputError(f"{self.label}: there are no {what}{dropped}. {remedy}.")

    def attributes(self) -> dict[str, Any]:
        for name, value in (key for key, is_seen in self.is_seen.items() if not is_seen):
            self.note(f"--where names {quoted(value)}, which no row has in {quoted(name)}.")
        return {
            "sources": ", ".join(Path(source).name for source in self.sources),
            "rows_read": self.rows_read,
            "columns_read": json.dumps([[*key, how] for key, how in self.taken.items()]),
            "dropped_rows": json.dumps(dict(self.dropped.most_common())),
            "reading_notes": json.dumps(self.notes),
            "reading_totals": json.dumps(self.figures),
        }

    def carry_on(self, earlier: xr.Dataset) -> None:
        """Take over the account of the reading that gave ``earlier``."""
        account = reading_attributes(earlier)
        self.sources = [account["sources"] or "the dataset"]
        self.rows_read = int(account["rows_read"])
        self.taken = {(a, b): how for a, b, how in json.loads(account["columns_read"])}
        self.dropped = Counter(json.loads(account["dropped_rows"]))
        self.notes = json.loads(account["reading_notes"])
        self.figures = json.loads(account["reading_totals"])
        if self.where and all(field != "where" for _, field in self.taken):
            raise InputError("where chooses among the rows of a file, and this dataset is read.")


def reading_attributes(data: xr.Dataset) -> dict[str, Any]:
    """The attributes that say what was read and what was dropped, for a result to keep."""
    return {name: data.attrs.get(name, default) for name, default in _ATTRIBUTES.items()}
