"""The sheets of an .xlsx workbook as rows of text, spelt as a CSV file would spell them."""

import datetime as dt
import io
import re
import warnings
import zipfile
from typing import Any

from qbdjax.errors import InputError, import_extra
from qbdjax.tables.unpacking import check_archive

MOST_CELLS = 100_000_000  # with the empty ones between, which take no room in the file


UNSAVED = "formula with no stored value"  # how the text of such a cell begins
_NO_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)(?:</c>|<v ?/>|<v></v>|<v>0</v>)")


def read_sheets(data: bytes, source: str, wanted: str | None) -> dict[str, list[list[str]] | None]:
    """The rows of every sheet, by its name. A hidden one has None, unless it is ``wanted``."""
    openpyxl = import_extra("openpyxl", "excel", f"Reading the workbook {source}")
    try:
        check_archive(data, source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets: dict[str, Any] = {sheet.title: None for sheet in book.worksheets}
            for sheet in book.worksheets:
                is_wanted = sheet.title.strip().casefold() == (wanted or "").strip().casefold()
                if is_wanted or sheet.sheet_state == "visible":
                    sheets[sheet.title] = _rows(sheet, source)
            if _may_be_uncalculated(data):
                for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True).worksheets:
                    if sheets[sheet.title]:
                        _mark_formulas(sheet, sheets[sheet.title])
            return sheets
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"{source} does not read as a workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _may_be_uncalculated(data: bytes) -> bool:
    """A library that writes formulas stores nothing or 0, and may ask for them to be worked out."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(x) for x in archive.namelist() if re.search("book.xml$|sheets/", x)]
    found = {match for part in parts for match in _NO_VALUE.findall(part)}
    is_due = any(b'fullCalcOnLoad="1"' in part for part in parts)
    return any(is_due or b">0<" not in match for match in found)


def _mark_formulas(sheet: Any, rows: list[list[str]]) -> None:
    """Where no formula has a value but 0, none was worked out."""
    sheet.reset_dimensions()
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    if all(re.fullmatch("[0:.%]*", rows[cell.row - 1][cell.column - 1]) for cell in cells):
        for cell in cells:
            rows[cell.row - 1][cell.column - 1] = f"{UNSAVED} in {cell.coordinate}"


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
