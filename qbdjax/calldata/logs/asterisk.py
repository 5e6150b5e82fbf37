"""Asterisk's ``queue_log``: lines of ``time|call|queue|member|event|...``, several to a call."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qbdjax.calldata.clocks import times_of
from qbdjax.calldata.logs.calls import UNKNOWN, Calls, Outcome
from qbdjax.calldata.reading import Reading
from qbdjax.tables.delimited import clean
from qbdjax.tables.moments import DAY, Moments
from qbdjax.tables.text import ZIP, find_encoding, open_text

_LINE = re.compile(r"\s*\d{9,10}(?:\.\d+)?\s*(?:\|[^|]*){3}\|\s*[A-Za-z]+\s*(?:\||$)")
# The outcome of each event that ends a wait, and which of its details is the wait.
_END_OF_WAIT = {
    "CONNECT": (Outcome.ANSWERED, 0),
    "ABANDON": (Outcome.ABANDONED, 2),
    "EXITEMPTY": (Outcome.DIVERTED, 2),
    "EXITWITHTIMEOUT": (Outcome.DIVERTED, 2),
    "EXITWITHKEY": (Outcome.DIVERTED, 3),
}
# Which detail of each event that ends a conversation is its length.
_END_OF_TALK = {
    "COMPLETEAGENT": 1,
    "COMPLETECALLER": 1,
    "TRANSFER": 3,
    "BLINDTRANSFER": 3,
    "ATTENDEDTRANSFER": 3,
}
_CUT = "event of a call whose start or end is not in the log"


def is_queue_log(content: bytes, source: str, reading: Reading) -> bool:
    if content.startswith(ZIP) or b"|" not in content[:10_000]:
        return False
    lines = open_text(content, find_encoding(content, source, reading.encoding))
    return any(map(_LINE.match, islice(lines, 20)))


@dataclass(slots=True)
class _Call:
    arrival: float
    caller: int
    outcome: Outcome | None = None
    wait: float = math.nan
    agent: int = UNKNOWN


class QueueLog:
    """Follows each call through its events, which a rotated log may spread over two files."""

    def __init__(self, calls: Calls) -> None:
        self.calls, self.reading = calls, calls.reading
        self.files: list[tuple[bytes, str]] = []
        self.open: dict[tuple[str, str], _Call] = {}
        self.done = array("d")

    def add(self, content: bytes, source: str) -> None:
        self.files.append((content, find_encoding(content, source, self.reading.encoding)))

    def finish(self) -> None:
        """Hand the calls of all files over."""
        for time, fields in self._events():
            self._follow(time, fields)
        for call in self.open.values():
            self._close(call, math.nan)
        if self.done:
            arrival, outcome, wait, talk, caller, agent = np.frombuffer(self.done).reshape(-1, 6).T
            day, clock = np.divmod(arrival, DAY)
            self.calls.add(
                times_of(Moments(day, clock, 0 * day, math.nan * day), self.reading),
                outcome=outcome.astype(np.int8),
                wait=wait,
                handle_time=talk,
                caller=caller.astype(np.int32),
                agent=agent.astype(np.int32),
            )

    def _events(self) -> Iterator[tuple[float, list[str]]]:
        """The events of all files, the oldest file first. A line in two files counts once."""
        files = sorted((_first_time(*file), file) for file in self.files)
        earlier: set[str] = set()
        for number, (_, file) in enumerate(files):
            next_start = files[number + 1][0] if number + 1 < len(files) else math.inf
            shared = set()
            for line in map(str.strip, open_text(*file)):
                self.reading.rows_read += 1
                if not _LINE.match(line):
                    self.reading.drop(1, "not an event" if line else "empty row")
                elif line in earlier:
                    self.reading.drop(1, "copy of an event in another file")
                else:
                    time, *fields = line.split("|")
                    if float(time) >= next_start:
                        shared.add(line)
                    yield float(time), fields
            earlier |= shared

    def _follow(self, time: float, fields: list[str]) -> None:
        name, queue, member, event, *details = fields
        event, key = event.strip().upper(), (name.strip(), queue.strip())
        if event != "ENTERQUEUE" and event not in _END_OF_WAIT and event not in _END_OF_TALK:
            self.reading.drop(1, "login, pause, ring or other event")
        elif not self.reading.wants_queue(key[1]):
            self.reading.drop(1, "another queue")
        elif event == "ENTERQUEUE":
            if key in self.open:
                self._close(self.open.pop(key), math.nan)
            self.open[key] = _Call(time, self.calls.caller(clean("".join(details[1:2]))))
        elif (call := self.open.get(key)) is None:
            self.reading.drop(1, _CUT)
        elif event in _END_OF_WAIT and call.outcome is None:
            call.outcome, place = _END_OF_WAIT[event]
            call.wait = _detail(details, place, time - call.arrival)
            if call.outcome == Outcome.ANSWERED:
                call.agent = self.calls.agent(clean(member))
            else:
                self._close(self.open.pop(key), math.nan)
        elif event in _END_OF_TALK and call.outcome is not None:
            talk = _detail(details, _END_OF_TALK[event], time - call.arrival - call.wait)
            self._close(self.open.pop(key), talk)
        else:
            self.reading.drop(1, "event out of order")

    def _close(self, call: _Call, talk: float) -> None:
        if call.outcome is None:
            self.reading.drop(1, _CUT)
        else:
            self.done.extend((call.arrival, call.outcome, call.wait, talk, call.caller, call.agent))


def _first_time(content: bytes, encoding: str) -> float:
    """The time of a file's first event."""
    return float(next(filter(_LINE.match, open_text(content, encoding))).partition("|")[0])


def _detail(details: list[str], place: int, default: float) -> float:
    """A number of seconds that older versions of Asterisk leave out."""
    text = "".join(details[place : place + 1]).strip()
    return float(text) if text.isdecimal() else default
