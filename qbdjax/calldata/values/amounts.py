"""The numbers of call data: counts, shares and durations, with any doubt about a unit raised."""

import re
from contextlib import suppress

import numpy as np

from qbdjax.calldata.checks import check_share, served_calls
from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.headers.spellings import DURATIONS, HANDLING, PARTS
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import Records
from qbdjax.calldata.values.sums import Sums, Verdict
from qbdjax.errors import InputError
from qbdjax.tables.cells import Kind, decimal_mark, quantities, with_decimal_point
from qbdjax.tables.columns import Column, quoted
from qbdjax.tables.shapes import amounts_in
from qbdjax.tables.units import TIME_UNITS, time_unit_name

# A typical value in seconds beyond which a bare number is more likely in another unit.
_LONG_HANDLING, _SHORT_HANDLING, _LONG_WAIT = 7200, 15, 1800
_WITH_HOLD = re.compile(r"talk.*(?:incl|with(?!out)|plus).*hold", re.I)
_WITHOUT_HOLD = re.compile(r"talk.*(?:excl|without|w/o|less|minus).*hold", re.I)


class Amounts:
    """Reads the numeric fields of ``records``. Missing cells are NaN."""

    def __init__(self, records: Records) -> None:
        self.records, self.reader = records, records.reader
        self.decimal = self.reader.decimal or decimal_mark(records.table)
        self.reader.found("decimal", "," * (self.decimal == ","))

    def cells(self, column: Column, *, whole: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The value and the `Kind` of every cell. ``whole`` says that they are mostly counts."""
        separator = self.records.table.separator
        whole = whole and separator != ","
        return quantities(with_decimal_point(column, self.decimal, separator, whole=whole))

    def number(self, field: str, unit: str, *, whole: bool = False) -> np.ndarray:
        self.records.took(field, unit)
        return self._read(field, "a number", whole=whole)[1]

    def bare(self, field: str) -> np.ndarray:
        """The numbers that have no unit or percent sign. Any other cell is NaN."""
        values, kinds = self.cells(self.records.column(field), whole=True)
        return np.where(kinds == Kind.BARE, values, np.nan)

    def hints(self, *fields: str) -> dict[str, np.ndarray]:
        """Those of the fields that are plain numbers. None is needed, so none is an error."""
        found = {}
        for field in filter(self.records.__contains__, fields):
            with suppress(InputError):
                if not self.is_share(field) and np.isfinite(values := self.bare(field)).any():
                    found[field] = values
        return found

    def is_share(self, field: str) -> bool:
        """Whether a column gives percentages, where counts might stand."""
        texts = self.records.column(field).texts
        return self._unit(field) in ("%", "1") or any(text.endswith("%") for text in texts)

    def share(self, field: str) -> np.ndarray:
        """A share of 1, from 0.94, 94% or 94."""
        column, values, bare = self._read(field, "a share such as 0.94 or 94%", Kind.PERCENT)
        unit = self.reader.units.get(field)
        if unit not in (None, "%", "1"):
            raise InputError(f"--unit {field}={unit}: a share has the unit % or 1.")
        over, under = (bare & (values > 1)).sum(), (bare & (values > 0) & (values < 1)).sum()
        is_percent = unit == "%" or (
            unit is None and (over > under or (over and self._unit(field) == "%"))
        )
        if is_percent:
            values[bare] = np.round(values[bare] / 100, 15)
        check_share(column, values, field)
        self.reader.found("units", "%" if is_percent or not bare.any() else "1", field)
        self.records.took(field, "%" if is_percent or not bare.any() else "share of 1")
        return values

    def duration(self, field: str, sums: Sums | None = None) -> np.ndarray:
        """Seconds for one call. With ``sums``, a row stands for many calls, and may sum them."""
        column, values, bare = self._read(field, "a duration such as 134 or 0:02:14", Kind.DURATION)
        if unit := self._time_unit(field):
            scale = TIME_UNITS[unit]
            values[bare] = values[bare] * scale.numerator / scale.denominator
        how = (unit or "s") if bare.any() else "a duration"
        remedy = f" If it is a sum, add --total {field}." * bool(sums)
        try:
            verdict = sums.judge(field, values) if sums else Verdict(False, "")
        except InputError:
            if field in HANDLING:  # the likelier cause goes first
                _check_not_hours(column, values, remedy)
            raise
        if field in HANDLING and not (verdict.is_sum and verdict.is_sure):
            _check_not_hours(column, values, remedy)
        if sums and verdict.is_sum:
            values = sums.per_call(values)
            how += f", a sum, divided by {self._divisor(sums)}"
        elif sums:
            how += ", a mean"
        if not unit and (positive := values[bare & (values > 0)]).size:
            self._check_seconds(field, column, float(np.median(positive)))
        self.reader.found("units", how.partition(",")[0] * bool(bare.any()), field)
        self.records.took(field, how + f" ({verdict.reason})" * bool(verdict.reason))
        return values

    def handle_time(self, sums: Sums | None = None) -> np.ndarray:
        """Seconds, from its own column, as the sum of its parts, or else from the option."""
        given = self.reader.handle_time
        if not any(field in self.records for field in HANDLING):
            self.reader.note(f"The handle time is {given:g} s in every interval, as given.")
            return np.full(len(self.records), given)
        own = self._own_handle_time(sums)
        lacks = ~(own > 0) & (sums.served > 0 if sums else False)
        if given and lacks.any():
            self.reader.note(
                f"{lacks.sum():,} row(s) with no handle time take the {given:g} s given."
            )
            own[lacks] = given
        elif given and sums:
            self.reader.note(
                "--handle-time is not used, as the table has its own. To use it, add --column "
                "handle_time= --column talk_time=."
            )
        return own

    def _own_handle_time(self, sums: Sums | None) -> np.ndarray:
        if "handle_time" not in self.reader.totals:
            used = () if "handle_time" in self.records else self.records.fields
            for field in {*PARTS} & self.reader.totals.keys() - {*used}:
                self.reader.note(f"--total or --mean names {field}, but no such column is used.")
        if "handle_time" in self.records:
            return self.duration("handle_time", sums)
        if "hold_time" in self.records:
            self._count_hold_once()
        talk, *others = (field for field in PARTS if field in self.records)
        names = " + ".join(quoted(self.records.column(field).name) for field in (talk, *others))
        self.reader.note(f"handle_time is {names}.")
        if sums and "wrap_time" not in self.records:
            self.reader.note("If a column holds the wrap-up, add --column wrap_time=NAME.")
        total = self.duration(talk, sums)
        return total + sum(np.nan_to_num(self.duration(field, sums)) for field in others)

    def _count_hold_once(self) -> None:
        """Some systems count the hold in the talk time. A header or a third column shows it."""
        records = self.records
        talk, hold = records.column("talk_time"), records.column("hold_time")
        held = np.flatnonzero(self.cells(hold)[0] > 2)[:200]
        net = self.cells(talk.take(held))[0] - self.cells(hold.take(held))[0]

        def is_net(column: Column) -> bool:
            if column is talk or column is hold or _WITHOUT_HOLD.search(talk.name):
                return False
            cells = amounts_in(column.take(held)) if len(held) > 1 else None
            is_equal = cells is not None and np.mean((abs(cells - net) <= 1) & (net > 0)) > 0.9
            return bool(is_equal or _WITHOUT_HOLD.search(column.name))

        signs = [talk] if _WITH_HOLD.search(talk.name) else filter(is_net, records.table.columns)
        for sign in list(signs)[:1]:
            found = (
                f"{quoted(talk.name)} includes {quoted(hold.name)}, as {quoted(sign.name)} shows"
            )
            if "hold_time" in records.given:
                raise Refusal(
                    f"{records.source}: {found}. Leave it out.", [["--column", "hold_time="]]
                )
            self.reader.note(f"{found}, so the hold is not added again.")
            del records.fields["hold_time"]

    def _divisor(self, sums: Sums) -> str:
        if not served_calls(sums.counts)[1]:
            self.reader.note(
                "No column counts the answered calls, so sums are divided by all calls. If some "
                "hung up, the means are too short."
            )
            return "all calls"
        field = "answered" if "answered" in sums.counts else "abandoned"
        if (self.records.fields[field][0], field) not in self.records.used:
            self.records.took(field, "calls")
        return "answered" if field == "answered" else "the calls not abandoned"

    def _read(
        self, field: str, expected: str, *also: Kind, whole: bool = False
    ) -> tuple[Column, np.ndarray, np.ndarray]:
        column = self.records.column(field)
        values, kinds = self.cells(column, whole=whole)
        column.refuse(
            ~np.isin(kinds, [Kind.BARE, Kind.MISSING, *also]),
            f"is not {expected}. Mend it, or choose another column with --column {field}=NAME.",
        )
        return column, values, kinds == Kind.BARE

    def _unit(self, field: str) -> str:
        """The unit of the field's bare numbers, if an option or the header states it."""
        return self.reader.units.get(field) or read_header(self.records.column(field).name).unit

    def _time_unit(self, field: str) -> str:
        unit = self._unit(field) or self.reader.units.get("all", "")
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
            self.reader.note(f"{field} is read as seconds. If not, add --unit {field}=min.")
        for other in DURATIONS:
            unit = self._time_unit(other) if len(self.records.fields.get(other, ())) == 1 else ""
            if unit not in ("", "s"):
                raise InputError(
                    f"{where} states no unit, while {other} is in {unit}. Add --unit "
                    f"{field}={unit} or --unit {field}=s."
                )


def _check_not_hours(column: Column, values: np.ndarray, remedy: str) -> None:
    if len(values) and all(re.fullmatch(r"(\d+:\d\d:00)?", text) for text in column.texts):
        column.refuse(
            (values > 0) & (np.median(np.nan_to_num(values)) >= 3600),
            "looks like minutes and seconds that a spreadsheet took for hours and minutes. "
            f"Export the column again, or write it in seconds.{remedy}",
        )
