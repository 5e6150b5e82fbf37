"""The labelled result of a staffing search."""

from __future__ import annotations

import json
from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from qbdjax.calldata.reading import reading_attributes
from qbdjax.core.measures import MEASURES
from qbdjax.results.labels import Variable, flags, text, variable
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes
from qbdjax.staffing.search import Needs
from qbdjax.staffing.sources import Centre
from qbdjax.staffing.targets import Target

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
    needs: Needs,
    textbook: Needs,
) -> xr.Dataset:
    """``needs`` and Erlang C's ``textbook`` needs are those of the intervals that have calls."""
    import xarray as xr

    has_calls = forecast["calls"].values > 0

    def every(values: np.ndarray, when_idle: object = 0) -> np.ndarray:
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
    limiting = np.where((needs.limiting < 0) & (needs.agents == 1), "", reasons[needs.limiting])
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
    for name in dict.fromkeys([*first, "abandoned_fraction", *MEASURES, "error_estimate"]):
        values = every(needs.reached[name], when_idle.get(name, 0))
        variables[name] = (_DIM, values, variable_attributes(name, "s"))

    attrs = result_attributes("plan", centre.configuration.top.table) | reading_attributes(forecast)
    notes = json.loads(attrs["reading_notes"])
    attrs |= {
        # The reader's stand-in date does not reach a plan: see `_starts`.
        "reading_notes": json.dumps([note for note in notes if "1970-01-01" not in note]),
        "time_unit": "s",
        "model_kind": centre.kind,
        "targets": ", ".join(target.text for target in targets),
        "shrinkage": shrinkage,
        "interval_seconds": forecast.attrs["interval_seconds"],
        "answer_within_seconds": centre.answer_within,
    }
    return set_encoding(xr.Dataset(variables, {"start": _starts(forecast)}, attrs))


def _starts(forecast: xr.Dataset) -> xr.Variable | Variable:
    """Times of day stay so, rather than take a date that the forecast did not give."""
    if forecast.attrs["has_dates"]:
        return forecast["start"].variable
    clock = np.datetime_as_string(forecast["start"].values, "s")
    return text(_DIM, (each[11:].removesuffix(":00") for each in clock), "start of the interval")
