"""Calls from logs of any layout, gathered into one dataset in which nobody can be identified."""

import re
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.calldata.clocks import Times, as_datetimes, in_written_order, steady
from qbdjax.calldata.reading import Reader
from qbdjax.calldata.records import Records
from qbdjax.calldata.totals import totals_of
from qbdjax.tables.cells import is_missing
from qbdjax.tables.moments import DAY

UNKNOWN = -1

# A number such as 6.02701E+11 has lost digits in a spreadsheet, and may stand for many callers.
_NO_CALLER = re.compile(
    r"\+?0+|\d[.,]\d+e\+?\d+|<?(?:anonymous|unknown|unavailable|private|restricted|withheld|"
    r"blocked|hidden|unidentified|no ?caller ?id)>?"
)
_NO_AGENT = re.compile(r"no[ _]?(?:server|agent)|unknown")
_PHONE = re.compile(r"\+?[\d ()-]+(?:[.,]0)?")
_LONGEST = 7 * DAY  # of a wait or a call


class Outcome(IntEnum):
    ANSWERED = 0
    ABANDONED = 1
    BLOCKED = 2
    DIVERTED = 3  # the system ended the wait: a time-out, an overflow or a menu key


_ATTRIBUTES = {
    "time": {"long_name": "arrival since the first midnight, on a steady clock", "units": "s"},
    "outcome": {
        "long_name": "outcome",
        "flag_values": np.array(list(Outcome), np.int8),
        "flag_meanings": " ".join(outcome.name.lower() for outcome in Outcome),
    },
    "wait": {"long_name": "time on hold", "units": "s"},
    "handle_time": {"long_name": "handle time", "units": "s"},
    "caller": {"long_name": "serial number of the caller, or -1"},
    "agent": {"long_name": "serial number of the agent, or -1"},
    "callback": {"long_name": "whether the centre rang the caller back"},
}
_RING = {"long_name": "end of the wait in which the agent's phone rang", "units": "s"}
CALL_VARIABLES = tuple(_ATTRIBUTES)


class Calls:
    """Gathers calls, a table at a time. Ids become numbers that hold across the files."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.frames: list[pd.DataFrame] = []
        self._callers: dict[str, int] = {}
        self._agents: dict[str, int] = {}

    def caller(self, text: str) -> int:
        return _number(text, self._callers, _NO_CALLER)

    def agent(self, text: str) -> int:
        return _number(text, self._agents, _NO_AGENT)

    def people(self, records: Records, caller: str, agent: str) -> dict[str, np.ndarray]:
        """The variables ``caller`` and ``agent``, from those of the two fields that are there."""
        found = {}
        for name, field in {"caller": caller, "agent": agent}.items():
            if field in records:
                records.took(field)
                found[name] = records.column(field).map(getattr(self, name), np.int32)
        return found

    def add(self, times: Times, **values: np.ndarray | int) -> None:
        """``file``, ``outcome``, ``wait`` and ``handle_time`` are needed, and others allowed."""
        absent = {"caller": np.int32(UNKNOWN), "agent": np.int32(UNKNOWN), "callback": False}
        rows = pd.DataFrame({"wall": times.wall, "offset": times.offset, **absent, **values})
        unanswered = rows["outcome"] != Outcome.ANSWERED
        rows.loc[unanswered, "handle_time"] = np.nan
        rows.loc[unanswered, "agent"] = UNKNOWN
        rows.loc[rows["outcome"] == Outcome.BLOCKED, "wait"] = 0.0
        durations = rows[["wait", "handle_time"]]
        kept = np.ones(len(rows), bool)
        for reason, wrong in {
            "negative duration": (durations < 0).any(axis=1),
            "duration of over a week": (durations > _LONGEST).any(axis=1),
        }.items():
            self.reader.drop((wrong & kept).sum(), reason)
            kept &= ~wrong.to_numpy()
        if kept.any():
            self.frames.append(rows[kept])

    def dataset(self) -> xr.Dataset:
        """All calls in time order."""
        self.reader.check_queues()
        self.reader.require_rows(len(self.frames), "calls")
        rows = self._joined()
        for outcome, count in rows["outcome"][rows["wait"].isna()].value_counts().items():
            self.reader.note(
                f"The wait of {count:,} {Outcome(outcome).name.lower()} call(s) is unknown. They "
                "count in their intervals, but cannot show a patience curve."
            )
        wall = rows["wall"].to_numpy()
        rows["time"] = np.round(
            steady(wall, rows["offset"].to_numpy(), self.reader) - wall.min() // DAY * DAY, 3
        )
        # Ties are broken by the values, so that the order of the rows does not matter.
        order = np.lexsort([rows[name] for name in ("handle_time", "wait", "outcome", "time")])
        variables = _ATTRIBUTES | ({"ring": _RING} if "ring" in rows else {})
        values = {name: rows[name].to_numpy()[order] for name in variables}
        self.reader.figures = _totals(wall[order], values, self.reader)
        for name in ("caller", "agent"):
            known = values[name] != UNKNOWN
            values[name][known] = pd.factorize(values[name][known])[0]
        return xr.Dataset(
            {name: ("call", values[name], attrs) for name, attrs in variables.items()},
            {"arrival": ("call", as_datetimes(wall[order]), {"long_name": "arrival, local time"})},
            self.reader.attributes(),
        )

    def _joined(self) -> pd.DataFrame:
        """The files end to end. A call that two exports share counts once."""
        rows, self.frames = pd.concat(self.frames, ignore_index=True), []
        rows = rows.take(in_written_order(rows["wall"].to_numpy(), rows["file"].to_numpy()))
        if "ring" in rows:
            rows["ring"] = rows["ring"].fillna(0)
        spans = rows.groupby("file", sort=False)["wall"].agg(["min", "max"])
        if (spans["min"] > spans["max"].cummax().shift(fill_value=-np.inf)).all():
            return rows
        # Within one file, equal rows are different calls, such as two busy signals in a second.
        calls = pd.util.hash_pandas_object(rows.drop(columns="file"), index=False)
        nth = calls.groupby([calls, rows["file"]], sort=False).cumcount()
        copies = pd.DataFrame({"call": calls, "nth": nth}).duplicated()
        self.reader.drop(copies.sum(), "copy of a call in another file")
        return rows[~copies].copy()


def _totals(wall: np.ndarray, values: dict[str, np.ndarray], reader: Reader) -> dict[str, Any]:
    outcome, wait = values["outcome"], values["wait"]
    rows = {each.name.lower(): outcome == each for each in Outcome}
    rows = {x: each for x, each in rows.items() if each.any() or x in ("answered", "abandoned")}
    rows |= {"wall": wall, "offered": outcome != Outcome.BLOCKED, "mean_wait": wait, "asa": wait}
    rows["handle_time"] = values["handle_time"]
    return totals_of(pd.DataFrame(rows, copy=False), 0, True, reader.dropped)


def _number(text: str, numbers: dict[str, int], nobody: re.Pattern[str]) -> int:
    key = text.casefold()
    if nobody.fullmatch(key) or is_missing(key) or key == "-1":
        return UNKNOWN
    if _PHONE.fullmatch(key):  # spreadsheets drop a plus and leading zeros, and pandas adds .0
        key = re.sub(r"[.,]0$|\D", "", key).lstrip("0")
        if not key and nobody.fullmatch("0"):
            return UNKNOWN
    return numbers.setdefault(key, len(numbers))
