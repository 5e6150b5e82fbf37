"""The service level, among columns that may as well hold its threshold, its target or a count."""

import re
from typing import NamedTuple

import numpy as np

from qbdjax.calldata.checks import Values, served_calls
from qbdjax.calldata.headers.matching import fitting_columns, read_header, threshold_in
from qbdjax.calldata.headers.spellings import REPORT
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.calldata.values.growth import CLEAR_GROWTH, growth
from qbdjax.tables.cells import Kind
from qbdjax.tables.columns import quoted
from qbdjax.tables.units import TIME_UNITS

_FIELD = "service_level"
_SHARE, _COUNT, _UNCLEAR, _THRESHOLD, _SETTING = range(5)  # the best for a service level first
_COUNTING = re.compile("ans|handled|call|contact|count|numberof|^in|within|met|acceptable")


class ServiceLevel(NamedTuple):
    values: dict[str, np.ndarray]  # the share, and the count if it was worked out from one
    threshold: float | None  # in seconds, if the file states it


def read_service_level(amounts: Amounts, counts: Values) -> ServiceLevel:
    records = amounts.records
    kinds = _candidates(amounts, counts)
    best = min(kinds.values(), default=_SETTING)
    for number in (number for number, kind in kinds.items() if kind == _SETTING):
        records.unused[number] = "the same in every row, so a threshold or a target"
    thresholds = [number for number, kind in kinds.items() if kind == _THRESHOLD]
    threshold = _threshold(amounts, thresholds or records.fields.get("answer_within", []))
    if best >= _THRESHOLD:
        records.fields.pop(_FIELD, None)
        if kinds:
            records.reader.note("The file has no service level.")
        return ServiceLevel({}, None)

    chosen = [number for number, kind in kinds.items() if kind == best]
    groups = fitting_columns(records.table.names, _FIELD, REPORT)
    chosen = next(filter(None, ([n for n in group if n in chosen] for group in groups)), chosen)
    if len(chosen) > 1 and not any(n in group for group in groups[:1] for n in chosen):
        chosen = chosen[:1]
    if best != _SHARE:  # a report may count the answers within each of several times
        names = records.table.names
        chosen = [min(chosen, key=lambda n: abs((threshold_in(names[n]) or 20) - 20))]
    records.fields[_FIELD] = chosen
    column = records.column(_FIELD)
    threshold = threshold_in(column.name) or threshold
    if best == _SHARE:
        return ServiceLevel({_FIELD: amounts.share(_FIELD)}, threshold)
    if best == _UNCLEAR:
        raise Refusal(
            f"{column.source}, column {quoted(column.name)}: these may be percentages, or numbers "
            "of calls answered in time. Say which with --unit.",
            [["--unit", f"{_FIELD}={unit}"] for unit in ("%", "calls")],
        )
    records.reader.found("units", "calls", _FIELD)
    in_time = amounts.number(_FIELD, "calls answered in time, divided by offered", whole=True)
    share = in_time / np.where(counts["offered"] > 0, counts["offered"], np.nan)
    # Some calls arrived in the interval before.
    return ServiceLevel({_FIELD: np.minimum(share, 1), "answered_in_time": in_time}, threshold)


def _candidates(amounts: Amounts, counts: Values) -> dict[int, int]:
    """The kind of each column that could be the service level."""
    records = amounts.records
    if _FIELD in records.given:
        return {n: _kind(amounts, n, counts, is_named=True) for n in records.fields.get(_FIELD, ())}
    taken = {n for field, numbers in records.fields.items() if field != _FIELD for n in numbers}
    groups = fitting_columns(records.table.names, _FIELD, REPORT)
    numbers = dict.fromkeys(n for group in groups for n in group if n not in taken)
    return {n: _kind(amounts, n, counts, is_named=False) for n in numbers}


def _kind(amounts: Amounts, number: int, counts: Values, *, is_named: bool) -> int:
    column = amounts.records.table.columns[number]
    header, unit = read_header(column.name), amounts.reader.units.get(_FIELD)
    values, kinds = amounts.cells(column, whole=True)
    known = values[np.isfinite(values)]
    is_percent = header.unit == "%" or (kinds == Kind.PERCENT).any()
    is_counting = _COUNTING.search("".join(header.words)) or "#" in column.name
    is_level = len(known) > 2 and np.ptp(known) == 0 and known[0] not in (0, 1, 100)
    if not is_named:
        says_time = header.unit in TIME_UNITS and threshold_in(column.name) is None
        if (kinds == Kind.DURATION).any() or (says_time and not is_percent):
            return _THRESHOLD
        is_setting = header.name == "sla" or (not is_percent and known.max(initial=0) > 1)
        if is_level and is_setting and not is_counting and not unit:
            return _SETTING
    if unit:
        return _COUNT if unit == "calls" else _SHARE
    if is_percent or (known % 1).any() or (known.max(initial=0) <= 1 and not is_counting):
        return _SHARE
    return _share_or_count(values, served_calls(counts)[0], bool(is_counting))


def _share_or_count(values: np.ndarray, served: np.ndarray, is_counting: bool) -> int:
    """For whole numbers with no percent sign."""
    both = np.isfinite(values) & (served > 0)
    values, served = values[both], served[both]
    if not both.any():
        return _SHARE
    if (values > 100).mean() > (0 if is_counting else 0.1):
        return _COUNT
    if np.maximum(values - served, 0).sum() > 0.02 * values.sum():
        return _SHARE
    grows, part = growth(values, served), values.sum() / served.sum()
    if is_counting:
        if part > 0.4 or grows > CLEAR_GROWTH:
            return _COUNT
        return _SHARE if part < 0.15 or grows < -CLEAR_GROWTH else _UNCLEAR
    if grows > 2 * CLEAR_GROWTH and part > 0.4:
        return _COUNT
    # A percentage seldom stays just under the number of calls.
    return _UNCLEAR if grows > 0 and part > 0.4 and served.max() < 70 else _SHARE


def _threshold(amounts: Amounts, numbers: list[int]) -> float | None:
    """The seconds in a column of thresholds. A bare "target" of 80 is more likely a percentage."""
    records = amounts.records
    for number in numbers:
        column = records.table.columns[number]
        header, (values, kinds) = read_header(column.name), amounts.cells(column)
        is_time = header.unit in TIME_UNITS or (kinds == Kind.DURATION).any()
        is_time |= not {"threshold", "time", "within"}.isdisjoint(header.words)
        is_time |= "answer_within" in records.reader.columns
        scale = np.where(kinds == Kind.BARE, float(TIME_UNITS.get(header.unit, 1)), 1)
        seconds = np.unique((values * scale)[(values > 0) & (kinds != Kind.PERCENT)])
        if is_time and len(seconds) == 1 and 1 <= seconds[0] <= 3600:
            records.fields["answer_within"] = [number]
            records.took("answer_within", f"{seconds[0]:g} s, the service level's threshold")
            return float(seconds[0])
        records.unused[number] = "a threshold or a target"
    return None
