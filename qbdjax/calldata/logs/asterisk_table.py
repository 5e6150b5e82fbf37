"""Asterisk's ``queue_log`` as a database table, whatever a vendor has called its columns."""

import re
from collections.abc import Iterator

import numpy as np

from qbdjax.calldata.clocks import read_times
from qbdjax.calldata.headers.spellings import QUEUE_LOG
from qbdjax.calldata.logs.asterisk import END_OF_WAIT, Event
from qbdjax.calldata.reading import Reading
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column
from qbdjax.tables.delimited import Table
from qbdjax.tables.heading import is_figure
from qbdjax.tables.shapes import holds_stamps

_ENTER = "ENTERQUEUE"
_DETAIL = re.compile(r"(?:data|param|arg|info|field)[ _]?\d?", re.I)
_MOST_EVENTS = 500  # kinds of them in a column
_GLANCE = 5_000  # rows


def event_column(table: Table) -> int | None:
    """The column that names the events, if the table is such a log."""
    for number, column in enumerate(table.columns):
        texts = [column.name, *column.texts] if len(column.texts) < _MOST_EVENTS else []
        if not {_ENTER, "COMPLETEAGENT", "COMPLETECALLER"}.isdisjoint(map(str.upper, texts)):
            return number
    return None


class EventTable:
    """The events in time order. Vendors reorder the details, so durations come from the times."""

    def __init__(self, table: Table, events: int, reading: Reading) -> None:
        if any(is_figure(name) for name in table.names):
            raise InputError(
                f"{table.source} is Asterisk's queue_log as a table, with no header. Add a line "
                "that names its columns, as in time,callid,queuename,agent,event,data1,data2."
            )
        self.records = records = Records(table, QUEUE_LOG, reading)
        records.fields["event"] = [events]
        _find_by_cells(records)
        records.require("Asterisk's queue_log", ("time", "date"), ("call",))
        records.drop(
            records.column("event").map(lambda x: not x.isidentifier(), bool), "not an event"
        )
        records.drop(
            records.column("event").map(table.names[events].__eq__, bool), "repeated header"
        )
        times = read_times(records, "time")
        if not times.has_dates:
            raise InputError(f"{table.source}: the events need dates. Add --column date=NAME.")
        self.offset, exact = times.offset, times.wall - np.nan_to_num(times.offset)
        self.time = np.floor(exact)  # as Asterisk counts
        way = 1 if exact[0] <= exact[-1] else -1
        self.order = np.arange(len(exact))[::way][np.argsort(exact[::way], kind="stable")]
        self.start = float(self.time.min())
        # A spreadsheet may have cut the seconds off, and then only the details have them.
        self.is_rough = len(exact) > 4 and not (self.time % 60).any()
        taken = {numbers[0] for numbers in records.fields.values()}
        free = [n for n in range(len(table.names)) if n not in taken]
        numbered = [n for n in free if _DETAIL.fullmatch(table.names[n])]
        self.details = sorted(numbered, key=table.names.__getitem__) or [
            n for n in free if n > events
        ]
        for field in {"call", "queue", "agent", "event", "caller"} & records.fields.keys():
            records.took(field)
        records.used |= {(n, "details"): "" for n in self.details}
        records.close()
        if not self.is_rough:
            reading.note("Waits and handle times are the seconds between a call's events.")

    def __iter__(self) -> Iterator[Event]:
        records, columns = self.records, self.records.table.columns
        fields = ("call", "queue", "agent", "event", "caller")
        empty = np.full(len(records), "", object)
        cells = [records.column(field).cells() if field in records else empty for field in fields]
        details = [columns[number].cells() for number in self.details]
        has_caller = "caller" not in records and self._are_callers(cells[3], details)
        for row in self.order:
            call, queue, agent, event, caller = (each[row] for each in cells)
            parts = _split([each[row] for each in details])
            caller = "".join(parts[1:2]) if has_caller else caller
            time, offset = float(self.time[row]), float(self.offset[row])
            yield Event(time, offset, call, queue, agent, event, caller, parts * self.is_rough)

    def _are_callers(self, events: np.ndarray, details: list[np.ndarray]) -> bool:
        """Whether the second detail of an entry is the caller's number, and no position."""
        rows = [row for row in self.order[:_GLANCE] if events[row].upper() == _ENTER]
        seconds = ["".join(_split([each[row] for each in details])[1:2]) for row in rows]
        return sum(len(x) > 2 for x in seconds) > sum(x.isdecimal() and len(x) < 3 for x in seconds)


def _split(details: list[str]) -> list[str]:
    """Older tables keep all details in one column."""
    return "|".join(details).split("|")


def _find_by_cells(records: Records) -> None:
    """Find the columns with unknown headers by what they hold as calls enter and leave."""
    table = records.table.take(np.arange(min(len(records), _GLANCE)))
    event = table.columns[records.fields["event"][0]]
    enters = event.map(lambda text: text.upper() == _ENTER, bool)
    leaves = event.map(lambda text: text.upper() in END_OF_WAIT, bool)
    connects = event.map(lambda text: text.upper() == "CONNECT", bool)

    def filled(column: Column, rows: np.ndarray) -> bool:
        return bool(rows.any() and column.map(is_missing, bool)[rows].mean() < 0.5)

    def carried(column: Column) -> float:
        """How many different cells calls both enter and leave with."""
        if not (filled(column, enters) and filled(column, leaves)):
            return 0
        kept = np.isin(column.codes[leaves], column.codes[enters])
        return len(np.unique(column.codes[leaves][kept])) if kept.mean() > 0.7 else 0

    def is_call(column: Column) -> float:
        is_once = len(np.unique(column.codes[enters])) > enters.sum() / 10
        return is_once * carried(column) * (1 + all(len(text) > 3 for text in column.texts[:9]))

    merits = {
        "call": is_call,
        "time": holds_stamps,
        "queue": lambda x: bool(carried(x)) and any(len(text) > 2 for text in x.texts),
        "agent": lambda x: filled(x, connects) and not filled(x, enters),
    }
    for field, merit in merits.items():
        if field not in records and field not in records.reading.columns:
            taken = {number for numbers in records.fields.values() for number in numbers}
            found = {n: merit(x) for n, x in enumerate(table.columns) if n not in taken}
            if field in ("queue", "agent"):  # a detail is no name
                found = {n: x for n, x in found.items() if not table.names[n][-1:].isdigit()}
            if any(found.values()):
                records.fields[field] = [max(found, key=found.__getitem__)]
