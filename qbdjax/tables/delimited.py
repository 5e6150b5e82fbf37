"""A CSV, TSV, Parquet or .xlsx file as a table of text cells: find the separator and the header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from typing import TextIO

import numpy as np
import pandas as pd

from qbdjax.errors import InputError, import_extra, suggest
from qbdjax.files import PathLike
from qbdjax.tables.columns import FILE, Column, all_clean, clean, listed, quoted
from qbdjax.tables.heading import Knows, Row, find_header, merit, width_of
from qbdjax.tables.text import find_encoding, open_text
from qbdjax.tables.unpacking import PARQUET, ZIP, read_bytes, within_memory
from qbdjax.tables.workbooks import read_sheets

_HEAD = 100  # lines in which the header is sought
_CHUNK, _REGULAR_CHUNK = 2_000, 50_000  # rows
_FOOTER = 20  # lines
_MARKUP = re.compile(r'\s*(?:(<(?:[?!]|html|table|meta))|\[?\s*\{\s*")', re.I)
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
    encoding: str = ""
    sheet: str = ""  # if the workbook has several

    def __len__(self) -> int:
        return len(self.short)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def lines(self) -> np.ndarray:
        return self.columns[0].lines

    @property
    def files(self) -> np.ndarray:
        """The number of each row's file."""
        return self.lines // FILE

    def take(self, rows: np.ndarray) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, short=self.short[rows])


Cells = tuple[np.ndarray, np.ndarray]  # a number for each row, and the text of each number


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
        sheets = read_sheets(data, source, sheet)
        name = _choose_sheet(sheets, source, knows, sheet)
        table = _assemble(enumerate(sheets[name] or [], 1), source, "", knows)
        return replace(table, sheet=name * (len(sheets) > 1))
    if data.startswith(PARQUET):
        data = _from_parquet(data, source)
    encoding = find_encoding(data, source, encoding)
    head = list(islice(open_text(data, encoding), _HEAD))
    if markup := _MARKUP.match("".join(head)):
        raise InputError(
            f"{source} is {'a web page or XML' if markup[1] else 'JSON'}, and no table. Save it as "
            "CSV or .xlsx, as with a spreadsheet program."
        )
    marks = [mark for mark in _SEPARATORS if any(mark in line for line in head)] or _SEPARATORS
    separator = marks[0]
    if len(marks) > 1:
        separator = max(marks, key=lambda mark: merit(_split_each(head, mark), knows))
    rows = _split(open_text(data, encoding), separator, source)
    table = _assemble(rows, source, separator, knows, open_text(data, encoding))
    return replace(table, encoding=encoding)


def as_csv(frame: pd.DataFrame) -> bytes:
    has_index = isinstance(frame.index, pd.DatetimeIndex) or any(frame.index.names)
    return frame.to_csv(index=has_index).encode("utf-8-sig")


def joined(tables: dict[int, Table], files: Sequence[str]) -> Table:
    """Tables with one header as one. Each stands under the number of its file among ``files``."""
    first, *others = parts = list(tables.values())
    source = first.source + f" and {len(others)} more" * bool(others)
    lines = np.concatenate([FILE * n + table.lines for n, table in tables.items()])
    columns = []
    for column in zip(*(table.columns for table in parts), strict=True):
        codes, texts = _merged([(part.codes, np.array(part.texts, object)) for part in column])
        columns.append(Column(source, column[0].name, texts.tolist(), codes, lines, files))
    return replace(
        first,
        source=source,
        columns=columns,
        titles=[(FILE * n + line, x) for n, table in tables.items() for line, x in table.titles],
        short=np.concatenate([table.short for table in parts]),
        empty_rows=sum(table.empty_rows for table in parts),
    )


def _merged(parts: list[Cells]) -> Cells:
    if len(parts) == 1:
        return parts[0]
    numbers, texts = pd.factorize(np.concatenate([texts for _, texts in parts]))
    starts = np.cumsum([0, *(len(texts) for _, texts in parts[:-1])])
    codes = np.concatenate([part[0] + start for part, start in zip(parts, starts, strict=True)])
    return numbers.astype(np.int32)[codes], texts


def _from_parquet(data: bytes, source: str) -> bytes:
    arrow = import_extra("pyarrow", "parquet", f"Reading the Parquet file {source}")
    try:
        return as_csv(pd.read_parquet(io.BytesIO(data)))
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({error}). Copy it again.") from None


def _split_each(lines: list[str], separator: str) -> list[list[str]]:
    return [next(csv.reader([line[:50_000]], delimiter=separator), []) for line in lines]


def _split(lines: Iterable[str], separator: str, source: str, first: int = 1) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            # A stray quote would silently swallow the rows after it.
            if reader.line_num + first > line + 2 and _holds_rows(cells, separator):
                raise csv.Error
            yield line, cells
            line = reader.line_num + first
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
    sheets: dict[str, list[list[str]] | None], source: str, knows: Knows, wanted: str | None
) -> str:
    if wanted is not None:
        for name in sheets:
            if name.strip().casefold() == wanted.strip().casefold():
                return name
        raise InputError(f"{source} has no sheet {quoted(wanted)}. {suggest(wanted, sheets)}")
    known = {name: merit(x[:_HEAD], knows)[0] for name, x in sheets.items() if x and any(x)}
    best = [name for name, count in known.items() if count == max(known.values())]
    hidden = [name for name, rows in sheets.items() if rows is None]
    if hidden and not any(known.values()):
        raise InputError(
            f"{source} has no known header on {listed(best) or 'a sheet that is shown'}, and it "
            f"hides {listed(hidden)}. Choose a sheet with --sheet."
        )
    if len(best) > 1 and known[best[0]]:
        raise InputError(
            f"{source} has several sheets with data: {listed(best)}. Choose one with --sheet."
        )
    return best[0] if best else next(iter(sheets))


def _assemble(
    rows: Iterator[Row], source: str, separator: str, knows: Knows, text: TextIO | None = None
) -> Table:
    """``text`` is the whole file that the ``rows`` come from, for a faster way through it."""
    head = list(islice(rows, _HEAD))
    if not any(width_of(cells) for _, cells in head):
        raise InputError(f"{source} is empty. Export it again.")
    top = find_header(head, knows)
    names = [clean(cell) for cell in head[top][1]]
    titles = [(line, [clean(cell) for cell in cells]) for line, cells in head[:top]]
    titles = [(line, cells) for line, cells in titles if any(cells)]
    body = _Body(source, names, separator)
    rest: Iterator[Row] = chain(head[top + 1 :], rows)
    if text and len(head) == _HEAD > top + 1:
        rest = body.add_regular(islice(text, head[top + 1][0] - 1, None), head[top + 1][0])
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
        self.parts: list[list[Cells]] = [[] for _ in names]
        self.lines = [np.zeros(0, np.int64)]
        self.short = [np.zeros(0, bool)]

    def add(self, chunk: list[Row]) -> None:
        full = len(self.names)
        rows = [cells if len(cells) == full else self._mend(line, cells) for line, cells in chunk]
        # The names go first, so that every column is there however short the rows are.
        columns = zip_longest(self.names, *rows, fillvalue="")
        self._keep([pd.factorize(np.array(cells[1:], dtype=object)) for cells in columns])
        self.lines.append(np.array([line for line, _ in chunk]))
        self.short.append(np.array([len(cells) < self.width for cells in rows]))

    def add_regular(self, lines: Iterator[str], first: int) -> Iterator[Row]:
        """Let pandas split the lines while each is one whole row, and return the rows after."""
        while chunk := list(islice(lines, _REGULAR_CHUNK)):
            count = self._add_whole(chunk) or self._add_whole(chunk[:-_FOOTER])
            self.lines.append(first + np.arange(count))
            self.short.append(np.zeros(count, bool))
            first += count
            if count < len(chunk):
                return _split(chain(chunk[count:], lines), self.separator, self.source, first)
        return iter(())

    def _add_whole(self, lines: list[str]) -> int:
        text, mark = "".join(lines), self.separator
        if "\0" in text or not text.strip() or lines[-1].count('"') % 2:
            return 0
        try:
            cells = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=mark,
                header=None,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            ).to_numpy()
        except ValueError:
            return 0
        columns, marks = list(map(pd.factorize, cells.T)), text.count(mark)
        for codes, texts in columns if '"' in text else ():
            if mark in "".join(texts):
                marks -= np.array([each.count(mark) for each in texts])[codes].sum()
        # pandas refuses a row that is too long, so the separators show any that is too short.
        if cells.shape != (len(lines), len(self.names)) or marks != cells.size - len(lines):
            return 0
        self._keep(columns)
        return len(lines)

    def _keep(self, columns: list[Cells]) -> None:
        for parts, (codes, texts) in zip(self.parts, columns, strict=True):
            parts.append((codes.astype(np.int32), texts))
            if sum(len(texts) for _, texts in parts[1:]) > max(len(parts[0][1]), 100_000):
                parts[:] = [_merged(parts)]

    def finish(self) -> tuple[list[Column], np.ndarray]:
        lines, columns = np.concatenate(self.lines), []
        for name in self.names:
            codes, texts = _merged(self.parts.pop(0) or [(np.zeros(0, np.int32), np.zeros(0))])
            columns.append(Column(self.source, name, all_clean(texts.tolist()), codes, lines))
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
