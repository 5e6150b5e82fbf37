"""Telling a roster, whose calls are first attempts, from a report, whose calls include repeats."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import Enum
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from qbdjax.calldata.headers.matching import find_fields, read_header, says_offered
from qbdjax.calldata.headers.spellings import FORECAST, HISTORY, REPORT
from qbdjax.calldata.logs.layouts import is_calls, table_unless_log
from qbdjax.calldata.options import CALL_LOG, FORECAST_KIND, REPORT_KIND
from qbdjax.calldata.reading import Reader, ReadOptions
from qbdjax.errors import InputError
from qbdjax.files import user_path
from qbdjax.tables.unpacking import within_memory

_OF_A_PLAN = {"agents_unrounded", "erlang_c_agents", "limiting_target", "predicted_offered"}
_ROSTERS = ("plan", "schedule")
_COUNTS = {"answered", "abandoned", "blocked"}
_MEASURES = {"asa", "service_level"}  # which a plan has too


class Kind(Enum):
    REPORT = "report"  # or a call log
    ROSTER = "roster"
    # A table that could be either, by the heading of its calls:
    CALLS = "calls"
    OTHER = "other"


@contextmanager
def readable_twice(data: Any, opens_plans: bool = True) -> Iterator[Any]:
    """The data with a plan's file opened, and with a copy in place of any pipe."""
    if isinstance(data, xr.Dataset | pd.DataFrame | Mapping):
        yield data
        return
    paths = [data] if isinstance(data, str | PathLike) else list(data)
    if opens_plans:  # which loads JAX
        from qbdjax.results.netcdf import is_netcdf, open_result
    for path in filter(is_netcdf, paths) if opens_plans else ():
        if len(paths) > 1:
            raise InputError(f"{path}: give a plan's .nc file alone, or export it to CSV.")
        with open_result(path) as plan:
            if plan.attrs.get("result_kind") not in _ROSTERS:
                raise InputError(f"{path} is not a plan or a schedule. Give one, or a table.")
            loaded = plan.load().assign_attrs(sources=Path(path).name)
        yield loaded
        return
    with tempfile.TemporaryDirectory() as folder:
        for n, path in enumerate(paths):
            if user_path(path).is_fifo():
                paths[n] = Path(tempfile.mkdtemp(dir=folder), Path(path).name)
                with user_path(path).open("rb") as pipe, open(paths[n], "wb") as copy:
                    shutil.copyfileobj(pipe, copy)
        yield paths


def kind_of(data: Any, options: ReadOptions) -> Kind:
    """``--column calls=NAME`` and ``--column offered=NAME`` settle it."""
    reader = Reader(options)
    if isinstance(data, xr.Dataset):
        if data.attrs.get("result_kind") in _ROSTERS:
            return Kind.ROSTER
        if is_calls(data) or "offered" in data:
            return Kind.REPORT
    for field, kind in (("calls", Kind.ROSTER), ("offered", Kind.REPORT)):
        if reader.columns.get(field):
            return kind
    if reader.kind:
        return Kind.ROSTER if reader.kind == FORECAST_KIND else Kind.REPORT
    kinds: dict[Kind, str] = {}
    with within_memory(lambda: reader.label):
        for source, content in reader.contents(data):
            table = table_unless_log(content, source, reader)
            kinds[Kind.REPORT if table is None else _by_headers(table.names, reader)] = source
            if table is None:  # a log may be large, and its reader refuses a mixture itself
                break
    if Kind.REPORT in kinds and kinds.keys() & {Kind.ROSTER, Kind.CALLS}:
        roster = kinds.get(Kind.ROSTER) or kinds[Kind.CALLS]
        raise InputError(
            f"{roster} is a roster and {kinds[Kind.REPORT]} is a report. Give files of one kind."
        )
    return next(kind for kind in Kind if kind in kinds)


def what_files_are(data: Any, reader: Reader) -> str:
    """A call log, a report or a forecast, by the first file."""
    with within_memory(lambda: reader.label):
        source, content = next(reader.contents(data))
        table = table_unless_log(content, source, reader)
    if table is None:
        return CALL_LOG
    fields = {*find_fields(table.names, HISTORY, {}, ""), *reader.columns}
    if "calls" in reader.columns or _OF_A_PLAN.intersection(table.names):
        return FORECAST_KIND
    is_past = "offered" in fields and _by_headers(table.names, reader) is Kind.REPORT
    is_past |= "offered" in reader.columns or {"offered", "forecast"} <= fields
    is_past |= bool((_COUNTS | _MEASURES) & fields)
    is_timed = {"start", "date"} & fields or not reader.interval
    return REPORT_KIND if is_past and is_timed else FORECAST_KIND


def _by_headers(names: list[str], reader: Reader) -> Kind:
    if _OF_A_PLAN.intersection(names):
        return Kind.ROSTER
    report, roster = (find_fields(names, layout, {}, "") for layout in (REPORT, FORECAST))
    if "calls" in roster and "offered" not in report:
        return Kind.ROSTER  # "first attempts", or "forecast calls"
    fields = {*report, *reader.columns}
    if "offered" not in report or _COUNTS & fields:
        return Kind.REPORT
    header = read_header(names[report["offered"][0]])
    if says_offered(names[report["offered"][0]]):
        return Kind.REPORT
    return Kind.CALLS if header.name == "calls" and not _MEASURES & fields else Kind.OTHER
