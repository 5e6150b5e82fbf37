"""Which of a file's first rows names the columns."""

import re
from collections import Counter
from collections.abc import Callable

from qbdjax.tables.columns import clean

Row = tuple[int, list[str]]  # a line number and that line's cells
Knows = Callable[[str], bool]

_FIGURE = re.compile(r"[-+:]?\d[\d .,:/T+-]*(?:%|Z|[AP]M)?", re.I)


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, and so no usual name for a column."""
    return _FIGURE.fullmatch(cell.strip()) is not None


def find_header(head: list[Row], knows: Knows) -> int:
    known = [_known(cells, knows) for _, cells in head]
    widths = [width_of(cells) for _, cells in head]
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


def width_of(cells: list[str]) -> int:
    return max((n for n, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _known(cells: list[str], knows: Knows) -> int:
    return sum(knows(clean(cell)) for cell in set(cells) if not is_figure(cell))


def merit(rows: list[list[str]], knows: Knows) -> tuple[int, int]:
    """How well ``rows`` pass for a table: known names in one row, then rows of equal width."""
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    known = max((_known(cells, knows) for cells in rows if len(cells) > 1), default=0)
    return known, max(widths.values(), default=0)
