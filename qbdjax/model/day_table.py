"""A roster or a plan, as the lists of a [day] table."""

import json
import logging
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.headers.spellings import HANDLING
from qbdjax.calldata.options import options_of
from qbdjax.calldata.reading import Refusal
from qbdjax.config.day import LENGTH, clock_text
from qbdjax.config.keys import MAX_INTERVALS
from qbdjax.config.section import Section
from qbdjax.errors import InputError
from qbdjax.model.forecast import roster_table
from qbdjax.model.timeline import Timeline
from qbdjax.results.netcdf import is_netcdf, open_result
from qbdjax.tables.units import TIME_UNITS

_log = logging.getLogger(__name__)
_FLAGS = (
    "\nIn a configuration, --interval is interval under [day], and --handle-time is service_time. "
    "Other options go under [day.reading], such as day_first = true."
)
_ANY_HANDLE_TIME = 300.0  # for the reader, when the configuration has one; it is not used


def lists_of(top: Section) -> dict[str, Any]:
    """The keys that stand for ``day.table``. A gap between starts becomes closed intervals."""
    section, model = top.section("day"), top.section("model")
    has_time = any(key in x for key in ("service_time", "service_rate") for x in (section, model))
    roster = _read_roster(section, has_time)
    seconds = float(roster.attrs["interval_seconds"])
    timeline = _timeline(section, roster, seconds)

    def every(name: str) -> np.ndarray:
        return timeline.spread(roster[name].values)

    # With their units, so that they hold under any time_unit.
    lists: dict[str, Any] = {
        "arrival_rate": [f"{_plain(x)}/{_plain(seconds)} s" for x in every("calls")]
    }
    if any(field in HANDLING for _, field, _ in json.loads(roster.attrs["columns_read"])):
        # Calls that are left over, or repeated, in an interval that has none of its own.
        times = timeline.carried(roster["handle_time"].values)
        if np.isnan(times).any():
            raise section.error("table", "it has neither calls nor a handle time. Check the file.")
        lists["service_time"] = [f"{_plain(x)} s" for x in times]
    if "agents" in roster:
        lists["agents"] = [_plain(x) for x in every("agents")]
    lists |= _clock(roster, timeline)
    if twice := [key for key in lists if key in section]:
        raise section.error("table", f"it gives {', '.join(twice)} too. Remove those keys, or it.")
    if "agents" not in (*lists, *section.table, *model.table) and "design" not in top:
        raise section.error(
            "table",
            "it has no column of agents. Add one, or make a plan of it with 'qbdjax staff'.",
        )
    if len(timeline.of_row) < len(timeline.length):  # it has gaps
        lists |= _around_gaps(section, timeline)
        if "agents" not in lists:
            raise section.error(
                "table",
                "it has gaps, in which the centre is closed, so its agents must be a column of it "
                "or a key of [day].",
            )
    return {"interval": f"{_plain(seconds)} s", **lists}


def _around_gaps(section: Section, timeline: Timeline) -> dict[str, Any]:
    """The keys beside a table go by its rows, and so need the closed intervals too."""
    lists: dict[str, Any] = {}
    count = len(timeline.of_row)
    rows, is_row = timeline.carried(np.arange(count)).astype(int), timeline.spread(np.ones(count))
    for key in [key for key in ("service_time", "agents") if key in section]:
        given = section.get(key)
        values = given if isinstance(given, list) else [given] * count
        if len(values) != count:
            raise section.error(
                key, f"it has {len(values)} values for {count} rows. Give one for each row."
            )
        lists[key] = [
            values[row] if is_row[n] or key != "agents" else 0 for n, row in enumerate(rows)
        ]
    return lists


def _plain(number: float) -> float:
    return int(number) if number == int(number) else float(number)


def _read_roster(section: Section, has_time: bool) -> xr.Dataset:
    table = section.get("table")
    if not isinstance(table, str | dict):
        raise section.error("table", 'it must be a file name, as in table = "plan.csv".')
    try:
        options: dict[str, Any] = {**options_of(section.table.get("reading", {}))}
    except InputError as error:
        raise section.error("reading", str(error)) from None
    if "interval" in section:
        unit = float(TIME_UNITS[section.time_unit])
        options["interval"] = round(section.quantity("interval", LENGTH) * unit, 6)
    try:
        data: Any = table
        if isinstance(table, str) and is_netcdf(table):
            with open_result(table, "plan") as plan:
                data, own = roster_table(plan)
            options = own | options
        roster = _forecast(data, has_time, options)
    except InputError as error:
        raise section.error("table", f"{error}{_FLAGS * ('--' in str(error))}") from None
    for note in json.loads(roster.attrs["reading_notes"]):
        if "1970-01-01" not in note and "has no handle time" not in note:  # of the stand-ins
            _log.warning(f"day.table: {note}")
    return roster


def _forecast(data: Any, has_time: bool, options: dict[str, Any]) -> xr.Dataset:
    read = partial(read_forecast, data, with_agents=True, **options)
    try:
        return read(service_time=_ANY_HANDLE_TIME if has_time else None)
    except Refusal as refusal:
        # It asks whether a column is the handle time, which the configuration has answered.
        if has_time and any("--handle-time" in flags for flags in refusal.flags):
            return read(handle_time=_ANY_HANDLE_TIME)
        raise


def _start_text(roster: xr.Dataset, row: int) -> str:
    return clock_text(roster["start"].values[row])[0 if roster.attrs["has_dates"] else 11 :]


def _timeline(section: Section, roster: xr.Dataset, seconds: float) -> Timeline:
    """In equal intervals, the closed ones included."""
    steps = roster["elapsed"].values / seconds
    for row in np.flatnonzero(abs(steps - steps.round()) * seconds >= 1)[:1]:
        raise section.error(
            "table",
            f"the gap before {_start_text(roster, row)} is not a whole number of intervals of "
            f"{seconds / 60:g} min. Mend that start, or split the file there.",
        )
    if steps[-1] >= MAX_INTERVALS:
        raise section.error(
            "table",
            f"from {_start_text(roster, 0)} to {_start_text(roster, -1)} there are over "
            f"{MAX_INTERVALS:,} intervals. Check the starts, or split the file.",
        )
    return Timeline.of(roster["elapsed"].values, seconds).in_steps(seconds)


def _clock(roster: xr.Dataset, timeline: Timeline) -> dict[str, Any]:
    """The first start, and where the wall clock moves against the steady one."""
    if not any(x in ("start", "date") for _, x, _ in json.loads(roster.attrs["columns_read"])):
        return {}
    clock: dict[str, Any] = {"start": _start_text(roster, 0)}
    steps = np.diff(roster["start"].values) / np.timedelta64(1, "s") - np.diff(roster["elapsed"])
    minutes = (steps / 60).round().astype(int)
    if roster.attrs["has_dates"] and minutes.any():
        moved = np.flatnonzero(minutes)
        clock["clock_changes"] = [[int(timeline.of_row[n + 1]) + 1, int(minutes[n])] for n in moved]
    return clock
