"""Asterisk's ``queue_log`` as a database table, whatever a vendor has called its columns."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from qbdjax.calldata.clocks import HOUR, Times, in_written_order, may_repeat, read_times, steady
from qbdjax.calldata.headers.spellings import QUEUE_LOG
from qbdjax.calldata.logs.asterisk import END_OF_TALK, END_OF_WAIT, Event
from qbdjax.calldata.reading import Reader
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column
from qbdjax.tables.delimited import Table
from qbdjax.tables.heading import is_figure
from qbdjax.tables.moments import DAY
from qbdjax.tables.shapes import holds_stamps

_ENTER = "ENTERQUEUE"
_DETAIL = re.compile(r"(?:data|param|arg|info|field)[ _]?\d?", re.I)
_UNIQUE_ID = re.compile(r"(?:.*-)?(\d{9,10})\.\d+")  # the Unix time at which the call began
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
    """The events in time order. Durations come from the details, unless a vendor has moved them."""

    def __init__(self, table: Table, reader: Reader) -> None:
        if any(is_figure(name) for name in table.names):
            raise InputError(
                f"{table.source} is Asterisk's queue_log as a table, with no header. Add a line "
                "that names its columns, as in time,callid,queuename,agent,event,data1,data2."
            )
        self.records = records = Records(table, QUEUE_LOG, reader)
        records.fields["event"] = [events := event_column(table) or 0]
        _find_by_cells(records)
        records.require("Asterisk's queue_log", ("time", "date"), ("call",))
        event = partial(records.column, "event")
        records.drop(event().map(lambda x: not x.isidentifier(), bool), "not an event")
        records.drop(event().map(table.names[events].__eq__, bool), "repeated header")
        records.keep_where()
        records.drop(_copies(records), "copy of an event in another file")
        reader.require_rows(len(records), "events")
        if "queue" in records:
            reader.see_queues(records.column("queue").take(event().map(_is_entry, bool)).texts)
        times = read_times(records, "time")
        if not times.has_dates:
            raise InputError(f"{table.source}: the events need dates. Add --column date=NAME.")
        written = in_written_order(times.wall, records.table.files)
        exact = _steady_times(records, times, written)
        self.time, self.offset = np.floor(exact), np.round(times.wall - exact)  # as Asterisk counts
        self.order = written[np.argsort(exact[written], kind="stable")]
        self.start = float(self.time.min())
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
        self.moved: set[str] = set()
        # A spreadsheet may have cut the seconds off, and then only the details have them.
        if len(exact) <= 4 or (self.time % 60).any():
            self.moved = self._moved_details()
        if self.moved:
            reader.note("Some details are not durations, so the seconds between events are used.")

    def _moved_details(self) -> set[str]:
        """The events whose detail is mostly not the time since the call's last step."""
        places = {name: place for name, (_, place) in END_OF_WAIT.items()} | END_OF_TALK
        last: dict[str, float] = {}
        votes: Counter[str] = Counter()
        for event in islice(self, _GLANCE):
            name = event.name.upper()
            if name in places and event.call in last:
                text = "".join(event.details[places[name] : places[name] + 1]).strip()
                if text.isdecimal():
                    off = (event.time - last[event.call] - int(text) + HOUR / 2) % HOUR - HOUR / 2
                    votes[name] += 1 if abs(off) <= 3 + int(text) / 4 else -1
                elif name == "CONNECT":  # its third detail is then no ring time either
                    votes[name] -= 1
            if name in (_ENTER, "CONNECT"):
                last[event.call] = event.time
        return {name for name, count in votes.items() if count < 0}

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
            is_sound = event.upper() not in self.moved
            time, offset = float(self.time[row]), float(self.offset[row])
            yield Event(time, offset, call, queue, agent, event, caller, parts * is_sound)

    def _are_callers(self, events: np.ndarray, details: list[np.ndarray]) -> bool:
        """Whether the second detail of an entry is the caller's number, and no position."""
        rows = [row for row in self.order[:_GLANCE] if events[row].upper() == _ENTER]
        seconds = ["".join(_split([each[row] for each in details])[1:2]) for row in rows]
        return sum(len(x) > 2 for x in seconds) > sum(x.isdecimal() and len(x) < 3 for x in seconds)


def _is_entry(event: str) -> bool:
    return event.upper() == _ENTER


def _copies(records: Records) -> np.ndarray:
    """The rows that an earlier file has too."""
    files = pd.Series(records.table.files)
    if files.nunique() < 2:
        return np.zeros(len(records), bool)
    keys = [records.column(x).codes for x in QUEUE_LOG if x in records]
    return (files != files.groupby(keys).transform("first")).to_numpy()


def _steady_times(records: Records, times: Times, written: np.ndarray) -> np.ndarray:
    """The table is in local time, so an hour comes twice in autumn.

    The order of the rows tells the two apart. In a table that was sorted, the calls' ids do.
    """
    time = np.empty(len(written))
    time[written] = steady(times.wall[written], times.offset[written], records.reader)
    night = may_repeat(times.wall)
    steps = np.diff(times.wall[written])
    if not night.any() or ((steps < -300).any() and (np.diff(time[written]) >= -300).all()):
        return time
    ids = records.column("call").map(
        lambda x: float(y[1]) if (y := _UNIQUE_ID.fullmatch(x)) else np.nan
    )
    enters = records.column("event").map(_is_entry, bool) & np.isfinite(ids)
    if not enters.any():
        return time
    lag = time - ids
    hours = (lag - np.quantile(lag[enters], 0.5, method="lower") + HOUR / 4) // HOUR
    kinds = np.unique(hours[enters & night])
    if np.mean(abs(hours[enters]) <= 1) < 0.99 or len(kinds) != 2 or np.ptp(kinds) != 1:
        return time
    # By day, a call that has lasted an hour is no sign of a change.
    hours = np.clip(hours, *kinds)
    usual = pd.Series(hours).groupby([times.wall // DAY, night]).transform("median").round()
    return time - HOUR * np.nan_to_num(np.where(night & np.isfinite(hours), hours, usual))


def _split(details: list[str]) -> list[str]:
    """Older tables keep all details in one column."""
    return "|".join(details).split("|")


def _find_by_cells(records: Records) -> None:
    """Find the columns with unknown headers by what they hold as calls enter and leave."""
    table = records.table.take(np.arange(min(len(records), _GLANCE)))
    event = table.columns[records.fields["event"][0]]
    enters = event.map(_is_entry, bool)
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
        if field not in records and field not in records.given:
            taken = {number for numbers in records.fields.values() for number in numbers}
            found = {n: merit(x) for n, x in enumerate(table.columns) if n not in taken}
            if field in ("queue", "agent"):  # a detail is no name
                found = {n: x for n, x in found.items() if not table.names[n][-1:].isdigit()}
            if any(found.values()):
                records.fields[field] = [max(found, key=found.__getitem__)]
