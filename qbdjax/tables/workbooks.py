"""The sheets of an .xlsx workbook as rows of text, spelt as a CSV file would spell them."""

import datetime as dt
import io
import re
import warnings
from typing import Any

from qbdjax.errors import InputError, import_extra
from qbdjax.tables.unpacking import check_archive

MOST_CELLS = 100_000_000  # with the empty ones between, which take no room in the file


def read_sheets(data: bytes, source: str) -> dict[str, list[list[str]]]:
    """The rows of every visible sheet, by the sheet's name."""
    openpyxl = import_extra("openpyxl", "excel", f"Reading the workbook {source}")
    try:
        check_archive(data, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return {sheet.title: _rows(sheet, source) for sheet in sheets}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{source} does not read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _rows(sheet: Any, source: str) -> list[list[str]]:
    sheet.reset_dimensions()  # report writers often state a wrong size
    rows, count = [], 0
    for row in sheet.iter_rows():
        if (count := count + len(row) + 1) > MOST_CELLS:
            raise InputError(
                f"{source} is too large: a sheet is over the limit of {MOST_CELLS:,} cells. Delete "
                "the rows and columns that hold no data, or save it as CSV."
            )
        rows.append([_text(cell) for cell in row])
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        seconds = value.total_seconds()
        minutes, rest = divmod(abs(seconds), 60)
        return f"{'-' * (seconds < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:06.3f}"
    if isinstance(value, int | float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{100 * value:.15g}%"
    if isinstance(value, float):
        # A stored 1.234 must not pass for a thousand and more, written the European way.
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value).removesuffix(".0"))
    return str(value)
