"""Asterisk's ``queue_log``: lines of ``time|call|queue|member|event|...``, several to a call."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from qbdjax.calldata.clocks import Times, times_of
from qbdjax.calldata.logs.calls import UNKNOWN, Calls, Outcome
from qbdjax.calldata.reading import Reader
from qbdjax.errors import InputError
from qbdjax.tables.columns import clean
from qbdjax.tables.moments import DAY, Moments
from qbdjax.tables.text import find_encoding, open_text
from qbdjax.tables.unpacking import PARQUET, ZIP

_LINE = re.compile(r"\s*\d{9,10}(?:\.\d+)?\s*(?:\|[^|]*){3}\|\s*[A-Za-z_][\w-]*\s*(?:\||$)")
# The outcome of each event that ends a wait, and which of its details is the wait.
END_OF_WAIT = {
    "CONNECT": (Outcome.ANSWERED, 0),
    "ABANDON": (Outcome.ABANDONED, 2),
    "EXITEMPTY": (Outcome.DIVERTED, 2),
    "EXITWITHTIMEOUT": (Outcome.DIVERTED, 2),
    "EXITWITHKEY": (Outcome.DIVERTED, 3),
    "WITHDRAW": (Outcome.DIVERTED, 2),
}
# Which detail of each event that ends a conversation is its length.
END_OF_TALK = {
    "COMPLETEAGENT": 1,
    "COMPLETECALLER": 1,
    "TRANSFER": 3,
    "BLINDTRANSFER": 3,
    "ATTENDEDTRANSFER": 3,
}
_OTHERS = re.compile(
    "(?:ADD|REMOVE)MEMBER|AGENT(?:CALLBACK)?LOG(?:IN|OFF)|AGENT(?:DUMP|CALLED)|(?:UN)?PAUSE(?:ALL)?|"
    "RING(?:NOANSWER|CANCELED|INUSE)|CONFIGRELOAD|QUEUESTART|PENALTY|SYSCOMPAT"
)
_CUT = "event of a call whose start or end is not in the log"
_LONGEST_BREAK = 300  # seconds of announcements between leaving a queue and entering it again
_MOST_UNKNOWN = 20  # kinds of event that are counted by name


class Event(NamedTuple):
    time: float  # since 1970, on a clock that never jumps
    offset: float
    call: str
    queue: str
    member: str
    name: str
    caller: str
    details: list[str]


class Events(Protocol):
    start: float

    def __iter__(self) -> Iterator[Event]: ...


def is_queue_log(content: bytes, source: str, reader: Reader) -> bool:
    if content.startswith((ZIP, PARQUET)) or b"|" not in content[:10_000]:
        return False
    lines = open_text(content, find_encoding(content, source, reader.encoding))
    return any(map(_LINE.match, islice(lines, 20)))


class EventLines:
    """The events of a text file."""

    def __init__(self, content: bytes, source: str, reader: Reader) -> None:
        self.file = content, find_encoding(content, source, reader.encoding)
        self.reader = reader
        if reader.where:
            raise InputError(f"{source} has no columns for --where. Choose a queue with --queue.")
        if "all" in reader.queues and re.search(rb"(?i)\|all\|[^|]*\|ENTERQUEUE", content):
            reader.see_queues(["all"])
        self.start = float(next(filter(_LINE.match, open_text(*self.file))).partition("|")[0])
        reader.took("time|call|queue|member|event", "Asterisk's queue_log", "durations in s")

    def __iter__(self) -> Iterator[Event]:
        for line in map(str.strip, open_text(*self.file)):
            self.reader.rows_read += 1
            if _LINE.match(line):
                time, call, queue, member, name, *details = line.split("|")
                caller = "".join(details[1:2])
                yield Event(float(time), 0.0, call, queue, member, name, caller, details)
            else:
                self.reader.drop(1, "not an event" if line else "empty row")


@dataclass(slots=True)
class _Call:
    arrival: float
    offset: float
    caller: int
    entry: float  # the last time that it entered the queue
    outcome: Outcome | None = None
    wait: float = math.nan
    agent: int = UNKNOWN
    ring: float = 0.0


class QueueLog:
    """Follows each call through its events, which a rotated log may spread over two files."""

    def __init__(self, calls: Calls) -> None:
        self.calls, self.reader = calls, calls.reader
        self.files: list[Events] = []
        self.open: dict[tuple[str, str], _Call] = {}
        self.unknown: set[str] = set()
        self.reentries = 0
        self.done = array("d")

    def finish(self) -> None:
        """Hand the calls of all files over."""
        for event in self._events():
            self._follow(event)
        for call in self.open.values():
            self._close(call, math.nan)
        if self.reentries:
            self.reader.note(
                "The dialplan put a call back in the queue that it had just left, "
                f"{self.reentries:,} time(s). Such a call counts once, and waits from its first "
                "entry."
            )
        if not self.done:
            return
        self.reader.note(
            "Asterisk does not log calls that maxlen or joinempty refuse, so a queue with a limit "
            "looks unlimited."
        )
        time, offset, outcome, wait, talk, caller, agent, ring = np.reshape(self.done, (-1, 8)).T
        times = Times(time + offset, offset, math.nan * time, True)
        if any(isinstance(file, EventLines) for file in self.files):  # which are in UTC
            times = times_of(
                Moments(*np.divmod(times.wall, DAY), offset, times.length), self.reader
            )
        self.calls.add(
            times,
            file=-1,
            outcome=outcome.astype(np.int8),
            wait=wait,
            handle_time=talk,
            caller=caller.astype(np.int32),
            agent=agent.astype(np.int32),
            **({"ring": ring} if ring.any() else {}),
        )

    def _events(self) -> Iterator[Event]:
        """The events of all files, the oldest file first. One that is in two files counts once."""
        files = sorted(self.files, key=lambda file: file.start)
        earlier: set[tuple] = set()
        for number, file in enumerate(files):
            next_start = files[number + 1].start if number + 1 < len(files) else math.inf
            shared = set()
            for event in file:
                if earlier and (event.time, *event[2:6]) in earlier:
                    self.reader.drop(1, "copy of an event in another file")
                    continue
                if event.time >= next_start:
                    shared.add((event.time, *event[2:6]))
                yield event
            earlier |= shared

    def _follow(self, event: Event) -> None:
        # The log mixes the dialplan's spelling of a queue with that of queues.conf.
        name, queue = event.name.strip().upper(), event.queue.strip()
        key = event.call.strip(), queue.casefold()
        if name != "ENTERQUEUE" and name not in END_OF_WAIT and name not in END_OF_TALK:
            self._skip(name)
        elif not self._wants(queue):
            self.reader.drop(1, "another queue")
        elif name == "ENTERQUEUE":
            self._enter(key, event)
        elif (call := self.open.get(key)) is None:
            self.reader.drop(1, _CUT)
        elif name in END_OF_WAIT and call.outcome is None:
            call.outcome, place = END_OF_WAIT[name]
            last = _detail(event.details, place, event.time - call.entry)
            call.wait = call.entry - call.arrival + last
            if call.outcome == Outcome.ANSWERED:
                call.agent = self.calls.agent(clean(event.member))
                call.ring = min(_detail(event.details, 2, 0.0), last)
            elif call.outcome == Outcome.ABANDONED:  # a diverted call may yet come back
                self._close(self.open.pop(key), math.nan)
        elif name in END_OF_TALK and call.outcome == Outcome.ANSWERED:
            # A transfer by LINK names two channels, where the others name one bridge or program.
            is_link = (
                name == "ATTENDEDTRANSFER" and "".join(event.details[:1]).strip().upper() == "LINK"
            )
            elapsed = event.time - call.arrival - call.wait
            talk = _detail(event.details, END_OF_TALK[name] + is_link, elapsed)
            self._close(self.open.pop(key), talk)
        else:
            self.reader.drop(1, "event out of order")

    def _wants(self, queue: str) -> bool:
        if queue.casefold() not in self.reader.queues_seen:
            self.reader.see_queues([queue])
        return self.reader.wants_queue(queue)

    def _skip(self, name: str) -> None:
        if _OTHERS.fullmatch(name):
            self.reader.drop(1, "login, pause, ring or other event")
            return
        if len(self.unknown) < _MOST_UNKNOWN:
            self.unknown.add(name)
        self.reader.drop(
            1, f"unknown event {name[:30]}" if name in self.unknown else "unknown event"
        )

    def _enter(self, key: tuple[str, str], event: Event) -> None:
        if (call := self.open.get(key)) is not None:
            away = event.time - call.arrival - call.wait
            if call.outcome == Outcome.DIVERTED and away <= _LONGEST_BREAK:
                call.entry, call.outcome = event.time, None
                self.reentries += 1
                return
            self._close(call, math.nan)
        caller = self.calls.caller(clean(event.caller))
        self.open[key] = _Call(event.time, event.offset, caller, event.time)

    def _close(self, call: _Call, talk: float) -> None:
        if call.outcome is None:
            self.reader.drop(1, _CUT)
        else:
            when = call.arrival, call.offset
            self.done.extend(
                (*when, call.outcome, call.wait, talk, call.caller, call.agent, call.ring)
            )


def _detail(details: list[str], place: int, default: float) -> float:
    """A number of seconds that older versions of Asterisk leave out."""
    text = "".join(details[place : place + 1]).strip()
    return float(text) if text.isdecimal() else default
