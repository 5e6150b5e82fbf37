"""Call logs with rows for each call that give its durations or the moments between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from qbdjax.calldata.clocks import HOUR, may_repeat, read_times
from qbdjax.calldata.headers.glossary import in_english
from qbdjax.calldata.headers.matching import find_fields, fitting_columns, read_header
from qbdjax.calldata.headers.spellings import DATES, FORECAST, HANDLING, LOG, QUEUE_ENTRY, REPORT
from qbdjax.calldata.logs.calls import Calls, Outcome
from qbdjax.calldata.logs.legs import check_single_rows, joined_legs, kinds_of_legs
from qbdjax.calldata.logs.outcomes import drop_undecided, read_outcomes, settle_silent_calls
from qbdjax.calldata.options import CALL_LOG
from qbdjax.calldata.reading import Reader, Refusal
from qbdjax.calldata.records import Records, are_many
from qbdjax.calldata.refusals import CALLS, look_of
from qbdjax.calldata.row_kinds import check_one_kind
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.errors import InputError
from qbdjax.tables.columns import quoted
from qbdjax.tables.delimited import Table
from qbdjax.tables.moments import DAY, Moments
from qbdjax.tables.shapes import holds_dates, holds_flags, holds_stamps, is_never

Since = Callable[[str], np.ndarray]  # the seconds from each arrival to a field's moment

_STAMPS = ("answered_at", "ended_at", "abandoned_at")
# One field of each is needed, and the first is the usual one.
_WHEN, _OUTCOMES = ("arrival", "date"), ("outcome", "answered", "abandoned", "answered_at")
_DURATIONS = [("wait", "answered_at"), (*HANDLING, "ended_at")]
_OUTBOUND = frozenset({"out", "outbound", "outgoing", "internal"})
_LONGEST_USUAL = 2 * HOUR
_MANY_HANG_UPS = 20  # which cannot all have left at once


def is_plain_log(table: Table, reader: Reader) -> bool:
    """From the fields that a table has in each layout, even if some are missing."""
    if reader.kind:
        return reader.kind == CALL_LOG
    given = reader.columns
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
    if "outcome" in as_log and ("wait" in as_log or look_of(table, {}) == CALLS):
        return len(counts) < 2
    if counts or "calls" in {*find_fields(table.names, FORECAST, {}, ""), *given}:
        return False
    is_named = reader.legs or as_log & {"outcome", "caller", "agent"} or "arrival" in given
    return bool(is_named) or look_of(table, {}) == CALLS


def add_plain(table: Table, calls: Calls) -> None:
    reader = calls.reader
    records = Records(table, LOG, reader, _Suits(table))
    _start_at_queue(records)
    has_handling = any(field in records for field in HANDLING)
    if "outcome" in records and "wait" in records and has_handling:
        for field in ("answered", "abandoned", *_STAMPS):  # which can then only fill gaps
            if len(records.fields.get(field, ())) > 1:
                del records.fields[field]
    # The leg of an agent shows an answer, and one length for each leg gives both durations.
    has_agents = "agent" in reader.legs.values()
    by_length = has_agents and not has_handling and {"total_time", "ended_at"} & {*records.fields}
    needs = [_WHEN, *[_OUTCOMES] * (not has_agents), *_DURATIONS * (not by_length)]
    telling = ["outcome", "wait", "answered", "abandoned", *_STAMPS, "leg"]
    _drop_unqueued(records)
    # What the rows are comes before what is missing from them.
    has_rows = all(any(map(records.__contains__, each)) for each in (_WHEN, telling))
    if has_rows and not records.keep_data("arrival", *telling):
        return
    records.require("a call log", *needs)
    _drop_outbound(records)
    drop_undecided(records)
    has_outcome = any(field in records for field in _OUTCOMES)
    outcome = read_outcomes(records) if has_outcome else np.zeros(len(records), np.int8)
    if not len(records):
        return
    times, amounts = read_times(records, "arrival"), Amounts(records)
    if not times.has_dates or (len(records) > 1 and not (times.wall % DAY).any()):
        raise InputError(
            f"{records.source}: each arrival needs a date and a time of day. If they have a "
            "column each, name them with --column date=NAME --column arrival=NAME."
        )
    since = _since_arrival(records, times.wall)
    if by_length:
        wait = np.zeros(len(records))
        handle_time = (
            amounts.duration("total_time") if "total_time" in records else since("ended_at")
        )
    else:
        wait = _waits(amounts, outcome, since)
        handle_time = amounts.handle_time() if has_handling else _from_moments(amounts, wait, since)
    rows = pd.DataFrame(
        {"wall": times.wall, "offset": times.offset, "file": records.table.files}
        | {"outcome": outcome, "wait": wait, "handle_time": handle_time}
        | calls.people(records, "caller", "agent")
    )
    if reader.legs:
        is_shared = records.fields.get("wait") in map(records.fields.get, HANDLING)
        length = np.nan_to_num(handle_time) + np.nan_to_num(wait) * (
            not (is_shared and "wait" in records)
        )
        rows = rows.assign(kind=kinds_of_legs(records), length=length)
        check_one_kind(records)
        rows = joined_legs(records, rows)
    else:
        check_single_rows(records, times.wall)
        check_one_kind(records, outcome == Outcome.ABANDONED, wait)
        _check_parts(amounts, outcome, wait, since)
        rows = settle_silent_calls(records, rows)
    values = {name: rows[name].to_numpy() for name in rows}
    calls.add(times._replace(wall=values.pop("wall"), offset=values.pop("offset")), **values)
    records.close()


def _from_moments(amounts: Amounts, wait: np.ndarray, since: Since) -> np.ndarray:
    records = amounts.records
    wrap = "and then the wrap-up" if "wrap_time" in records else "with no wrap-up"
    records.reader.note(f"The handle time runs from the answer to the end, {wrap}.")
    # A column of waits may leave out a menu or the ringing.
    talk = since("ended_at") - (since("answered_at") if "answered_at" in records else wait)
    return talk + (np.nan_to_num(amounts.duration("wrap_time")) if "wrap_time" in records else 0)


def _check_parts(amounts: Amounts, outcome: np.ndarray, wait: np.ndarray, since: Since) -> None:
    """Raise if the talk and the hold take longer than the file says that the whole call did."""
    records = amounts.records
    parts = [field for _, field in records.used if field in ("talk_time", "hold_time")]
    whole = "total_time" if "total_time" in records else "ended_at"
    if len(parts) < 2 or len(records.fields.get(whole, ())) != 1:
        return
    try:
        total = since(whole) if whole == "ended_at" else amounts.duration(whole)
    except InputError:  # nothing else needs it
        return
    talk, hold = (np.nan_to_num(amounts.duration(field)) for field in parts)
    known = (outcome == Outcome.ANSWERED) & (total > 0)
    rest = (total + 2 - talk)[known]  # with 2 s for rounding
    if whole == "ended_at" and (
        are_many((rest < 0).sum(), len(rest)) or not any(total[known] % 60)
    ):
        return  # it is the end of something else, or rounded to minutes
    if (rest >= wait[known]).sum() > 0.9 * len(rest):  # the total includes the wait
        rest -= wait[known]
    over = rest < hold[known]
    if are_many(over.sum(), len(over)):
        names = " + ".join(quoted(records.column(field).name) for field in parts)
        raise Refusal(
            f"{records.source}: in {over.sum():,} of {len(over):,} answered calls, {names} is more "
            f"than {quoted(records.column(whole).name)} leaves for them. If the talk time "
            "includes the hold, leave hold_time out. If that total does not, leave it out.",
            [["--column", "hold_time="], ["--column", f"{whole}="]],
        )


def _start_at_queue(records: Records) -> None:
    """A wait that is worked out from moments must leave out the time in the menu."""
    if "wait" not in records and "arrival" not in records.given:
        table = records.table
        found = find_fields(table.names, QUEUE_ENTRY, {}, table.source).get("entry", [])
        if entries := [n for n in found if holds_stamps(table.columns[n])]:
            records.fields["arrival"] = entries
            records.pair_dates()


def _drop_unqueued(records: Records) -> None:
    """A call that ended with no moment of joining the queue and no answer stayed in the menu."""
    fields = ("arrival", "answered_at", "ended_at")
    if records.reader.legs or any(len(records.fields.get(x, ())) != 1 for x in fields):
        return
    if fitting_columns([records.column("arrival").name], "entry", QUEUE_ENTRY):
        joined, answered, ended = (~records.column(x).map(is_never, bool) for x in fields)
        joined |= records.column("arrival").map(lambda text: ":" in text, bool)  # at midnight
        records.drop(ended & ~joined & ~answered, "call that reached no queue")


def _drop_outbound(records: Records) -> None:
    for number in records.fields.get("direction", ()):
        if number in records.filters and not records.reader.where[records.filters[number]].left_out:
            continue  # the kinds to keep are named
        column = records.table.columns[number]
        rows = column.map(lambda x: "".join(in_english(x)) in _OUTBOUND, bool)
        if records.call is not None:  # an inbound call's later legs may be internal
            rows = records.whole_calls(rows & ~pd.Series(records.call).duplicated().to_numpy())
        if not rows.all():  # call-backs alone may be a queue of their own
            records.used[number, "direction"] = ""
            records.drop(rows, "outbound or internal call")


class _Suits:
    """A column "Answered" may hold yes or no, the moment of the answer, or a count."""

    def __init__(self, table: Table) -> None:
        self.table = table

    def __call__(self, field: str, number: int) -> bool:
        column = self.table.columns[number]
        if field in ("answered", "abandoned"):
            return holds_flags(column)
        if field == "wait" and holds_stamps(column):  # a bare number may be either
            is_clock = any(":" in text for text in column.texts[:9])
            return not is_clock and "answer" not in read_header(column.name).words
        # "Call Time" may be the arrival, and "Abandon Time" or "Disposition Time" a moment.
        if field in ("total_time", "abandon_time") or (
            field == "wrap_time" and "dispo" in column.name.lower()
        ):
            return not holds_stamps(column)
        if field == "arrival" and not (holds_stamps(column) or holds_dates(column)):
            return not self._has_other_moment()  # "QueuedTime" may be a duration
        if field == "answered_at" and all(map(is_never, column.texts)):  # nobody answered
            others = ("outcome", "abandoned")
            return not any(fitting_columns(self.table.names, x, LOG) for x in others)
        return field not in _STAMPS or holds_stamps(column)

    def _has_other_moment(self) -> bool:
        groups = [x for field in _WHEN for x in fitting_columns(self.table.names, field, LOG)]
        return any(holds_stamps(self.table.columns[n]) for group in groups for n in group)


def _waits(amounts: Amounts, outcome: np.ndarray, since: Since) -> np.ndarray:
    """From their own column where it has them, and else from the moments. NaN if unknown."""
    records, is_answered = amounts.records, outcome == Outcome.ANSWERED
    wait = np.full(len(records), np.nan)
    if "wait" in records:
        wait = amounts.duration("wait")
        name = read_header(records.column("wait").name).name
        is_of_answers = "ans" in name or name == "asa" or "outcome" not in records
        is_of_answers |= name != "wait" and (outcome == Outcome.ABANDONED).sum() >= _MANY_HANG_UPS
        if is_of_answers and not (wait[~is_answered] > 0).any():
            wait[~is_answered] = np.nan  # a speed of answer of 0 says that there was no answer
    hung_up = ~is_answered & (outcome != Outcome.BLOCKED)
    if "wait" in records and "ended_at" in records and "outcome" not in records:
        _check_queued(records, np.isnan(wait), hung_up)
    for field, rows in {
        "answered_at": is_answered,
        "abandoned_at": hung_up,
        "ended_at": hung_up,
    }.items():
        if field in records and (unknown := rows & np.isnan(wait)).any():
            wait[unknown] = since(field)[unknown]
    lacking = (outcome == Outcome.ABANDONED) & (np.isnan(wait) | ~(wait[hung_up] > 0).any())
    if "abandon_time" in records and lacking.any():
        own = amounts.duration("abandon_time")
        wait = np.where(lacking & (own >= 0) & (own > 0).any(), own, wait)
    return wait


def _check_queued(records: Records, lacks_wait: np.ndarray, hung_up: np.ndarray) -> None:
    """Raise if only some hang-ups lack a wait, before their time in a menu stands in for it."""
    count, name = lacks_wait.sum(), records.column("wait").name
    is_odd = hung_up[lacks_wait].all() and not lacks_wait[hung_up].all()
    if (
        is_odd
        and are_many(count, len(records))
        and records.fields["wait"][0] not in records.filters
    ):
        raise Refusal(
            f"{records.source}: {count:,} unanswered calls have no {quoted(name)}, though others "
            "have. If they never joined the queue, leave them out. If they did, keep * for any.",
            [
                ["--where", f"{name}!={records.column('wait').cells()[lacks_wait][0]}"],
                ["--where", f"{name}=*"],
            ],
        )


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
    if not len(known) and np.isfinite(last.day).any():
        raise InputError(
            f"{records.source}, column {quoted(records.column(field).name)} has no time of day. "
            f"Name the columns of both, with --column {DATES[field]}=NAME --column {field}=NAME."
        )
    if len(known) and not 0 <= np.median(known) <= _LONGEST_USUAL:
        raise InputError(
            f"{records.source}, column {quoted(records.column(field).name)}: as {field}, this is "
            f"typically {np.median(known):,.0f} s after the arrival. If it is a duration, name it "
            f"with --column wait=NAME or handle_time=NAME. If not, choose another for {field}."
        )
    if len(known) > 20 and not (known % 60).any():
        records.reader.note("The times are whole minutes, so the durations are rough.")
    records.took(field, "a moment")
    return np.round(seconds, 3)


def _moments(records: Records, field: str) -> Moments:
    """With the date from a column of its own, if the field has one."""

    def read(field: str) -> Moments:
        column = records.column(field)
        if field not in _WHEN:
            column = replace(column, texts=["" if is_never(x) else x for x in column.texts])
        return records.moments(column, clock_only=field in DATES)

    found = read(field)
    if DATES.get(field, "") in records and np.isnan(found.day).all():
        records.took(DATES[field])
        day = read(DATES[field]).day
        # Beside a date, 00:00:00 is midnight and not "never".
        is_midnight = np.isfinite(day) & records.column(field).map(lambda x: ":" in x, bool)
        clock = np.where(is_midnight, np.nan_to_num(found.clock), found.clock)
        return found._replace(day=day, clock=clock)
    return found
