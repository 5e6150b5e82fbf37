"""Forecasts: first attempts and handle time by interval."""

from contextlib import suppress
from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.checks import check_possible, served_calls
from qbdjax.calldata.day_columns import unfold
from qbdjax.calldata.headers.matching import says_offered
from qbdjax.calldata.headers.spellings import FORECAST, HANDLING
from qbdjax.calldata.intervals import Intervals
from qbdjax.calldata.logs.detail_records import refuse_detail_records
from qbdjax.calldata.options import CALL_LOG
from qbdjax.calldata.reading import Data, Reader, ReadOptions
from qbdjax.calldata.records import Records
from qbdjax.calldata.refusals import check_no_handle_time
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.calldata.values.counts import answered_plus_abandoned
from qbdjax.calldata.values.sums import Sums
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_blank
from qbdjax.tables.unpacking import within_memory

_FOR_TOTALS = ["answered", "abandoned", "asa"]  # of a report that serves as a forecast


def read_forecast(
    data: Data,
    *,
    with_agents: bool = False,
    service_time: float | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """``calls``, ``handle_time`` and ``elapsed`` along ``interval``, in the order of the files.

    ``elapsed`` is the seconds from the earliest start to each, on a clock that daylight saving does
    not move. Times of day alone may run past midnight. A step longer than the attribute
    ``interval_seconds`` is a gap, such as a night. The attribute ``calls_are_offered`` is 1 where
    the table says that its calls include the repeats.

    A plan must cover every interval, so one with no calls stays, and a faulty one is an error.
    A table with no handle time takes the option ``handle_time``, or else ``service_time``, which
    is the model's own in seconds. A sheet with a column for each day is read day by day.

    ``with_agents`` reads a roster, or a plan that `staff` wrote. Its rows come in the order of
    time, and may not overlap. If the table has ``agents``, so has the result. They may be
    fractional, and 0 where the centre is closed. None in an interval with calls is an error.
    """
    return forecast_by(Reader(options), data, with_agents, service_time)


def forecast_by(
    reader: Reader,
    data: Data,
    with_agents: bool,
    service_time: float | None = None,
    needs_handle_time: bool = True,
) -> xr.Dataset:
    if reader.kind == CALL_LOG:
        raise InputError(
            "The reading is that of a call log, which is for qbdjax fit or --history. A forecast "
            "gives the calls in each interval."
        )
    intervals, are_offered = Intervals(reader), False
    with within_memory(lambda: reader.label):
        tables = (reader.parse(content, source) for source, content in reader.contents(data))
        for table in reader.in_batches(tables):
            refuse_detail_records(table, reader)
            records = Records(table, FORECAST, reader)
            is_unfolded = unfold(records)
            when = [] if reader.interval else [("start", "date")]
            is_known = reader.handle_time or service_time or not needs_handle_time
            volume = ("calls",)
            if "calls" not in records and "answered" in records and "abandoned" in records:
                volume = ("answered",)
            records.require("a forecast", *when, volume, *[HANDLING] * (not is_known))
            if not is_unfolded:
                records.keep_data("start", *volume, *HANDLING, *["agents"] * with_agents)
            if not len(records):
                continue
            are_offered |= "calls" not in records or says_offered(records.column("calls").name)
            times = intervals.times(records)
            values = _values(records, intervals.length_of(records, times), service_time)
            if with_agents and "agents" in records:
                values["agents"] = _agents(records, values["calls"])
            intervals.add(records, times, values)
        forecast = intervals.dataset(as_roster=with_agents)
    if "agents" in forecast and forecast["agents"].isnull().any():
        raise InputError(f"{reader.label}: only some files have agents. Give them in all.")
    if are_offered or "answered" in reader.figures:
        reader.figures["offered"] = reader.figures.pop("calls")
    if not any(field in HANDLING for _, field in reader.taken) and not reader.handle_time:
        reader.figures.pop("handle_time", None)
    forecast = forecast.drop_vars(_FOR_TOTALS, errors="ignore")
    return forecast.assign_attrs(reader.attributes(), calls_are_offered=int(are_offered))


def _agents(records: Records, calls: np.ndarray) -> np.ndarray:
    agents = Amounts(records).number("agents", "agents")
    agents[np.isnan(agents) & (calls == 0)] = 0
    records.column("agents").refuse(~(agents >= 0), "is not a number of agents. Write 0 or more.")
    return agents


def _values(records: Records, seconds: float, service_time: float | None) -> dict[str, np.ndarray]:
    amounts, reader = Amounts(records), records.reader
    if "calls" in records:
        column, calls = records.column("calls"), amounts.number("calls", "calls")
    else:
        column, calls = records.column("answered"), answered_plus_abandoned(amounts)
    own = next((field for field in HANDLING if field in records), None)
    counts = {"calls": calls} | amounts.hints("answered", "abandoned", "agents")
    sums = Sums(records, counts, seconds)
    if own or reader.handle_time:
        handle_time = amounts.handle_time(sums)
    else:
        if "handle_time" not in reader.columns:
            check_no_handle_time(records.table, records.fields, service_time)
        used = f"{service_time:g} s" if service_time else "service time"
        reader.note(f"The table has no handle time, so the model's {used} is used.")
        handle_time = np.full(len(calls), service_time or np.nan)

    is_empty = np.isnan(calls) & ~(handle_time > 0)
    if not own:
        is_empty = column.map(is_blank, bool) & np.isfinite(calls).any()
    if is_empty.any():
        reader.note("Intervals with neither calls nor a handle time count as 0 calls.")
        calls[is_empty] = 0
    column.refuse(~(calls >= 0), "is not a number of calls. Write 0 or more.")
    if own:
        known, served = handle_time > 0, served_calls(counts)[0]
        unserved = (calls > 0) & ~known & (served == 0)
        if unserved.any() and served[known].sum() > 0:
            reader.note("Intervals in which no call was answered take the mean handle time.")
            handle_time[unserved] = np.average(handle_time[known], weights=served[known])
        records.column(own).refuse(
            (calls > 0) & ~(handle_time > 0),
            "is not a handle time, which an interval with calls needs. Write one above 0, or "
            "give one for such rows with --handle-time.",
        )
    values = {name: counts[name] for name in _FOR_TOTALS if name in counts}
    if served_calls(counts)[1]:  # the agents of a mere forecast need not be enough for it
        check_possible(records, counts | {"handle_time": handle_time}, seconds)
        with suppress(InputError):  # no plan depends on it
            values |= {"asa": amounts.duration("asa", sums)} if "asa" in records else {}
    return values | {"calls": calls, "handle_time": np.where(handle_time > 0, handle_time, np.nan)}
