"""Small made-up files in the layouts of real phone systems."""

import json
from pathlib import Path

EXPORTS = Path(__file__).parent / "data" / "exports"


def export(name, header=None):
    """The text of one, with another first line if given."""
    text = (EXPORTS / name).read_text()
    return text if header is None else header + text[text.index("\n") :]


def table(**columns):
    """Half hours from 09:00, as CSV. A constant fills its column."""
    size = max(len(each) for each in columns.values() if isinstance(each, list))
    starts = [f"2026-05-{4 + n // 20:02} {9 + n % 20 // 2:02}:{n % 2 * 30:02}" for n in range(size)]
    cells = [each if isinstance(each, list) else [each] * size for each in columns.values()]
    rows = [["start", *columns], *zip(starts, *cells, strict=True)]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def notes(found):
    return " ".join(json.loads(found.reading_notes))
