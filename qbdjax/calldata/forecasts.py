"""Forecasts: first attempts and handle time by interval."""

import re
from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.amounts import HANDLING, Amounts
from qbdjax.calldata.headers import FORECAST, ROSTER
from qbdjax.calldata.intervals import Intervals
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import Records, parse
from qbdjax.errors import InputError
from qbdjax.tables.columns import quoted


def read_forecast(
    data: Data,
    *,
    with_agents: bool = False,
    service_time: float | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """``calls`` and ``handle_time`` along ``interval``, in the order of the files.

    A plan must cover every interval, so one with no calls stays, and a faulty one is an error.
    A table with no handle time takes the option ``handle_time``, or else ``service_time``, which
    is the model's own in seconds.

    ``with_agents`` reads a roster, or a plan that `staff` wrote. Its rows come in the order of
    time, and the result has two more variables:

    - ``agents``, if the table has that column. They may be fractional, and 0 where the centre is
      closed. A negative number is an error, and so is none in an interval with calls.
    - ``elapsed``, the seconds from the first start to each, on a clock that daylight saving does
      not move. Times of day alone may run past midnight. A step longer than the attribute
      ``interval_seconds`` is a gap, such as a night. A shorter one is an error.
    """
    reading = Reading(options)
    intervals = Intervals(reading)
    for source, content in reading.contents(data):
        layout = ROSTER if with_agents else FORECAST
        records = Records(parse(content, source, reading), layout, reading)
        when = [] if reading.interval else [("start", "date")]
        handling = [] if reading.handle_time or service_time else [HANDLING]
        records.require("a forecast", *when, ("calls",), *handling)
        records.keep_data("start", "calls", *HANDLING, "agents")
        intervals.add(records, _values(records, service_time))
    forecast = intervals.dataset(as_roster=with_agents)
    if "agents" in forecast and forecast["agents"].isnull().any():
        raise InputError(f"{reading.label}: only some files have agents. Give them in all.")
    return forecast.assign_attrs(reading.attributes())


def _agents(amounts: Amounts, calls: np.ndarray) -> np.ndarray:
    agents = amounts.number("agents")
    agents[np.isnan(agents) & (calls == 0)] = 0
    amounts.records.column("agents").refuse(
        ~(agents >= 0), "is not a number of agents. Write 0 or more."
    )
    return agents


def _values(records: Records, service_time: float | None) -> dict[str, np.ndarray]:
    amounts = Amounts(records)
    calls = amounts.number("calls")
    has_own = any(field in records for field in HANDLING)
    handle_time = amounts.handle_time() if has_own else np.full(len(calls), np.nan)
    if re.search("offered|presented", header := records.column("calls").name, re.I):
        records.reading.note(
            f"{quoted(header)} is taken as first attempts. Any repeats in it are counted twice."
        )
    is_empty = np.isnan(calls) & ~(handle_time > 0)
    if is_empty.any():
        records.reading.note("Intervals with neither calls nor a handle time count as 0 calls.")
        calls[is_empty] = 0
    records.column("calls").refuse(~(calls >= 0), "is not a number of calls. Write 0 or more.")
    if has_own:
        records.column(next(field for field in HANDLING if field in records)).refuse(
            (calls > 0) & ~(handle_time > 0),
            "is not a handle time, which an interval with calls needs. Write one above 0.",
        )
    else:
        handle_time[:] = records.reading.handle_time or service_time
    values = {"calls": calls, "handle_time": np.where(handle_time > 0, handle_time, np.nan)}
    return values | ({"agents": _agents(amounts, calls)} if "agents" in records else {})
