"""Interval reports, read from a phone system's export or made from its call log."""

from typing import NamedTuple, Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.checks import check_possible
from qbdjax.calldata.headers.spellings import HANDLING, REPORT
from qbdjax.calldata.intervals import Intervals
from qbdjax.calldata.logs.aggregation import HALF_HOUR, intervals_of, names_agents
from qbdjax.calldata.logs.layouts import Logs, is_calls
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import Records
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.calldata.values.counts import ENDINGS, read_counts
from qbdjax.calldata.values.service_levels import read_service_level
from qbdjax.calldata.values.sums import Sums
from qbdjax.errors import InputError
from qbdjax.tables.unpacking import within_memory

_NEEDED = ("offered", "handle_time", "agents")


class CallData(NamedTuple):
    intervals: xr.Dataset
    calls: xr.Dataset | None  # None for a report
    left_out: xr.Dataset  # the unusable intervals, whose calls still load the centre


def read_intervals(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read interval reports, or call logs summed by ``interval`` (half an hour by default).

    ``data`` is a path, several paths or a DataFrame. The options ``columns``, ``units``,
    ``totals``, ``handle_time``, ``outcomes``, ``day_first``, ``decimal``, ``encoding``, ``sheet``,
    ``queue``, ``interval`` and ``timezone`` settle what a file leaves open, like the command's
    flags.

    The result has ``start``, ``offered``, ``handle_time`` and ``agents`` along ``interval``, in
    the order of the files, and those of ``answered``, ``abandoned``, ``blocked``, ``asa`` and
    ``service_level`` that the data has. Durations are means, in seconds. The attributes
    ``columns_read``, ``dropped_rows`` and ``reading_notes`` tell how the files were read, as JSON.
    """
    return read_call_data(data, **options).intervals


def read_call_data(
    data: Data,
    *,
    answer_within: float = 20.0,
    rule: str = "offered",
    keep_all: bool = False,
    **options: Unpack[ReadOptions],
) -> CallData:
    """Reports or logs, whichever ``data`` is. ``keep_all`` keeps unusable intervals too.

    ``answer_within`` and ``rule`` define a service level that is worked out from counts.
    """
    reading = Reading(options)
    if isinstance(data, xr.Dataset) and (is_calls(data) or _is_intervals(data)):
        reading.carry_on(data)
        found = data
    else:
        with within_memory(lambda: reading.label):
            found = _read(data, reading)
    calls = found if is_calls(found) else None
    if calls is not None:
        found = intervals_of(calls, reading.interval or HALF_HOUR, answer_within, rule)
        if not names_agents(calls):
            reading.note(
                "The log does not name the agents. Their number is that of calls in service while "
                "somebody holds, or else the most at once, which is too low in quiet intervals."
            )
    elif rule != "offered" and {"answered_in_time", "mean_wait"} & found.keys():
        found = _by_rule(found, rule, reading)
    prefix = "" if calls is None else "interval of the log: "
    intervals, left_out = _usable(found, reading, keep_all, prefix)
    return CallData(intervals.assign_attrs(reading.attributes()), calls, left_out)


def _by_rule(intervals: xr.Dataset, rule: str, reading: Reading) -> xr.Dataset:
    """For a service level that was worked out earlier, as a share of the offered calls."""
    if rule == "answered" and {"service_level", "answered"} <= intervals.keys():
        share = intervals["service_level"] * intervals["offered"] / intervals["answered"]
        return intervals.assign(service_level=share.where(intervals["answered"] > 0).clip(max=1))
    reading.note(f"The service level is left out: these counts do not give it by the rule {rule}.")
    return intervals.drop_vars("service_level", errors="ignore")


def _is_intervals(data: xr.Dataset) -> bool:
    return "interval_seconds" in data.attrs and all(name in data for name in ("start", *_NEEDED))


def _read(data: Data, reading: Reading) -> xr.Dataset:
    logs, reports = Logs(reading), None
    kinds: dict[bool, str] = {}
    thresholds = set()
    for source, content in reading.contents(data):
        table = logs.take(content, source)
        kinds[table is None] = source
        if table is not None:
            reports = reports or Intervals(reading)
            thresholds.add(_add_report(Records(table, REPORT, reading), reports))
        if len(kinds) > 1:
            raise InputError(
                f"{kinds[True]} is a call log and {kinds[False]} is an interval report. Give files "
                "of one kind."
            )
    if reports is None:
        return logs.dataset()
    intervals = reports.dataset()
    if not reports.has_dates:
        reading.note("The times have no date, so they stand on 1970-01-01.")
    if len(stated := thresholds - {None}) > 1:
        raise InputError(
            f"{reading.label}: the service levels count answers within different times. Read the "
            "files apart, or leave the column out with --column service_level=."
        )
    return intervals.assign_attrs({"answer_within_seconds": stated.pop()} if stated else {})


def _add_report(records: Records, reports: Intervals) -> float | None:
    """Returns the threshold of the service level, if the file states it."""
    has_parts = "answered" in records and "abandoned" in records
    volume = ("offered", "answered") if has_parts else ("offered",)
    handling = [] if records.reading.handle_time else [HANDLING]
    records.require("an interval report", ("start", "date"), volume, *handling, ("agents",))
    records.keep_data("start", *volume, *HANDLING, "agents")
    times, amounts = reports.times(records), Amounts(records)
    seconds = reports.length_of(records, times)
    counts = read_counts(amounts) | {"agents": amounts.number("agents", "agents")}
    sums = Sums(records, counts, seconds)
    values = counts | {"handle_time": amounts.handle_time(sums)}
    if "asa" in records:
        values["asa"] = amounts.duration("asa", sums)
    service_level = read_service_level(amounts, counts)
    values |= service_level.values
    check_possible(records, values, seconds)
    reports.add(records, times, values)
    return service_level.threshold


def _usable(
    intervals: xr.Dataset, reading: Reading, keep_all: bool, prefix: str
) -> tuple[xr.Dataset, xr.Dataset]:
    values = {str(name): variable.values for name, variable in intervals.items()}
    offered = values["offered"]
    faults = {
        "negative value": np.any([each < 0 for each in values.values()], axis=0),
        "no calls": ~(offered > 0),
        "no handle time": ~(values["handle_time"] > 0),
        "no agents": ~(values["agents"] > 0),
        "more calls abandoned than offered": values.get("abandoned", 0) > offered,
    }
    if keep_all:
        return intervals.map(lambda each: each.where(each >= 0), keep_attrs=True), intervals.isel(
            interval=[]
        )
    kept = np.ones(len(offered), bool)
    for reason, wrong in faults.items():
        reading.drop((wrong & kept).sum(), prefix + reason)
        kept &= ~wrong
    reading.require_rows(kept.sum(), "intervals with calls, a handle time and agents")
    intervals, left_out = intervals.isel(interval=kept), intervals.isel(interval=~kept)
    optional = [name for name in (*ENDINGS, "asa", "service_level") if name in values]
    empty = [name for name in optional if intervals[name].isnull().all()]
    return intervals.drop_vars(empty), left_out
