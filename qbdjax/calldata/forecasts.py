"""Forecasts: first attempts and handle time by interval."""

import re
from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.amounts import HANDLING, Amounts
from qbdjax.calldata.headers import FORECAST
from qbdjax.calldata.intervals import Intervals
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import Records, parse
from qbdjax.tables.columns import quoted


def read_forecast(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """``calls`` and ``handle_time`` along ``interval``, in the order of the files.

    A plan must cover every interval, so one with no calls stays, and a faulty one is an error.
    """
    reading = Reading(options)
    intervals = Intervals(reading)
    for source, content in reading.contents(data):
        records = Records(parse(content, source, reading), FORECAST, reading)
        when = [] if reading.interval else [("start", "date")]
        records.require("a forecast", *when, ("calls",), HANDLING)
        records.keep_data("start", "calls", *HANDLING)
        intervals.add(records, _values(records))
    forecast = intervals.dataset()
    return forecast.assign_attrs(reading.attributes())


def _values(records: Records) -> dict[str, np.ndarray]:
    amounts = Amounts(records)
    calls, handle_time = amounts.number("calls"), amounts.handle_time()
    if re.search("offered|presented", header := records.column("calls").name, re.I):
        records.reading.note(
            f"{quoted(header)} is taken as first attempts. Any repeats in it are counted twice."
        )
    is_empty = np.isnan(calls) & ~(handle_time > 0)
    if is_empty.any():
        records.reading.note("Intervals with neither calls nor a handle time count as 0 calls.")
        calls[is_empty] = 0
    records.column("calls").refuse(~(calls >= 0), "is not a number of calls. Write 0 or more.")
    records.column(next(field for field in HANDLING if field in records)).refuse(
        (calls > 0) & ~(handle_time > 0),
        "is not a handle time, which an interval with calls needs. Write one above 0.",
    )
    return {"calls": calls, "handle_time": np.where(handle_time > 0, handle_time, np.nan)}
