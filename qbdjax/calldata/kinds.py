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
from qbdjax.calldata.headers.spellings import FORECAST, REPORT
from qbdjax.calldata.logs.layouts import Logs, is_calls
from qbdjax.calldata.reading import Reading, ReadOptions
from qbdjax.errors import InputError
from qbdjax.files import user_path
from qbdjax.results.netcdf import is_netcdf, open_result
from qbdjax.tables.unpacking import within_memory

_OF_A_PLAN = {"agents_unrounded", "erlang_c_agents", "limiting_target", "predicted_offered"}
_COUNTS = {"answered", "abandoned", "blocked"}
_MEASURES = {"asa", "service_level"}  # which a plan has too


class Kind(Enum):
    REPORT = "report"  # or a call log
    ROSTER = "roster"
    # A table that could be either, by the heading of its calls:
    CALLS = "calls"
    OTHER = "other"


@contextmanager
def readable_twice(data: Any) -> Iterator[Any]:
    """The data with a plan's file opened, and with a copy in place of any pipe."""
    if isinstance(data, xr.Dataset | pd.DataFrame | Mapping):
        yield data
        return
    paths = [data] if isinstance(data, str | PathLike) else list(data)
    for path in filter(is_netcdf, paths):
        if len(paths) > 1:
            raise InputError(f"{path}: give a plan's .nc file alone, or export it to CSV.")
        with open_result(path, "plan") as plan:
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
    reading = Reading(options)
    if isinstance(data, xr.Dataset):
        if data.attrs.get("result_kind") == "plan":
            return Kind.ROSTER
        if is_calls(data) or "offered" in data:
            return Kind.REPORT
    for field, kind in (("calls", Kind.ROSTER), ("offered", Kind.REPORT)):
        if reading.columns.get(field):
            return kind
    kinds: dict[Kind, str] = {}
    with within_memory(lambda: reading.label):
        for source, content in reading.contents(data):
            table = Logs(reading).take(content, source)
            kinds[Kind.REPORT if table is None else _by_headers(table.names, reading)] = source
            if table is None:  # a log may be large, and its reader refuses a mixture itself
                break
    if Kind.REPORT in kinds and kinds.keys() & {Kind.ROSTER, Kind.CALLS}:
        roster = kinds.get(Kind.ROSTER) or kinds[Kind.CALLS]
        raise InputError(
            f"{roster} is a roster and {kinds[Kind.REPORT]} is a report. Give files of one kind."
        )
    return next(kind for kind in Kind if kind in kinds)


def _by_headers(names: list[str], reading: Reading) -> Kind:
    if _OF_A_PLAN.intersection(names):
        return Kind.ROSTER
    report, roster = (find_fields(names, layout, {}, "") for layout in (REPORT, FORECAST))
    if "calls" in roster and "offered" not in report:
        return Kind.ROSTER  # "first attempts", or "forecast calls"
    fields = {*report, *reading.columns}
    if "offered" not in report or _COUNTS & fields:
        return Kind.REPORT
    header = read_header(names[report["offered"][0]])
    if says_offered(names[report["offered"][0]]):
        return Kind.REPORT
    return Kind.CALLS if header.name == "calls" and not _MEASURES & fields else Kind.OTHER
