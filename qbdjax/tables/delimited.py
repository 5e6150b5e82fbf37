"""Any CSV, TSV or .xlsx file as a table of text cells: find the separator and the header."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd

from qbdjax.errors import InputError, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import Column, quoted
from qbdjax.tables.text import find_encoding, open_text
from qbdjax.tables.unpacking import ZIP, read_bytes, within_memory
from qbdjax.tables.workbooks import read_sheets

Row = tuple[int, list[str]]  # a line number and that line's cells
Knows = Callable[[str], bool]

_HEAD = 100  # lines in which the header is sought
_CHUNK = 2_000
_SEPARATORS = "\t;|,"  # on a tie the comma loses, because it may be a decimal mark
_FIGURE = re.compile(r"[-+:]?\d[\d .,:/T+-]*(?:%|Z|[AP]M)?", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u202a\u202c"))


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
    separator = max(_SEPARATORS, key=lambda mark: _merit(_split_each(head, mark), knows))
    return _assemble(_split(open_text(data, encoding), separator, source), source, separator, knows)


def clean(text: str) -> str:
    """A cell without padding, invisible marks, full-width forms or a spreadsheet's ="..." wrap."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).replace("\u2212", "-")
        text = " ".join(text.split())
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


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


def _width(cells: list[str]) -> int:
    return max((n for n, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _known(cells: list[str], knows: Knows) -> int:
    return sum(map(knows, set(map(clean, cells))))


def _merit(rows: list[list[str]], knows: Knows) -> tuple[int, int]:
    """How well ``rows`` pass for a table: known names in one row, then rows of equal width."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    known = max((_known(cells, knows) for cells in rows if len(cells) > 1), default=0)
    return known, max(widths.values(), default=0)


def _choose_sheet(
    sheets: dict[str, list[list[str]]], source: str, knows: Knows, wanted: str | None
) -> list[list[str]]:
    if wanted is not None:
        for name, rows in sheets.items():
            if name.strip().casefold() == wanted.strip().casefold():
                return rows
        raise InputError(f"{source} has no sheet {quoted(wanted)}. {suggest(wanted, sheets)}")
    known = {name: _merit(rows[:_HEAD], knows)[0] for name, rows in sheets.items() if any(rows)}
    best = [name for name, count in known.items() if count == max(known.values())]
    if len(best) > 1 and known[best[0]]:
        raise InputError(
            f"{source} has several sheets with data: {', '.join(map(quoted, best))}. "
            "Choose one with --sheet."
        )
    return sheets[best[0]] if best else []


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so no usual name for a column."""
    return _FIGURE.fullmatch(cell.strip()) is not None


def _find_header(head: list[Row], knows: Knows) -> int:
    known = [_known(cells, knows) for _, cells in head]
    widths = [_width(cells) for _, cells in head]
    usual = Counter(width for width in widths if width).most_common(1)[0][0]
    full = [n for n, width in enumerate(widths) if width >= usual]
    top = (
        known.index(max(known)) if max(known) > 1 else next((n for n in full if known[n]), full[0])
    )
    # A row of data may hold a known word, such as "answered". A name stands above a figure.
    rows = [cells for _, cells in head]
    if any(map(is_figure, rows[top])) and not _heads(rows[top], rows[top + 1 : top + 2]):
        above = [n for n in full if n < top and not any(map(is_figure, rows[n]))]
        return next((n for n in reversed(above) if _heads(rows[n], [rows[top]])), top)
    return top


def _heads(cells: list[str], below: list[list[str]]) -> bool:
    pairs = (pair for row in below for pair in zip(cells, row, strict=False))
    return any(
        sum(map(str.isalpha, name)) > 1 and not is_figure(name) and is_figure(cell)
        for name, cell in pairs
        if name.strip().lower() not in ("null", "none", "n/a", "nan")
    )


def _assemble(rows: Iterator[Row], source: str, separator: str, knows: Knows) -> Table:
    head = list(islice(rows, _HEAD))
    if not any(_width(cells) for _, cells in head):
        raise InputError(f"{source} is empty. Export it again.")
    top = _find_header(head, knows)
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
        self.width = _width(names)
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
