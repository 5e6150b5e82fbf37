"""Call logs with one row for each call: the plain layout and the bank's."""

from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.amounts import HANDLING, Amounts
from qbdjax.calldata.clocks import read_times, times_of
from qbdjax.calldata.headers import BANK, LOG, REPORT, find_fields
from qbdjax.calldata.logs.asterisk import QueueLog, is_queue_log
from qbdjax.calldata.logs.calls import CALL_VARIABLES, Calls, Outcome
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import Records, parse
from qbdjax.errors import InputError, suggest
from qbdjax.tables.columns import Column, squashed
from qbdjax.tables.delimited import Table
from qbdjax.tables.moments import DAY, read_moments

_IGNORED, _UNKNOWN = -1, -2
_MEANINGS = {**{outcome.name.lower(): int(outcome) for outcome in Outcome}, "ignored": _IGNORED}
_WORDS = {
    "answered": "answer agent served handled connected completed complete",
    "abandoned": "abandon aband aban hang hangup hungup reneged",
    "blocked": "busy busysignal forcedbusy rejected queuefull full",
    "diverted": "timeout timedout overflow overflowed dequeued voicemail",
    "ignored": "phantom",
}


def read_calls(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read call logs in the plain layout, the bank's or Asterisk's ``queue_log``.

    ``data`` is a path, several paths or a DataFrame. The options ``columns``, ``units``,
    ``outcomes``, ``day_first``, ``decimal``, ``encoding``, ``sheet``, ``queue`` and ``timezone``
    settle what a file leaves open, like the command's flags.

    The result has ``arrival``, ``time``, ``outcome``, ``wait``, ``handle_time``, ``caller``,
    ``agent`` and ``callback`` along ``call``, in time order and in seconds. Callers and agents are
    serial numbers, or -1. The attribute ``dropped_rows`` counts each reason, as JSON.
    """
    logs = Logs(Reading(options))
    if isinstance(data, xr.Dataset) and is_calls(data):
        return data
    for source, content in logs.reading.contents(data):
        if (table := logs.take(content, source)) is not None:
            logs.add_plain(table)  # which says what a log needs
    return logs.dataset()


def is_calls(data: xr.Dataset) -> bool:
    """Whether a dataset is as `read_calls` returns it."""
    return all(name in data.variables for name in ("arrival", *CALL_VARIABLES))


class Logs:
    """Gathers the call logs among some files."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.calls = Calls(reading)
        self.queue_log = QueueLog(self.calls)

    def take(self, content: bytes, source: str) -> Table | None:
        """Read a file if it is a call log, and else hand back its table."""
        if is_queue_log(content, source, self.reading):
            self.queue_log.add(content, source)
            return None
        table = parse(content, source, self.reading)
        given = self.reading.columns.keys()
        bank, log, report = (find_fields(table.names, x, {}, source) for x in (BANK, LOG, REPORT))
        if {"vru_exit", "q_time"} <= bank.keys():
            self._add_bank(Records(table, BANK, self.reading))
        elif _is_plain_log({*log, *given}, {*report, *given}):
            self.add_plain(table)
        else:
            return table
        return None

    def dataset(self) -> xr.Dataset:
        self.queue_log.finish()
        return self.calls.dataset()

    def add_plain(self, table: Table) -> None:
        records = Records(table, LOG, self.reading)
        records.require("a call log", ("arrival", "date"), ("outcome",), ("wait",), HANDLING)
        records.keep_data("arrival", "outcome", "wait")
        outcome = self._outcomes(records)
        times, amounts = read_times(records, "arrival"), Amounts(records)
        if not times.has_dates or (len(records) > 1 and not (times.wall % DAY).any()):
            raise InputError(
                f"{records.source}: each arrival needs a date and a time of day. If they have a "
                "column each, name them with --column date=NAME --column arrival=NAME."
            )
        self.calls.add(
            times,
            outcome=outcome,
            handle_time=amounts.handle_time(),
            wait=amounts.duration("wait"),
            **self._people(records, "caller", "agent"),
        )

    def _add_bank(self, records: Records) -> None:
        needs = ("date", "vru_entry", "vru_exit", "q_time", "outcome", "ser_time")
        records.require("the bank's layout", *((field,) for field in needs))
        records.keep_data("date", "outcome", "q_time")
        outcome = self._outcomes(records)
        wait = Amounts(records).duration("q_time")
        in_menu = (outcome == Outcome.ABANDONED) & (wait == 0)
        records.drop(in_menu, "hung up in the voice menu")

        day_first = self.reading.day_first
        entry, leaving = (
            read_moments(records.column(field), day_first, clock_only=True)
            for field in ("vru_entry", "vru_exit")
        )
        day = read_moments(records.column("date"), day_first).day
        records.column("date").refuse(np.isnan(day), "is not a date. Write it as 990131.")
        # A call asks for an agent as it leaves the menu, which may be after midnight. A time of
        # 0:00:00 means "never", unless the call entered the menu just before.
        in_menu_for = (leaving.clock - entry.clock + DAY / 2) % DAY - DAY / 2
        never = np.isnan(in_menu_for) | ((leaving.clock == 0) & (abs(in_menu_for) > 600))
        clock = entry.clock + np.where(never, 0, in_menu_for)
        records.column("vru_entry").refuse(np.isnan(clock), "is not a time. Write it as 8:30:00.")
        values = self._people(records, "customer_id", "server")
        if "type" in records:
            values["callback"] = records.column("type").map(lambda x: x.upper() == "TT", bool)
        self.calls.add(
            times_of(entry._replace(day=day, clock=clock), self.reading),
            outcome=outcome[~in_menu],
            wait=wait[~in_menu],
            handle_time=Amounts(records).duration("ser_time"),
            **values,
        )

    def _people(self, records: Records, caller: str, agent: str) -> dict[str, np.ndarray]:
        fields = {"caller": (caller, self.calls.caller), "agent": (agent, self.calls.agent)}
        return {
            name: records.column(field).map(number, np.int32)
            for name, (field, number) in fields.items()
            if field in records
        }

    def _outcomes(self, records: Records) -> np.ndarray:
        """The outcome of each row, once those that are no calls have been dropped."""
        records.drop(records.column("outcome").map(lambda text: not text, bool), "no outcome")
        codes = _outcome_codes(records.column("outcome"), self.reading.outcomes)
        records.drop(codes == _IGNORED, "phantom or ignored outcome")
        return codes[codes != _IGNORED]


def _is_plain_log(as_log: set[str], as_report: set[str]) -> bool:
    """From the fields that a table has in each layout, even if some are missing."""
    counts = as_report & {"offered", "answered", "agents"}
    if {"outcome", "wait"} <= as_log:
        return len(counts) < 2
    return bool(as_log & {"outcome", "caller", "agent"}) and not counts


def _outcome_codes(column: Column, given: dict[str, str]) -> np.ndarray:
    codes = {
        word: code for name, code in _MEANINGS.items() for word in (name, *_WORDS[name].split())
    }
    for word, meaning in given.items():
        if meaning.lower() not in _MEANINGS:
            raise InputError(f"--outcome: {meaning!r} is no outcome. {suggest(meaning, _MEANINGS)}")
        codes[squashed(word)] = _MEANINGS[meaning.lower()]
    found = column.map(lambda text: codes.get(squashed(text), _UNKNOWN), np.int8)
    column.refuse(
        found == _UNKNOWN,
        "is not a known outcome. Say what it means with --outcome WORD=MEANING, where the meaning "
        f"is one of {', '.join(_MEANINGS)}.",
    )
    return found
