"""Any CSV, TSV or .xlsx file as a table of text cells: find the separator and the header."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from qbdjax.errors import InputError, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import Column, clean, quoted
from qbdjax.tables.heading import Knows, Row, find_header, merit, width_of
from qbdjax.tables.text import find_encoding, open_text
from qbdjax.tables.unpacking import ZIP, read_bytes, within_memory
from qbdjax.tables.workbooks import read_sheets

_HEAD = 100  # lines in which the header is sought
_CHUNK = 2_000
_SEPARATORS = "\t;|,"  # on a tie the comma loses, because it may be a decimal mark


@dataclass(frozen=True)
class Table:
    """The rows under a header. Empty rows are only counted."""

    source: str
    columns: list[Column]
    titles: list[Row]  # what stands above the header
    separator: str  # empty for a workbook
    short: np.ndarray  # rows of a text file that end before the header does
    empty_rows: int

    def __len__(self) -> int:
        return len(self.short)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def lines(self) -> np.ndarray:
        return self.columns[0].lines

    def take(self, rows: np.ndarray) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, short=self.short[rows])


def read_table(
    path: PathLike,
    *,
    knows: Knows = lambda name: False,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table. Its header is the row with most cells that ``knows`` takes for a name.

    Failing that, it is the first row as wide as the rest. Cells come trimmed; `qbdjax.tables.cells`
    turns a column into numbers.
    """
    with within_memory(lambda: str(path)):
        data = read_bytes(path)
        return parse_table(data, str(path), knows=knows, encoding=encoding, sheet=sheet)


def parse_table(
    data: bytes, source: str, *, knows: Knows, encoding: str | None, sheet: str | None
) -> Table:
    """`read_table` of a file's unpacked content."""
    if data.startswith(ZIP):
        cells = _choose_sheet(read_sheets(data, source), source, knows, sheet)
        return _assemble(enumerate(cells, 1), source, "", knows)
    encoding = find_encoding(data, source, encoding)
    head = list(islice(open_text(data, encoding), _HEAD))
    separator = max(_SEPARATORS, key=lambda mark: merit(_split_each(head, mark), knows))
    return _assemble(_split(open_text(data, encoding), separator, source), source, separator, knows)


def _split_each(lines: list[str], separator: str) -> list[list[str]]:
    return [next(csv.reader([line[:50_000]], delimiter=separator), []) for line in lines]


def _split(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A stray quote would silently swallow the rows after it.
            if reader.line_num > line + 1 and _holds_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quotation mark is never closed, or this is not a table. "
            "Mend that line, or save the file as CSV."
        ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    inner = [line for cell in cells for line in cell.splitlines()[1:]]
    rows = sum(bool(re.search(rf"\d{re.escape(separator)}", line)) for line in inner)
    return rows > len(inner) / 2


def _choose_sheet(
    sheets: dict[str, list[list[str]]], source: str, knows: Knows, wanted: str | None
) -> list[list[str]]:
    if wanted is not None:
        for name, rows in sheets.items():
            if name.strip().casefold() == wanted.strip().casefold():
                return rows
        raise InputError(f"{source} has no sheet {quoted(wanted)}. {suggest(wanted, sheets)}")
    known = {name: merit(rows[:_HEAD], knows)[0] for name, rows in sheets.items() if any(rows)}
    best = [name for name, count in known.items() if count == max(known.values())]
    if len(best) > 1 and known[best[0]]:
        raise InputError(
            f"{source} has several sheets with data: {', '.join(map(quoted, best))}. "
            "Choose one with --sheet."
        )
    return sheets[best[0]] if best else []


def _assemble(rows: Iterator[Row], source: str, separator: str, knows: Knows) -> Table:
    head = list(islice(rows, _HEAD))
    if not any(width_of(cells) for _, cells in head):
        raise InputError(f"{source} is empty. Export it again.")
    top = find_header(head, knows)
    names = [clean(cell) for cell in head[top][1]]
    titles = [(line, [clean(cell) for cell in cells]) for line, cells in head[:top]]
    titles = [(line, cells) for line, cells in titles if any(cells)]
    body = _Body(source, names, separator)
    rest = chain(head[top + 1 :], rows)
    while chunk := list(islice(rest, _CHUNK)):
        body.add(chunk)
    columns, short = body.finish()
    table = Table(source, columns, titles, separator, short, 0)
    filled = np.any([column.map(bool, bool) for column in columns], axis=0)
    table = replace(table, empty_rows=int((~filled).sum()) + top - len(titles))
    return table if filled.all() else table.take(filled)


class _Body:
    """Collects rows a chunk at a time, and keeps only a small integer for each cell."""

    def __init__(self, source: str, names: list[str], separator: str) -> None:
        self.source, self.names, self.separator = source, names, separator
        self.width = width_of(names)
        self.seen: list[dict[str, int]] = [{} for _ in names]
        self.codes: list[list[np.ndarray]] = [[np.zeros(0, np.int32)] for _ in names]
        self.lines = [np.zeros(0, np.int32)]
        self.short = [np.zeros(0, bool)]

    def add(self, chunk: list[Row]) -> None:
        full = len(self.names)
        rows = [cells if len(cells) == full else self._mend(line, cells) for line, cells in chunk]
        self.lines.append(np.array([line for line, _ in chunk], np.int32))
        self.short.append(np.array([len(cells) < self.width for cells in rows]))
        # The names go first, so that every column is there however short the rows are.
        columns = zip_longest(self.names, *rows, fillvalue="")
        for seen, codes, cells in zip(self.seen, self.codes, columns, strict=True):
            local, texts = pd.factorize(np.array(cells[1:], dtype=object))
            known = [seen.setdefault(text, len(seen)) for text in texts.tolist()]
            codes.append(np.array(known, np.int32)[local])

    def finish(self) -> tuple[list[Column], np.ndarray]:
        lines = np.concatenate(self.lines)
        columns = [
            Column(self.source, name, list(map(clean, seen)), np.concatenate(codes), lines)
            for name, seen, codes in zip(self.names, self.seen, self.codes, strict=True)
        ]
        return columns, np.concatenate(self.short) & bool(self.separator)

    def _mend(self, line: int, cells: list[str]) -> list[str]:
        if len(cells) < self.width:
            # Some writers put spaces for a tab now and then.
            spaced = " ".join(cells).split() if self.separator == "\t" else []
            is_row = len(spaced) == self.width and len(cells) > self.width / 2 and all(cells)
            return spaced if is_row else cells
        extra = "".join(cells[len(self.names) :]).strip()
        if extra and self.separator and any(character.isdigit() for character in extra):
            raise InputError(
                f"{self.source}, line {line}: {len(cells)} cells stand under {self.width} column "
                f"names. Put quotes round cells that contain {self.separator!r}, or name every "
                "column."
            )
        return cells[: len(self.names)]
