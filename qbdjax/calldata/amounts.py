"""The numbers of call data: counts, shares and durations, with any doubt about a unit raised."""

import re

import numpy as np

from qbdjax.calldata.headers import split_header
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.cells import Kind, decimal_mark, quantities, with_decimal_point
from qbdjax.tables.columns import Column, quoted
from qbdjax.tables.units import TIME_UNITS, time_unit_name

_PARTS = ("talk_time", "hold_time", "wrap_time")
HANDLING = ("handle_time", "talk_time")  # one of these is needed
_DURATIONS = ("handle_time", *_PARTS, "asa", "wait")
# A typical value in seconds beyond which a bare number is more likely in another unit.
_LONG_HANDLING, _SHORT_HANDLING, _LONG_WAIT = 7200, 15, 1800


class Amounts:
    """Reads the numeric fields of ``records``. Missing cells are NaN."""

    def __init__(self, records: Records) -> None:
        self.records, self.reading = records, records.reading
        self.decimal = self.reading.decimal or decimal_mark(records.table)

    def number(self, field: str, *, whole: bool = False) -> np.ndarray:
        whole = whole and self.records.table.separator != ","
        return self._read(field, "a number", whole=whole)[1]

    def is_share(self, field: str) -> bool:
        """Whether a column gives percentages, where counts might stand."""
        texts = self.records.column(field).texts
        return self._unit(field) == "%" or any(text.endswith("%") for text in texts)

    def share(self, field: str) -> np.ndarray:
        """A share of 1, from 0.94, 94% or 94."""
        column, values, bare = self._read(field, "a share such as 0.94 or 94%", Kind.PERCENT)
        unit = self.reading.units.get(field)
        if unit not in (None, "%", "1"):
            raise InputError(f"--unit {field}={unit}: a share has the unit % or 1.")
        over, under = (bare & (values > 1)).sum(), (bare & (values > 0) & (values < 1)).sum()
        if unit == "%" or (unit is None and (over > under or (over and self._unit(field) == "%"))):
            values[bare] = np.round(values[bare] / 100, 15)
        column.refuse(
            (values < 0) | (values > 1),
            f"is not a share from 0 to 100%. Mend it, or if the column is in percent add --unit "
            f"{field}=%.",
        )
        return values

    def duration(self, field: str) -> np.ndarray:
        """Seconds."""
        column, values, bare = self._read(field, "a duration such as 134 or 0:02:14", Kind.DURATION)
        if unit := self._time_unit(field):
            scale = TIME_UNITS[unit]
            values[bare] = values[bare] * scale.numerator / scale.denominator
        elif (positive := values[bare & (values > 0)]).size:
            self._check_seconds(field, column, float(np.median(positive)))
        if field in HANDLING and all(re.fullmatch(r"(\d+:\d\d:00)?", x) for x in column.texts):
            column.refuse(
                (values > 0) & (np.median(np.nan_to_num(values)) >= 3600 if len(values) else False),
                "looks like minutes and seconds that a spreadsheet took for hours and minutes. "
                "Export the column again, or write it in seconds.",
            )
        return values

    def handle_time(self) -> np.ndarray:
        """Seconds, from its own column or as the sum of its parts."""
        if "handle_time" in self.records:
            return self.duration("handle_time")
        talk, *others = (field for field in _PARTS if field in self.records)
        names = " + ".join(quoted(self.records.column(field).name) for field in (talk, *others))
        self.reading.note(f"handle_time is {names}.")
        return self.duration(talk) + sum(np.nan_to_num(self.duration(field)) for field in others)

    def _read(
        self, field: str, expected: str, *also: Kind, whole: bool = False
    ) -> tuple[Column, np.ndarray, np.ndarray]:
        column = self.records.column(field)
        plain = with_decimal_point(column, self.decimal, self.records.table.separator, whole=whole)
        values, kinds = quantities(plain)
        column.refuse(
            ~np.isin(kinds, [Kind.BARE, Kind.MISSING, *also]),
            f"is not {expected}. Mend it, or choose another column with --column {field}=NAME.",
        )
        return column, values, kinds == Kind.BARE

    def _unit(self, field: str) -> str:
        """The unit of the field's bare numbers, if an option or the header states it."""
        return self.reading.units.get(field) or split_header(self.records.column(field).name)[1]

    def _time_unit(self, field: str) -> str:
        unit = self._unit(field) or self.reading.units.get("", "")
        try:
            return unit and time_unit_name(unit)
        except InputError as error:
            raise InputError(f"{self.records.source}, the unit of {field}: {error}") from None

    def _check_seconds(self, field: str, column: Column, typical: float) -> None:
        """Raise if there is reason to doubt that a column with no stated unit is in seconds."""
        where = f"{column.source}, column {quoted(column.name)}"
        if typical > (_LONG_HANDLING if field in HANDLING else _LONG_WAIT):
            raise InputError(
                f"{where}: a typical value is {typical:,.0f}, which may be milliseconds or "
                f"seconds. Add --unit ms for all durations, or --unit {field}=ms or {field}=s."
            )
        if field in HANDLING and typical < _SHORT_HANDLING:
            doubt = f"{where}: a typical value is {typical:.3g}, which may be minutes"
            if column.name.lower() != field:  # the plain layouts are in seconds by definition
                raise InputError(f"{doubt} or seconds. Add --unit {field}=min or {field}=s.")
            self.reading.note(f"{field} is read as seconds. If not, add --unit {field}=min.")
        for other in _DURATIONS:
            unit = self._time_unit(other) if len(self.records.fields.get(other, ())) == 1 else ""
            if unit not in ("", "s"):
                raise InputError(
                    f"{where} states no unit, while {other} is in {unit}. Add --unit "
                    f"{field}={unit} or --unit {field}=s."
                )
