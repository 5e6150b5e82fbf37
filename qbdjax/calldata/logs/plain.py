"""Call logs with one row for each call, which give its durations or the moments between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from qbdjax.calldata.clocks import HOUR, may_repeat, read_times
from qbdjax.calldata.headers.glossary import in_english
from qbdjax.calldata.headers.matching import find_fields, read_header
from qbdjax.calldata.headers.spellings import HANDLING, LOG, QUEUE_ENTRY, REPORT
from qbdjax.calldata.logs.calls import Calls, Outcome
from qbdjax.calldata.logs.outcomes import drop_undecided, read_outcomes
from qbdjax.calldata.reading import Reading
from qbdjax.calldata.records import Records
from qbdjax.calldata.refusals import CALL_LOG, LOG_NEEDS
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.errors import InputError
from qbdjax.tables.columns import quoted
from qbdjax.tables.delimited import Table
from qbdjax.tables.moments import DAY, Moments, read_moments
from qbdjax.tables.shapes import holds_flags, holds_stamps, is_never

Since = Callable[[str], np.ndarray]  # the seconds from each arrival to a field's moment

_STAMPS = ("answered_at", "ended_at", "abandoned_at")
_OUTBOUND = frozenset({"out", "outbound", "outgoing", "internal"})
_LONGEST_USUAL = 2 * HOUR


def is_plain_log(table: Table, reading: Reading) -> bool:
    """From the fields that a table has in each layout, even if some are missing."""
    given = reading.columns
    named = {field: header for field, header in given.items() if field in ("answered", "abandoned")}
    found = find_fields(table.names, LOG, named, table.source, _Suits(table))
    as_log = {*found, *given}
    counts = {*find_fields(table.names, REPORT, {}, table.source), *given}
    counts &= {"offered", "answered", "agents"}
    flags = {
        x
        for x in ("answered", "abandoned")
        for n in found.get(x, ())
        if holds_flags(table.columns[n])
    }
    has_answers = "answered" in flags or "answered_at" in as_log
    if (has_answers and counts <= {"answered"}) or (flags and not counts):
        return True
    if {"outcome", "wait"} <= as_log:
        return len(counts) < 2
    return bool(as_log & {"outcome", "caller", "agent"}) and not counts


def add_plain(table: Table, calls: Calls) -> None:
    records = Records(table, LOG, calls.reading, _Suits(table))
    _start_at_queue(records)
    records.require(CALL_LOG, *LOG_NEEDS)
    if all(need[0] in records for need in LOG_NEEDS[1:3]) and any(
        map(records.__contains__, HANDLING)
    ):
        for field in ("answered", "abandoned", *_STAMPS):  # which can then only fill gaps
            if len(records.fields.get(field, ())) > 1:
                del records.fields[field]
    records.keep_data("arrival", "outcome", "wait", "answered", "abandoned", *_STAMPS)
    _drop_outbound(records)
    drop_undecided(records)
    outcome = read_outcomes(records)
    times, amounts = read_times(records, "arrival"), Amounts(records)
    if not times.has_dates or (len(records) > 1 and not (times.wall % DAY).any()):
        raise InputError(
            f"{records.source}: each arrival needs a date and a time of day. If they have a "
            "column each, name them with --column date=NAME --column arrival=NAME."
        )
    since = _since_arrival(records, times.wall)
    wait = _waits(amounts, outcome, since)
    if any(field in records for field in HANDLING):
        handle_time = amounts.handle_time()
    else:
        wrap = "and then the wrap-up" if "wrap_time" in records else "with no wrap-up"
        calls.reading.note(f"The handle time runs from the answer to the end, {wrap}.")
        # A column of waits may leave out a menu or the ringing.
        handle_time = since("ended_at") - (
            since("answered_at") if "answered_at" in records else wait
        )
        if "wrap_time" in records:
            handle_time += np.nan_to_num(amounts.duration("wrap_time"))
    people = calls.people(records, "caller", "agent")
    calls.add(times, outcome=outcome, wait=wait, handle_time=handle_time, **people)
    records.close()


def _start_at_queue(records: Records) -> None:
    """A wait that is worked out from moments must leave out the time in the menu."""
    if "wait" not in records and "arrival" not in records.reading.columns:
        table = records.table
        found = find_fields(table.names, QUEUE_ENTRY, {}, table.source).get("entry", [])
        if entries := [n for n in found if holds_stamps(table.columns[n])]:
            records.fields["arrival"] = entries


def _drop_outbound(records: Records) -> None:
    for number in records.fields.get("direction", ()):
        rows = records.table.columns[number].map(
            lambda x: "".join(in_english(x)) in _OUTBOUND, bool
        )
        if rows.any() and not rows.all():  # call-backs alone may be a queue of their own
            records.used[number, "direction"] = ""
            records.drop(rows, "outbound or internal call")


class _Suits:
    """A column "Answered" may hold yes or no, the moment of the answer, or a count."""

    def __init__(self, table: Table) -> None:
        self.columns = table.columns

    def __call__(self, field: str, number: int) -> bool:
        column = self.columns[number]
        if field in ("answered", "abandoned"):
            return holds_flags(column)
        if field == "wait" and holds_stamps(column):  # a bare number may be either
            is_clock = any(":" in text for text in column.texts[:9])
            return not is_clock and "answer" not in read_header(column.name).words
        return field not in _STAMPS or holds_stamps(column)


def _waits(amounts: Amounts, outcome: np.ndarray, since: Since) -> np.ndarray:
    """From their own column where it has them, and else from the moments. NaN if unknown."""
    records, is_answered = amounts.records, outcome == Outcome.ANSWERED
    wait = np.full(len(records), np.nan)
    if "wait" in records:
        wait = amounts.duration("wait")
        name = read_header(records.column("wait").name).name
        is_of_answers = "ans" in name or name == "asa" or "outcome" not in records
        if is_of_answers and not (wait[~is_answered] > 0).any():
            wait[~is_answered] = np.nan  # a speed of answer of 0 says that there was no answer
    hung_up = ~is_answered & (outcome != Outcome.BLOCKED)
    for field, rows in {
        "answered_at": is_answered,
        "abandoned_at": hung_up,
        "ended_at": hung_up,
    }.items():
        if field in records and (unknown := rows & np.isnan(wait)).any():
            wait[unknown] = since(field)[unknown]
    return wait


def _since_arrival(records: Records, wall: np.ndarray) -> Since:
    """Parses a column only if it is needed, and then once."""
    first = cache(lambda: _moments(records, "arrival" if "arrival" in records else "date"))
    return cache(lambda field: _seconds_until(records, field, first(), wall))


def _seconds_until(records: Records, field: str, first: Moments, wall: np.ndarray) -> np.ndarray:
    """From each arrival to the field's moment, which may be a time of day alone."""
    last = _moments(records, field)
    seconds = last.clock - first.clock - np.nan_to_num(last.offset - first.offset)
    days = last.day - first.day
    seconds = np.where(np.isnan(days), (seconds + DAY / 2) % DAY - DAY / 2, seconds + DAY * days)
    at_night = may_repeat(wall) & np.isnan(first.offset)
    seconds += HOUR * (at_night & (seconds < -HOUR / 2) & (seconds > -HOUR))  # the clocks went back
    known = seconds[np.isfinite(seconds)]
    if len(known) and not 0 <= np.median(known) <= _LONGEST_USUAL:
        raise InputError(
            f"{records.source}, column {quoted(records.column(field).name)}: as {field}, this is "
            f"typically {np.median(known):,.0f} s after the arrival. If it is a duration, name it "
            f"with --column wait=NAME or handle_time=NAME. If not, choose another for {field}."
        )
    if len(known) > 20 and not (known % 60).any():
        records.reading.note("The times are whole minutes, so the durations are rough.")
    records.took(field, "a moment")
    return np.round(seconds, 3)


def _moments(records: Records, field: str) -> Moments:
    column = records.column(field)
    if field in _STAMPS:
        column = replace(column, texts=["" if is_never(text) else text for text in column.texts])
    return read_moments(column, records.reading.day_first, clock_only=field != "date")
