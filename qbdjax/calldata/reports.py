"""Interval reports, read from a phone system's export or made from its call log."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.checks import check_possible
from qbdjax.calldata.clocks import HOUR, elapsed
from qbdjax.calldata.headers.spellings import HANDLING, HISTORY, REPORT
from qbdjax.calldata.intervals import Intervals, interval_dataset
from qbdjax.calldata.logs.aggregation import HALF_HOUR, intervals_of, names_agents, offered_in
from qbdjax.calldata.logs.layouts import Logs, is_calls
from qbdjax.calldata.reading import Data, Reader, ReadOptions
from qbdjax.calldata.records import Records
from qbdjax.calldata.refusals import NO_AGENTS, check_no_handle_time
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.calldata.values.counts import ENDINGS, read_counts
from qbdjax.calldata.values.service_levels import read_service_level
from qbdjax.calldata.values.sums import Sums
from qbdjax.errors import InputError
from qbdjax.tables.delimited import Table
from qbdjax.tables.unpacking import within_memory

_NEEDED = ("offered", "handle_time", "agents")


class CallData(NamedTuple):
    intervals: xr.Dataset
    calls: xr.Dataset | None  # None for a report
    left_out: xr.Dataset  # the unusable intervals, whose calls still load the centre


def read_intervals(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read interval reports, or call logs summed by ``interval`` (half an hour by default).

    ``data`` is a path, several paths or a DataFrame. ``reading`` is a file that ``qbdjax read``
    saved. The options ``columns``, ``where``, ``units``, ``totals``, ``handle_time``, ``outcomes``,
    ``legs``, ``day_first``, ``decimal``, ``encoding``, ``sheet``, ``queue``, ``interval`` and
    ``timezone`` override it, or settle what a file leaves open, like the command's flags.

    The result has ``start``, ``offered``, ``handle_time`` and ``agents`` along ``interval``, in
    the order of the files, and those of ``answered``, ``abandoned``, ``blocked``, ``asa`` and
    ``service_level`` that the data has. Durations are means, in seconds. The coordinate ``elapsed``
    is the time since the first start, which a change of clocks does not disturb. The attributes
    ``reading_totals``, ``columns_read``, ``dropped_rows`` and ``reading_notes`` tell how the files
    were read, as JSON.
    """
    return read_call_data(data, **options).intervals.set_coords("elapsed")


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
    reader = Reader(options)
    found = _read(data, reader, _add_report)
    calls = found if is_calls(found) else None
    if calls is not None:
        found = intervals_of(calls, reader.interval or HALF_HOUR, answer_within, rule)
        if not names_agents(calls):
            reader.note(
                "The log does not name the agents. Their number is that of calls in service while "
                "somebody holds, or else the most at once, which is too low in quiet intervals."
            )
    elif rule != "offered" and {"answered_in_time", "mean_wait"} & found.keys():
        found = _by_rule(found, rule, reader)
    prefix = "" if calls is None else "interval of the log: "
    intervals, left_out = _usable(found, reader, keep_all, prefix)
    return CallData(intervals.assign_attrs(reader.attributes()), calls, left_out)


def _with_elapsed(intervals: xr.Dataset, reader: Reader) -> xr.Dataset:
    """A dataset may lack it, or have been joined from several that each count from their start."""
    wall = (intervals["start"].values - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if not len(wall) or (
        "elapsed" in intervals and np.ptp(wall - intervals.elapsed.values) <= HOUR
    ):
        return intervals.reset_coords({"elapsed"} & {*intervals.coords})
    time = elapsed(wall, np.nan * wall, bool(intervals.attrs.get("has_dates", 1)), reader)
    intervals = intervals.drop_vars("elapsed", errors="ignore")
    return intervals.assign(elapsed=interval_dataset(wall, {"elapsed": time}, {}).elapsed.variable)


def _by_rule(intervals: xr.Dataset, rule: str, reader: Reader) -> xr.Dataset:
    """For a service level that was worked out earlier, as a share of the offered calls."""
    if rule == "answered" and {"service_level", "answered"} <= intervals.keys():
        share = intervals["service_level"] * intervals["offered"] / intervals["answered"]
        return intervals.assign(service_level=share.where(intervals["answered"] > 0).clip(max=1))
    reader.note(f"The service level is left out: these counts do not give it by the rule {rule}.")
    return intervals.drop_vars("service_level", errors="ignore")


def _is_intervals(data: xr.Dataset) -> bool:
    return "interval_seconds" in data.attrs and all(name in data for name in ("start", *_NEEDED))


def read_history(
    data: Data, *, log_interval: float | None = None, **options: Unpack[ReadOptions]
) -> xr.Dataset:
    """Past demand, from reports or call logs: ``start``, ``elapsed`` and ``offered``.

    A column of what had been forecast is ``forecast``. Agents and handle times are not needed. A
    report's rows keep their order, and a missing one stays missing. A log gives every interval from
    its first call to its last. A log, or a report of shorter intervals, is summed into intervals of
    ``log_interval`` seconds.
    """
    reader = Reader(options)
    found = _read(data, reader, _add_history)
    if is_calls(found):
        found = offered_in(found, log_interval or reader.interval or HALF_HOUR)
    is_known = (found["offered"] >= 0).values
    reader.drop((~is_known).sum(), "no count of calls")
    reader.require_rows(is_known.sum(), "intervals with a count of calls")
    found = found[[name for name in ("elapsed", "offered", "forecast") if name in found]]
    found = found.isel(interval=is_known)
    if log_interval and (parts := log_interval / found.interval_seconds) > 1 and not parts % 1:
        found = _summed(found, log_interval, int(parts), reader)
    return found.assign_attrs(reader.attributes())


def _summed(history: xr.Dataset, seconds: float, parts: int, reader: Reader) -> xr.Dataset:
    """Longer intervals, each from all its ``parts``."""
    rows = history.to_dataframe()
    into = (rows["start"] - np.datetime64(0, "s")) % np.timedelta64(int(seconds), "s")
    rows["start"] -= into
    groups = rows.groupby(rows.pop("elapsed") - into.dt.total_seconds(), sort=False)
    is_whole = groups.size() == parts
    reader.drop(groups.size()[~is_whole].sum(), "the rest of the forecast's interval is missing")
    reader.require_rows(is_whole.sum(), "whole intervals of the forecast's length")
    sums = groups.sum(numeric_only=True, min_count=parts)[is_whole]
    values = dict(sums.items()) | {"elapsed": sums.index - sums.index.min()}
    starts = groups["start"].first()[is_whole].to_numpy()
    return interval_dataset(starts, values, history.attrs | {"interval_seconds": seconds})


def read_any(data: Data, reader: Reader) -> None:
    """Read logs, or reports with whatever they have, for the account alone."""
    found = _read(data, reader, partial(_add_report, is_for_fit=False))
    if not is_calls(found) and (count := int(found["offered"].isnull().sum())):
        reader.note(f"{count:,} row(s) have no count of offered calls.")


def _add_history(table: Table, reports: Intervals) -> None:
    records = Records(table, HISTORY, reports.reader)
    records.require("a history", ("start", "date"), _volume(records))
    if not records.keep_data("start", *_volume(records), "forecast"):
        return
    times, amounts = reports.times(records), Amounts(records)
    reports.length_of(records, times)
    values = {"offered": read_counts(amounts)["offered"]}
    if "forecast" in records:
        values["forecast"] = amounts.number("forecast", "calls")
    reports.add(records, times, values)


def _volume(records: Records) -> tuple[str, ...]:
    has_parts = "answered" in records and "abandoned" in records
    return ("offered", "answered") if has_parts else ("offered",)


def _read(
    data: Data, reader: Reader, add: Callable[[Table, Intervals], float | None]
) -> xr.Dataset:
    """The calls of logs, or the intervals of the reports that ``add`` reads."""
    if isinstance(data, xr.Dataset) and (is_calls(data) or _is_intervals(data)):
        reader.carry_on(data)
        return data if is_calls(data) else _with_elapsed(data, reader)
    with within_memory(lambda: reader.label):
        return _read_files(data, reader, add)


def _read_files(
    data: Data, reader: Reader, add: Callable[[Table, Intervals], float | None]
) -> xr.Dataset:
    logs, reports = Logs(reader), Intervals(reader)
    thresholds, report = set(), ""
    for table in logs.others_among(data):
        report = table.source
        if not logs.source:
            thresholds.add(add(table, reports))
    if logs.source and report:
        raise InputError(
            f"{logs.source} is a call log and {report} is an interval report. Give files of one "
            "kind."
        )
    if logs.source:
        return logs.dataset()
    intervals = reports.dataset()
    if not reports.has_dates:
        reader.note("The times have no date, so they stand on 1970-01-01.")
    if len(stated := thresholds - {None}) > 1:
        raise InputError(
            f"{reader.label}: the service levels count answers within different times. Read the "
            "files apart, or leave the column out with --column service_level=."
        )
    return intervals.assign_attrs({"answer_within_seconds": stated.pop()} if stated else {})


def _add_report(table: Table, reports: Intervals, is_for_fit: bool = True) -> float | None:
    """Returns the threshold of the service level, if the file states it."""
    reader = reports.reader
    records = Records(table, REPORT if is_for_fit else HISTORY, reader)
    volume = _volume(records)
    needs = [*[HANDLING] * (not reader.handle_time), ("agents",)] * is_for_fit
    records.require("an interval report", ("start", "date"), volume, *needs)
    if not records.keep_data("start", *volume, *HANDLING, "agents"):
        return None
    times, amounts = reports.times(records), Amounts(records)
    seconds = reports.length_of(records, times)
    counts = read_counts(amounts)
    if "agents" in records:
        counts["agents"] = amounts.number("agents", "agents")
    else:
        reader.note(f"No column is known as the agents (--column agents=HEADER). {NO_AGENTS}")
    sums = Sums(records, counts, seconds)
    values = counts | {"handle_time": np.full(len(records), np.nan)}
    if reader.handle_time or any(field in records for field in HANDLING):
        values["handle_time"] = amounts.handle_time(sums)
    elif "handle_time" not in reader.columns:
        check_no_handle_time(records.table, records.fields, None)
    if "forecast" in records:
        values["forecast"] = amounts.number("forecast", "calls")
    if "asa" in records:
        values["asa"] = amounts.duration("asa", sums)
    service_level = read_service_level(amounts, counts)
    values |= service_level.values
    check_possible(records, values, seconds)
    reports.add(records, times, values)
    return service_level.threshold


def _usable(
    intervals: xr.Dataset, reader: Reader, keep_all: bool, prefix: str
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
        reader.drop((wrong & kept).sum(), prefix + reason)
        kept &= ~wrong
    reader.require_rows(kept.sum(), "intervals with calls, a handle time and agents")
    intervals, left_out = intervals.isel(interval=kept), intervals.isel(interval=~kept)
    optional = [name for name in (*ENDINGS, "asa", "service_level") if name in values]
    empty = [name for name in optional if intervals[name].isnull().all()]
    return intervals.drop_vars(empty), left_out
