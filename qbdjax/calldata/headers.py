"""Which column is which: the usual spellings of each field, and the unit that a header states."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from qbdjax.errors import InputError, suggest
from qbdjax.tables.columns import quoted, squashed
from qbdjax.tables.units import time_unit_name

# For each field, patterns of a header's letters and digits, the most telling one first.
Layout = Mapping[str, Sequence[str]]

_CALLS = "(?:calls?|contacts?|interactions?)?"
_MEAN = "(?:average|avg|mean)?"


def _counts(*words: str) -> list[str]:
    return [
        f"(?:total|numberof|noof|num|n)?{_CALLS}(?:{word}){_CALLS}(?:count|rate)?" for word in words
    ]


def _times(*words: str) -> list[str]:
    return [f"{_MEAN}(?:call|contact)?(?:{word})(?:time|duration)?" for word in words]


_MOMENT = "(?:date)?(?:time)?"
_WHEN = {
    "date": ["(?:call|row|start|interval|report)?date|datum|fecha", "day"],
    "queue": ["(?:queue|csq|skill|split|splitskill)(?:name)?", "(?:queue|csq|skill)(?:id|number)"],
}
_START = {
    "start": [
        f"(?:interval|period)?(?:start|begin){_MOMENT}|startinterval",
        "datetime|timestamp|dateandtime",
        "(?:start)?time(?:ofday)?|uhrzeit|zeit|heure|hora",
        "(?:time)?(?:interval|period|slot)|halfhour|hour|from",
    ],
    "end": [f"(?:interval|period)?end{_MOMENT}|endinterval"],
    **_WHEN,
}
_HANDLING = {
    "handle_time": [*_times("handle|handling|aht"), *_times("service")],
    "talk_time": _times("talk|acd|att|agentinteraction"),
    "hold_time": [f"{_MEAN}(?:customer)?hold(?:time)?"],
    "wrap_time": _times("acw|wrap|wrapup|aftercallwork|aftercontactwork|work"),
}
_VOLUME = [*_counts("offered|presented|nco", "queued", "received|incoming|inbound|entered")]
_ANY_CALLS = "(?:total|numberof|n)?(?:calls|contacts|arrivals)|(?:call|contact)?volume"

REPORT: Layout = {
    **_START,
    "offered": [*_VOLUME, "offer", _ANY_CALLS],
    "answered": _counts("handledincoming", "answered|answer|ans|acd", "handled"),
    "abandoned": _counts("abandoned|abandons?|aban|abn|abnd|abandonment", "hangups|hungup"),
    "blocked": _counts("blocked|forcedbusy", "busy|busies|busysignals"),
    **_HANDLING,
    "agents": [
        f"{_MEAN}(?:numberof|n)?agents(?:staffed|onduty|loggedin)?",
        f"{_MEAN}(?:posstaff|positionsstaffed|(?:staffed|loggedin)agents|agentcount)",
        f"{_MEAN}(?:staff|staffed|staffing|fte|headcount)",
    ],
    "asa": [
        f"asa|{_MEAN}(?:speed(?:of|to)?ans(?:wer)?|queueanswertime|answer(?:time|speed|delay))",
    ],
    "service_level": [
        r"(?:servicelevel|svclevel|svl|sla?|tsf)(?:(?:in|within)?\d+[a-z]*)?",
        r"(?:answered|ans)?(?:in|within)(?:servicelevel|sla?)",
    ],
}
FORECAST: Layout = {
    **_START,
    "calls": [
        f"firstattempts|(?:forecast|forecasted|expected|predicted){_CALLS}(?:volume)?",
        _ANY_CALLS,
        *_VOLUME,
        "demand",
    ],
    **_HANDLING,
    "handle_time": [*_HANDLING["handle_time"], "(?:forecast|expected)(?:aht|handletime)"],
}
ROSTER: Layout = {
    **FORECAST,
    "agents": [*REPORT["agents"], "(?:planned|rostered|scheduled)(?:agents|staff)|agents?planned"],
}
LOG: Layout = {
    "arrival": [
        f"(?:call)?(?:arrival|arrived|enqueue|queued|entered)(?:at|timestamp|{_MOMENT})",
        f"(?:call)?start(?:ed)?(?:at|{_MOMENT})",
        "datetime|timestamp|dateandtime",
        "(?:call)?time",
    ],
    **_WHEN,
    "outcome": ["(?:call)?outcome", "(?:call|contact)?(?:result|disposition)", "(?:call)?status"],
    "wait": [*_times("wait|waiting|waited"), "queue(?:time|duration|wait)|timeinqueue|delay"],
    **_HANDLING,
    "caller": ["(?:caller|customer|client)(?:id|number)?", "ani|cli|phone(?:number)?|from"],
    "agent": ["(?:agent|operator|server|member)(?:id)?", "agentname|answeredby"],
}
BANK: Layout = {
    name: [name.replace("_", "")]
    for name in (
        *("date", "vru_entry", "vru_exit", "q_time", "outcome", "ser_time"),
        *("customer_id", "server", "type"),
    )
}

_UNIT = re.compile(
    r"(.+?) ?(?:[(\[]([^()\[\]]*)[)\]]|(?: in)? (ms|s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?))"
)
_PERCENT = re.compile(r"%|\b(?:pct|percent(?:age)?)\b")


def split_header(header: str) -> tuple[str, str]:
    """The name in a header such as "Avg. Handle Time (ms)", and a time unit, "%" or nothing."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:200])
    name, percents = _PERCENT.subn("", " ".join(words.lower().split()))
    unit = "%" if percents or name.endswith(" rate") else ""
    if match := _UNIT.fullmatch(name.strip()):
        name = match[1]
        with suppress(InputError):  # brackets may hold any remark
            unit = unit or time_unit_name((match[2] or match[3] or "").removeprefix("in "))
    return squashed(name), unit


def threshold_in(header: str) -> float | None:
    """The seconds in a header such as "Service level 20 seconds" or "SL 80/20"."""
    found = re.findall(r"(\d+)(?![\d%]| %) ?(min)?", header.lower())
    return float(found[-1][0]) * (60 if found[-1][1] else 1) if found else None


def is_known(header: str, given: Mapping[str, str]) -> bool:
    """Whether a cell could be a column's name in any layout."""
    name = split_header(header)[0]
    chosen = squashed(header) in map(squashed, given.values())
    return bool(name) and (chosen or _ANY.fullmatch(name) is not None)


def find_fields(
    headers: list[str], layout: Layout, given: Mapping[str, str], source: str
) -> dict[str, list[int]]:
    """For each field that is there, the columns that fit it best. ``given`` goes first."""
    found = {}
    for field, header in given.items():
        if field not in layout:
            raise InputError(f"--column: there is no field {field!r}. {suggest(field, layout)}")
        if header:
            found[field] = _named(header, headers, source)
    taken = {number for numbers in found.values() for number in numbers}
    free = {n: split_header(header) for n, header in enumerate(headers) if n not in taken}
    for field, patterns in layout.items():
        for pattern in () if field in given else (squashed(field), *patterns):
            fitting = [n for n, (name, _) in free.items() if name and re.fullmatch(pattern, name)]
            if fitting:  # a count is better than its percentage
                found[field] = [n for n in fitting if free[n][1] != "%"] or fitting
                break
    return found


def _named(header: str, headers: list[str], source: str) -> list[int]:
    for spell in (str.strip, str.casefold, squashed):
        if numbers := [n for n, each in enumerate(headers) if spell(each) == spell(header)]:
            return numbers
    raise InputError(
        f"{source} has no column {quoted(header)}. Give --column one of {listed(headers)}."
    )


def listed(headers: Sequence[str]) -> str:
    """Column names for a message."""
    names = [quoted(header) for header in headers if header]
    return ", ".join(names[:25]) + (", ..." if len(names) > 25 else "")


_ANY = re.compile(
    "|".join(
        pattern
        for layout in (REPORT, ROSTER, LOG, BANK)
        for patterns in layout.values()
        for pattern in patterns
    )
)
