"""The labelled result of a staffing search."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from qbdjax.calldata.reading import reading_attributes
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.planning.search.steady import Needs
from qbdjax.planning.sources import Centre
from qbdjax.planning.targets import Target
from qbdjax.results.labels import Variable, flags, text, variable
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes

if TYPE_CHECKING:
    import xarray as xr

_DIM = "interval"


class PlanStatus(IntEnum):
    """The value of a plan's ``status``."""

    OK = 0
    INACCURATE = 1  # a solve missed the tolerance, and the agents or the measures may be off
    UNREACHABLE = 2


def plan_dataset(
    forecast: xr.Dataset,
    centre: Centre,
    targets: Sequence[Target],
    shrinkage: float,
    textbook: Needs,
    needs: Needs,
    overall: np.ndarray | None = None,
) -> xr.Dataset:
    """``needs`` and Erlang C's ``textbook`` needs are those of the intervals that have calls.

    A plan through the day has its ``overall`` record, and ``needs`` for every interval.
    """
    import xarray as xr

    has_calls = forecast["calls"].values > 0

    def every(values: np.ndarray, when_idle: object = 0) -> np.ndarray:
        if len(values) == len(has_calls):
            return values
        full = np.full(len(has_calls), when_idle, values.dtype)
        full[has_calls] = values
        return full

    def count(values: np.ndarray, long_name: str) -> Variable:
        return variable(_DIM, every(values), long_name, units="1")

    def scheduled(agents: np.ndarray) -> np.ndarray:
        return np.ceil(agents / (1 - shrinkage) * (1 - 1e-12))  # 21/0.7 is a shade over 30

    status = np.where(np.isnan(needs.agents), PlanStatus.UNREACHABLE, PlanStatus.OK)
    status[needs.in_doubt] = PlanStatus.INACCURATE
    # The place −1 means that no target decides: fewer agents would have no steady state.
    reasons = np.array([*(target.text for target in targets), "steady state"], object)
    unlimited = (needs.limiting < 0) & ((needs.agents == 1) | (overall is not None))
    limiting = np.where(unlimited | (needs.agents == 0), "", reasons[needs.limiting])
    variables = {
        "calls": variable(_DIM, forecast["calls"].values, "first attempts", units="1"),
        "handle_time": variable(_DIM, forecast["handle_time"].values, "handle time", units="s"),
        "agents": count(needs.agents, "agents on the phones"),
        "scheduled": count(scheduled(needs.agents), "agents scheduled, after shrinkage"),
        "agents_unrounded": count(needs.unrounded, "agents on the phones, unrounded"),
        "scheduled_unrounded": count(
            needs.unrounded / (1 - shrinkage), "agents scheduled, unrounded"
        ),
        "erlang_c_agents": count(textbook.agents, "agents on the phones by Erlang C"),
        "erlang_c_scheduled": count(scheduled(textbook.agents), "agents scheduled by Erlang C"),
        "status": flags(_DIM, every(status), "status of the interval", PlanStatus),
        "limiting_target": text(_DIM, every(limiting, ""), "what needs the last agent"),
    }
    when_idle = {name: measure.when_idle for name, measure in MEASURES.items()}
    # What a planner reads first stands first in the table.
    first = [*(target.measure for target in targets), "service_level", "asa", "occupancy"]
    others = [name for name in MEASURES if overall is None or name not in WHOLE_DAY_ONLY]
    for name in dict.fromkeys([*first, "abandoned_fraction", *others, "error_estimate"]):
        values = every(needs.reached[name], when_idle.get(name, 0))
        variables[name] = (_DIM, values, variable_attributes(name, "s"))

    attrs = result_attributes("plan", centre.configuration.top.table) | reading_attributes(forecast)
    notes = json.loads(attrs["reading_notes"])
    attrs |= {
        # The reader's stand-in date does not reach a plan: see `starts_of`.
        "reading_notes": json.dumps([note for note in notes if "1970-01-01" not in note]),
        "time_unit": "s",
        "transient": int(overall is not None),
        **centre.attributes(),
        "targets": ", ".join(target.text for target in targets),
        "shrinkage": shrinkage,
        "interval_seconds": forecast.attrs["interval_seconds"],
    }
    if overall is not None and not np.isnan(needs.agents).any():
        attrs |= overall_attributes(overall, MEASURES)
    return set_encoding(xr.Dataset(variables, {"start": starts_of(forecast)}, attrs))


def overall_attributes(
    overall: np.ndarray, names: Iterable[str], prefix: str = "overall_"
) -> dict[str, float]:
    """The measures of all intervals together, if they are within the tolerance."""
    is_sound = overall["status"] == Status.OK
    return {prefix + name: float(overall[name]) for name in names} if is_sound else {}


def start_texts(result: xr.Dataset) -> list[str]:
    starts = result["start"].values
    if starts.dtype.kind == "M":
        starts = starts.astype("datetime64[m]")
    return [str(start).replace("T", " ") for start in starts]


def starts_of(forecast: xr.Dataset) -> xr.Variable | Variable:
    """Times of day stay so, rather than take a date that the forecast did not give."""
    if forecast.attrs["has_dates"]:
        return forecast["start"].variable
    clock = np.datetime_as_string(forecast["start"].values, "s")
    return text(_DIM, (each[11:].removesuffix(":00") for each in clock), "start of the interval")
