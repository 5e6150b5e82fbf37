"""What the agents of a roster deliver, through the day or in each interval taken as steady."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.calibration.result.intervals import along
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reading import ReadOptions, reading_attributes
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.core.status import Status
from qbdjax.errors import InputError
from qbdjax.planning.result import overall_attributes, start_texts, starts_of
from qbdjax.planning.search.model import RECORD, Demand
from qbdjax.planning.sources import Centre
from qbdjax.planning.staff import demand_of
from qbdjax.planning.timetable import Timetable
from qbdjax.results.labels import variable
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes
from qbdjax.tables.units import unit_ratio

_COLUMNS = ("calls", "handle_time", "agents")


def predict_roster(
    centre: Centre, data: Any, transient: bool | None, options: ReadOptions
) -> xr.Dataset:
    roster = _read(centre, data, options)
    demand, agents = demand_of(roster), roster["agents"].values
    if not centre.is_transient(transient):
        return _dataset(centre, roster, _steady(centre, demand, agents), None)
    timetable = Timetable.of(roster, roster["elapsed"].values)
    records, overall = centre.day.deliver(timetable, timetable.spread(agents))
    return _dataset(centre, roster, records[timetable.place], overall)


def _read(centre: Centre, data: Any, options: ReadOptions) -> xr.Dataset:
    named = {}
    if isinstance(data, xr.Dataset) and data.attrs.get("result_kind") == "plan":
        for start in start_texts(data.isel(interval=data["agents"].isnull().values))[:1]:
            raise InputError(
                f"The plan has no agents at {start}, where its targets are unreachable. Export it "
                "to CSV, and fill them in."
            )
        named = {"sources": data.attrs.get("sources", "the plan")}
        length = f"{data.attrs['interval_seconds']} s"
        options = {"interval": length, "units": "s", "totals": {"handle_time": False}} | {
            name: value for name, value in options.items() if value
        }  # type: ignore[assignment]
        data = pd.DataFrame({name: data[name].values for name in ("start", *_COLUMNS)})
        if not pd.api.types.is_datetime64_dtype(data["start"]) and not data["start"].is_unique:
            data = data.drop(columns="start")  # several days of rows that only follow one another
    roster = read_forecast(data, with_agents=True, service_time=centre.own_handle_time(), **options)
    roster = roster.assign_attrs(named)
    source = roster.attrs["sources"]
    if "agents" not in roster:
        raise InputError(
            f"{source}: a roster needs a column of agents. Add one, or name it with --column "
            "agents=NAME. To find the agents that a forecast needs, use staff."
        )
    # A fit counts agents as a report does, and itself leaves out those who find no line.
    most = MAX_AGENTS if centre.fitted else centre.model.most_agents
    for row in np.flatnonzero(roster["agents"].values > most)[:1]:
        start = start_texts(xr.Dataset({"start": starts_of(roster)}))[row]
        limit = "the limit" if most == MAX_AGENTS else "the model's capacity"
        raise InputError(
            f"{source}, at {start}: {roster['agents'].values[row]:g} agents are more than {limit} "
            f"of {most:,}. Give fewer{' agents' if most == MAX_AGENTS else ', or more lines'}."
        )
    return roster


def _steady(centre: Centre, demand: Demand, agents: np.ndarray) -> np.ndarray:
    """An interval with no calls has the idle limits. One with calls and no agents is invalid."""
    records = np.zeros(len(agents), RECORD)
    for name, measure in MEASURES.items():
        records[name] = measure.when_idle
    records[demand.rate > 0] = np.nan
    records["status"][demand.rate > 0] = Status.INVALID
    rows = np.flatnonzero((demand.rate > 0) & (agents > 0))
    solve = centre.model.records if centre.fitted else lambda *given: _blended(centre, *given)
    records[rows] = solve(demand.take(rows), agents[rows])
    return records


def _blended(centre: Centre, demand: Demand, agents: np.ndarray) -> np.ndarray:
    """As under a fit, a fraction lies between two whole centres that work at its total rate."""

    def solve(rows: np.ndarray, whole: np.ndarray) -> np.ndarray:
        time = demand.handle_time[rows] * (whole / agents[rows])
        return centre.model.records(Demand(demand.rate[rows], time), whole)

    below = np.maximum(np.floor(agents), 1)
    records, rows = solve(np.arange(len(agents)), below), np.flatnonzero(agents > below)
    lower, upper, weight = records[rows], solve(rows, below[rows] + 1), (agents - below)[rows]
    for name in MEASURES:
        records[name][rows] = lower[name] + weight * (upper[name] - lower[name])
    for name in ("status", "error_estimate"):
        records[name][rows] = np.maximum(lower[name], upper[name])
    return records


def _dataset(
    centre: Centre, roster: xr.Dataset, records: np.ndarray, overall: np.ndarray | None
) -> xr.Dataset:
    """Only a prediction through the day has an ``overall`` record."""
    unit, seconds = centre.configuration.time_unit, roster.attrs["interval_seconds"]
    offered, attempts = records["offered_rate"] * seconds, records["attempt_rate"] * seconds
    variables = {
        "calls": along(roster["calls"].values, "first_attempts", unit),
        "handle_time": along(roster["handle_time"].values, "handle_time", unit),
        "agents": variable("interval", roster["agents"].values, "agents on the phones", units="1"),
    }
    others = [name for name in MEASURES if overall is None or name not in WHOLE_DAY_ONLY]
    for name in ("service_level", "asa", "occupancy", "abandoned_fraction", *others):
        variables[name] = along(records[name], name, unit)
    counts = {"abandoned": offered * records["abandoned_fraction"], "blocked": attempts - offered}
    for name, values in {"offered": offered, **counts}.items():
        variables[f"predicted_{name}"] = along(values, name, unit, "{}, predicted")
    status = records["status"].astype(np.int8)
    for name, values in {"error_estimate": records["error_estimate"], "status": status}.items():
        variables[name] = ("interval", values, variable_attributes(name, unit))

    attrs = result_attributes("prediction", centre.configuration.top.table)
    attrs |= reading_attributes(roster) | centre.attributes()
    attrs |= {
        "data_kind": "roster",
        "transient": int(overall is not None),
        "time_unit": unit,
        "interval_seconds": seconds,
        "prediction_notes": json.dumps([]),
    }
    if overall is not None:
        for name, measure in MEASURES.items():
            overall[name] *= float(unit_ratio(measure.dimension, "s", unit))
        attrs |= overall_attributes(overall, MEASURES)
    return set_encoding(xr.Dataset(variables, {"start": starts_of(roster)}, attrs))
