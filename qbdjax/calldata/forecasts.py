"""Forecasts: first attempts and handle time by interval."""

from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata import refusals
from qbdjax.calldata.checks import check_possible, served_calls
from qbdjax.calldata.day_columns import unfold
from qbdjax.calldata.headers.matching import says_offered
from qbdjax.calldata.headers.spellings import FORECAST, HANDLING
from qbdjax.calldata.intervals import Intervals
from qbdjax.calldata.logs.detail_records import refuse_detail_records
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import Records, parse
from qbdjax.calldata.refusals import check_no_handle_time
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.calldata.values.counts import answered_plus_abandoned
from qbdjax.calldata.values.sums import Sums
from qbdjax.errors import InputError
from qbdjax.tables.cells import is_blank
from qbdjax.tables.unpacking import within_memory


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
    reading = Reading(options)
    intervals = Intervals(reading)
    are_offered = False
    with within_memory(lambda: reading.label):
        for source, content in reading.contents(data):
            table = parse(content, source, reading)
            refuse_detail_records(table, reading)
            records = Records(table, FORECAST, reading)
            is_unfolded = unfold(records)
            when = [] if reading.interval else [("start", "date")]
            handling = [] if reading.handle_time or service_time else [HANDLING]
            volume = ("calls",)
            if "calls" not in records and "answered" in records and "abandoned" in records:
                volume = ("answered",)
            records.require(refusals.FORECAST, *when, volume, *handling)
            if not is_unfolded:
                records.keep_data("start", *volume, *HANDLING, *["agents"] * with_agents)
            are_offered |= "calls" not in records or says_offered(records.column("calls").name)
            times = intervals.times(records)
            values = _values(records, intervals.length_of(records, times), service_time)
            if with_agents and "agents" in records:
                values["agents"] = _agents(records, values["calls"])
            intervals.add(records, times, values)
        forecast = intervals.dataset(as_roster=with_agents)
    if "agents" in forecast and forecast["agents"].isnull().any():
        raise InputError(f"{reading.label}: only some files have agents. Give them in all.")
    return forecast.assign_attrs(reading.attributes(), calls_are_offered=int(are_offered))


def _agents(records: Records, calls: np.ndarray) -> np.ndarray:
    agents = Amounts(records).number("agents", "agents")
    agents[np.isnan(agents) & (calls == 0)] = 0
    records.column("agents").refuse(~(agents >= 0), "is not a number of agents. Write 0 or more.")
    return agents


def _values(records: Records, seconds: float, service_time: float | None) -> dict[str, np.ndarray]:
    amounts, reading = Amounts(records), records.reading
    if "calls" in records:
        column, calls = records.column("calls"), amounts.number("calls", "calls")
    else:
        column, calls = records.column("answered"), answered_plus_abandoned(amounts)
    own = next((field for field in HANDLING if field in records), None)
    counts = {"calls": calls} | amounts.hints("answered", "abandoned", "agents")
    if own or reading.handle_time:
        handle_time = amounts.handle_time(Sums(records, counts, seconds))
    else:
        check_no_handle_time(records.table, records.fields, service_time or 0)
        reading.note(f"The table has no handle time, so the model's {service_time:g} s is used.")
        handle_time = np.full(len(calls), service_time)

    is_empty = np.isnan(calls) & ~(handle_time > 0)
    if not own:
        is_empty = column.map(is_blank, bool) & np.isfinite(calls).any()
    if is_empty.any():
        reading.note("Intervals with neither calls nor a handle time count as 0 calls.")
        calls[is_empty] = 0
    column.refuse(~(calls >= 0), "is not a number of calls. Write 0 or more.")
    if own:
        known, served = handle_time > 0, served_calls(counts)[0]
        unserved = (calls > 0) & ~known & (served == 0)
        if unserved.any() and served[known].sum() > 0:
            reading.note("Intervals in which no call was answered take the mean handle time.")
            handle_time[unserved] = np.average(handle_time[known], weights=served[known])
        records.column(own).refuse(
            (calls > 0) & ~(handle_time > 0),
            "is not a handle time, which an interval with calls needs. Write one above 0.",
        )
    if served_calls(counts)[1]:  # the agents of a mere forecast need not be enough for it
        check_possible(records, counts | {"handle_time": handle_time}, seconds)
    return {"calls": calls, "handle_time": np.where(handle_time > 0, handle_time, np.nan)}
