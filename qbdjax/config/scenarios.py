"""A table of scenarios, one row to a point: a file, or columns given in the configuration."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qbdjax.config.keys import KEYS, NAMED_KEYS, OTHER_FORM, PATIENCE_KEYS, RULE, RULES, WHOLE_KEYS
from qbdjax.config.patience import law_labels
from qbdjax.config.section import Section, checked_quantity, plain_numbers
from qbdjax.errors import InputError, suggest
from qbdjax.tables.units import is_bare, parse_exact, unit_suffix

NAME = "scenario"
_NAME_HEADERS = (NAME, "name", "label", "id")
_COLUMNS = [NAME, *NAMED_KEYS, *(key for key in KEYS if not KEYS[key].vector)]
_REMARKS = re.compile(r"#.*|(note|remark|comment|description)s?")
_HEADER = re.compile(r"(?:model\.|solver\.)?(.*?) ?(?:[(\[](.*)[)\]])?")


@dataclass(frozen=True, eq=False)
class ScenarioTable:
    """A law or a rule is held as its number. An empty patience parameter is NaN."""

    columns: dict[str, np.ndarray]
    names: np.ndarray | None
    place: Callable[[int], str]  # where a row stands, for messages

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))


class _Cells(NamedTuple):
    """The cell of row n is ``values[codes[n]]``."""

    header: str
    values: list[Any]
    codes: np.ndarray


def read_scenarios(top: Section) -> ScenarioTable:
    design = top.section("design")
    in_file = isinstance(design.get("table"), str)
    table, place = _from_file(design) if in_file else _from_columns(design)
    where = design.get("table") if in_file else f"{top.source}: design.table"
    bare_unit = design.unit("time_unit", top.time_unit)
    columns: dict[str, np.ndarray] = {}
    for cells in table:
        key, unit = _split_header(cells.header)
        if _REMARKS.fullmatch(key):
            continue
        if key not in _COLUMNS:
            raise InputError(
                f"{where}: unknown column {cells.header!r}. {suggest(key, _COLUMNS)} To have a "
                "column ignored, start its name with #."
            )
        if same := {key, OTHER_FORM.get(key)} & columns.keys():
            raise InputError(
                f"{where}: {cells.header!r} repeats the column {same.pop()}. Keep one."
            )
        if key == NAME:
            values = np.array([str(value) for value in cells.values], dtype=object)
        elif key == "patience":
            values = _parse_each(cells, place, _finder(law_labels(top), "[[patience]] table"))
        elif key == RULE:
            values = _parse_each(cells, place, _finder(list(RULES), "rule"))
        else:
            values = _numbers(cells, place, key, unit or bare_unit, top.time_unit)
        columns[key] = values[cells.codes]
    names = columns.pop(NAME, None)
    if not columns or not len(table[0].codes):
        raise InputError(
            f"{where} holds no scenarios. Give a header of parameters, such as agents, "
            "and one row for each scenario."
        )
    return ScenarioTable(columns, names, place)


def _split_header(header: str) -> tuple[str, str]:
    """The key and the unit of a header such as "Service time (s)"."""
    match = _HEADER.fullmatch(" ".join(header.lower().split()))
    assert match is not None
    key = re.sub(r"[ .-]", "_", match[1])
    return NAME if key in _NAME_HEADERS else key, (match[2] or "").strip()


def _from_file(design: Section) -> tuple[list[_Cells], Callable[[int], str]]:
    # These bring in pandas, for which other configurations need not wait.
    from qbdjax.tables.cells import decimal_mark, with_decimal_point
    from qbdjax.tables.delimited import read_table

    try:
        table = read_table(design.get("table"), knows=lambda x: _split_header(x)[0] in _COLUMNS)
    except InputError as error:
        raise design.error("table", str(error)) from None

    def cells() -> Iterator[_Cells]:
        mark = decimal_mark(table)
        for number, column in enumerate(table.columns):
            header = column.name
            if not header and not any(column.texts):
                continue
            if not header and number == 0:  # pandas and R put the rows' numbers or names there
                header = "#" if "".join(column.texts).isdecimal() else NAME
            key, _ = _split_header(header)
            column = column.take(np.arange(len(table)))  # forgets the cells of empty rows
            if key in KEYS:
                column = with_decimal_point(column, mark, table.separator, whole=key in WHOLE_KEYS)
            yield _Cells(header, column.texts, column.codes)

    source, lines = table.source, table.lines
    return list(cells()), lambda row: f"{source}, line {lines[row]}"


def _from_columns(design: Section) -> tuple[list[_Cells], Callable[[int], str]]:
    table = design.get("table")
    lists: list[Any] = list(table.values()) if isinstance(table, dict) else [None]
    if not all(isinstance(each, list) for each in lists) or len(set(map(len, lists))) > 1:
        raise design.error(
            "table", "it must be a file name, or one list for each parameter, all of one length."
        )
    cells = [_Cells(header, values, np.arange(len(values))) for header, values in table.items()]
    return cells, lambda row: f"{design.source}: design.table, row {row + 1}"


def _finder(labels: list[str], kind: str) -> Callable[[Any], float]:
    numbers = {label.lower(): n for n, label in enumerate(labels)}
    numbers |= {label: n for n, label in enumerate(labels)}

    def find(cell: Any) -> float:
        for name in (str(cell), str(cell).lower()):
            if name in numbers:
                return numbers[name]
        raise InputError(f"{cell!r} names no {kind}. {suggest(str(cell), labels)}")

    return find


def _numbers(
    cells: _Cells, place: Callable[[int], str], key: str, unit: str, time_unit: str
) -> np.ndarray:
    """``unit`` is that of the bare numbers."""
    declared = KEYS[key]
    try:
        suffix = unit_suffix(declared.dimension, unit)
        factor = Fraction(parse_exact(f"1{suffix}", declared.dimension, time_unit))
    except InputError as error:
        raise InputError(f"{place(0)}, column {cells.header!r}: {error}") from None

    def parse(cell: Any) -> float:
        if str(cell).lower() not in ("", "nan", "none"):
            return checked_quantity(
                f"{cell}{suffix}" if is_bare(cell) else cell, declared, time_unit
            )
        if key in PATIENCE_KEYS:  # the row's law may have no such parameter
            return np.nan
        raise InputError("the cell is empty. Fill it, or remove the row.")

    numbers = plain_numbers(cells.values, declared, factor)
    return _parse_each(cells, place, parse) if numbers is None else numbers


def _parse_each(
    cells: _Cells, place: Callable[[int], str], parse: Callable[[Any], float]
) -> np.ndarray:
    numbers = np.empty(len(cells.values))
    for code, value in enumerate(cells.values):
        try:
            numbers[code] = parse(value)
        except InputError as error:
            row = int(np.argmax(cells.codes == code))
            raise InputError(f"{place(row)}, column {cells.header!r}: {error}") from None
    return numbers
