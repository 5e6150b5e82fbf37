"""A table of call data whose columns are known by field, with only the rows that hold data."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from qbdjax.calldata.headers.matching import find_fields, is_known, listed
from qbdjax.calldata.headers.spellings import Layout
from qbdjax.calldata.reading import Reading
from qbdjax.calldata.refusals import absent_from, lacking
from qbdjax.errors import InputError, suggest
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column
from qbdjax.tables.delimited import Table, parse_table

_TOTAL = re.compile(
    r"\W*(?:(?:grand|sub|daily|day|report|queue)\W?)?"
    r"(?:totals?|totale|totaal|summary|sum|summe|gesamt\w*|average|avg|overall|"
    r"totaux|totales|totali|suma|somme|razem|итого|всего|合计|合計|总计|합계)"
    r"(?:\W*| (?:for|of) .*|\W+\d.*)|.*\d.* totals?\W*",
    re.I,
)


def parse(content: bytes, source: str, reading: Reading) -> Table:
    knows = partial(is_known, given=reading.columns)
    return parse_table(content, source, knows=knows, encoding=reading.encoding, sheet=reading.sheet)


class Records:
    """The rows of one file. Every row that goes is counted in the `Reading`."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        reading: Reading,
        suits: Callable[[str, int], bool] = lambda field, number: True,
    ) -> None:
        self.table, self.reading, self.source = table, reading, table.source
        self.fields = find_fields(table.names, layout, reading.columns, table.source, suits)
        self.headers = table.names  # as in the file, however the table is reshaped
        self.used: dict[tuple[int, str], str] = {}
        self.unused: dict[int, str] = {}  # why, where that is not plain
        for field in reading.units:
            if field and field not in layout:
                raise InputError(f"--unit: there is no field {field!r}. {suggest(field, layout)}")
        reading.rows_read += len(table) + table.empty_rows + len(table.titles)
        reading.drop(len(table.titles), "title")
        reading.drop(table.empty_rows, "empty row")

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, field: str) -> bool:
        return field in self.fields

    def column(self, field: str) -> Column:
        first, *others = (self.table.columns[number] for number in self.fields[field])
        if others:
            names = listed([column.name for column in (first, *others)])
            raise InputError(
                f"{self.source}: {field} could be any of the columns {names}. Choose one with "
                f"--column {field}=NAME, and if they have the same name, rename the others."
            )
        return first

    def require(self, kind: str, *needs: tuple[str, ...]) -> None:
        """Raise unless one field of each need is there. The first of each is the usual one."""
        if absent := absent_from(self.fields, needs):
            raise lacking(self.table, self.headers, self.fields, kind, absent)

    def took(self, field: str, how: str = "") -> None:
        """Record that the field's column was used, and in what unit or way."""
        self.used[self.fields[field][0], field] = how

    def close(self) -> None:
        """Hand the account of the columns to the reading, in their order."""
        for number, name in enumerate(self.table.names):
            uses = {field: how for (n, field), how in self.used.items() if n == number}
            if uses or name:
                for field, how in (uses or {"": self.unused.get(number, "")}).items():
                    self.reading.took(name or f"(column {number + 1})", field, how)

    def drop(self, rows: np.ndarray, reason: str) -> None:
        if rows.any():
            self.reading.drop(rows.sum(), reason)
            self.table = self.table.take(~rows)

    def keep_data(self, when: str, *values: str) -> None:
        """Drop all but the chosen queue's data. ``when`` and ``values`` name the telling fields."""
        when = next(field for field in (when, "date", *values) if field in self)
        self.table = self.table.take(np.arange(len(self)))  # forgets the cells of empty rows
        name = self.column(when).name
        self.drop(self.column(when).map(name.__eq__, bool) & bool(name), "repeated header")
        labels = [self.column(field) for field in {when, "date", "queue"} if field in self]
        totals = [_matches(column, _TOTAL) for column in (self.table.columns[0], *labels)]
        self.drop(np.any(totals, axis=0), "totals")

        blank = [self.column(field).map(_is_empty, bool) for field in values if field in self]
        times = self.column(when)
        has_time = times.map(lambda text: any(map(str.isdigit, text)), bool)
        is_remark = np.all(blank, axis=0)
        # An interval with nothing in it is spelt like the others. A remark has more words.
        usual = max(map(_words, times.take(~is_remark & has_time).texts[:50]), default=0)
        is_prose = times.take(is_remark).map(lambda text: _words(text) > usual, bool)
        is_remark[is_remark] = is_prose | ~has_time[is_remark]
        self.drop(is_remark, "remark or footer")
        if when not in values:
            self.drop(~has_time[~is_remark], "no time")
        if len(self) > 1 and self.table.short[-1] and self.table.short.sum() == 1:
            self.drop(self.table.short, "last row cut short")
        self._keep_queue()

    def _keep_queue(self) -> None:
        if "queue" in self:
            names = self.column("queue").filled_down().take(np.arange(len(self)))
            self.drop(~names.map(self.reading.wants_queue, bool), "another queue")
            self.reading.check_queues(complete=False)
            self.took("queue")
        elif self.reading.queues:
            raise InputError(
                f"{self.source} has no column for the queue. Leave out --queue, or name the column "
                "with --column queue=NAME."
            )


def _matches(column: Column, pattern: re.Pattern[str]) -> np.ndarray:
    # Most cells start and end with a digit, and need no search.
    return column.map(lambda x: not (x[:1] + x[-1:]).isdigit() and bool(pattern.fullmatch(x)), bool)


def _is_empty(text: str) -> bool:
    return not text[:1].isdigit() and is_missing(text)


def _words(text: str) -> int:
    return len(re.findall(r"[^\W\d]{3,}", text))
