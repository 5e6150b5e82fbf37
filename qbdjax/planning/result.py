"""The labelled result of agents on a forecast, which plans, schedules and predictions share."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.calldata.reading import reading_attributes
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.model.forecast import Forecast
from qbdjax.planning.delivery import FIRST_ATTEMPTS, Delivered
from qbdjax.planning.problem import Problem
from qbdjax.planning.spread import PERCENTILES, spread_of
from qbdjax.results.labels import Variable, text, variable
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes
from qbdjax.tables.columns import quoted
from qbdjax.tables.units import cf_units, unit_ratio

DIM = "interval"
HEADLINE = ("service_level", "abandoned_fraction")
_FIRST = ("service_level", "asa", "occupancy", "abandoned_fraction")
_LEAST_DOUBLE_COUNT = 0.0005


class Result:
    """It is given values for the intervals of the timeline, in seconds, and keeps the rows'."""

    def __init__(self, kind: str, problem: Problem, time_unit: str = "s") -> None:
        """The ``problem`` has first attempts by now."""
        self.problem, self._unit = problem, time_unit
        centre, rows = problem.centre, problem.forecast.rows
        self.seconds = rows.attrs["interval_seconds"]
        self.variables: dict[str, Variable] = {}
        self.attrs = result_attributes(kind, centre.configuration.top.table)
        self.attrs |= reading_attributes(rows) | centre.attributes()
        # The reader's stand-in date does not reach a result: see `starts_of`.
        notes = [x for x in json.loads(self.attrs["reading_notes"]) if "1970-01-01" not in x]
        self.attrs |= {
            "reading_notes": json.dumps(notes),
            "time_unit": time_unit,
            "transient": int(problem.transient),
            "interval_seconds": self.seconds,
        }
        self.variables["calls"] = variable(DIM, rows["calls"].values, "first attempts", units="1")
        if problem.forecast.was_offered:
            forecast = variable(DIM, rows["calls"].values, "calls offered, as forecast", units="1")
            self.count("calls", problem.forecast.demand.rate * self.seconds, "first attempts")
            self.variables["offered_calls"] = forecast
        time, units = rows["handle_time"].values * self._scale("asa"), cf_units("time", time_unit)
        self.variables["handle_time"] = variable(DIM, time, "handle time", units=units)

    def of_rows(self, values: np.ndarray) -> np.ndarray:
        return values[self.problem.forecast.timeline.of_row]

    def count(self, name: str, values: np.ndarray, long_name: str) -> None:
        self.variables[name] = variable(DIM, self.of_rows(values), long_name, units="1")

    def measure(self, name: str, values: np.ndarray, key: str = "{}", words: str = "{}") -> None:
        attrs = variable_attributes(name, self._unit)
        attrs["long_name"] = words.format(attrs["long_name"])
        self.variables[key.format(name)] = DIM, self.of_rows(values) * self._scale(name), attrs

    def measures(self, records: np.ndarray, first: Iterable[str] = ()) -> None:
        """What a planner reads first stands first in the table."""
        others = [x for x in MEASURES if not self.problem.transient or x not in WHOLE_DAY_ONLY]
        for name in dict.fromkeys([*first, *_FIRST, *others, "error_estimate"]):
            self.measure(name, records[name])

    def status(self, records: np.ndarray) -> None:
        status = self.of_rows(records["status"]).astype(np.int8)
        self.variables["status"] = DIM, status, variable_attributes("status", self._unit)

    def overall(
        self, record: np.ndarray, names: Iterable[str] = MEASURES, key: str = "overall_{}"
    ) -> None:
        """The measures of all intervals together, if they are within the tolerance."""
        if record["status"] == Status.OK or record["error_estimate"] <= self.problem.tolerance:
            self.attrs |= {key.format(x): float(record[x]) * self._scale(x) for x in names}

    def targets(self) -> None:
        self.attrs["targets"] = ", ".join(target.text for target in self.problem.targets)

    def demand(self, records: np.ndarray) -> None:
        """What was assumed of the demand, and any notes and warnings on it."""
        forecast, history = self.problem.forecast, self.problem.forecast.history
        if history:
            self.attrs |= {
                f"history_{name}": getattr(history, name) for name in history._fields[1:-1]
            }
        if forecast.demand_cv:
            self.attrs["demand_cv"] = forecast.demand_cv
        if forecast.confidence:
            self.attrs["confidence"] = forecast.confidence
        self.attrs["demand_notes"] = json.dumps(history.notes if history else [])
        self.attrs["demand_warnings"] = json.dumps(_double_count(self.problem, records))

    def spread(self, agents: np.ndarray, delivered: Delivered) -> None:
        """Under an uncertain demand: single days, and what an exact forecast would promise."""
        problem = self.problem
        spread = spread_of(problem, agents, delivered)
        names = dict.fromkeys([*(target.measure for target in problem.targets), *HEADLINE])
        for percent, records in zip(PERCENTILES, spread.percentiles, strict=True):
            words = f"{{}}, {percent}th percentile of the days"
            calls = records[FIRST_ATTEMPTS] * self.seconds
            self.count(f"calls_p{percent}", calls, words.format("first attempts"))
        for name in [name for name in names if name in self.variables]:
            for percent, records in zip(PERCENTILES, spread.percentiles, strict=True):
                words = f"{{}}, {percent}th percentile of the days"
                self.measure(name, records[name], f"{{}}_p{percent}", words)
        self.targets()
        self.attrs["days_meeting_targets"] = spread.days_meeting_targets
        self.overall(
            problem.taken_as_exact().deliver(agents).overall, HEADLINE, "overall_{}_if_exact"
        )

    def dataset(self) -> xr.Dataset:
        starts = {"start": starts_of(self.problem.forecast.rows)}
        return set_encoding(xr.Dataset(self.variables, starts, self.attrs))

    def _scale(self, name: str) -> float:
        dimension: Any = MEASURES[name].dimension if name in MEASURES else "number"
        return float(unit_ratio(dimension, "s", self._unit))


def _double_count(problem: Problem, records: np.ndarray) -> list[str]:
    """A warning, if the forecast's header says that it has the repeats that the model adds."""
    forecast, rows = problem.forecast, problem.forecast.rows
    if forecast.was_offered or not (rows.attrs["calls_are_offered"] and problem.centre.has_repeats):
        return []
    records = records[forecast.timeline.of_row]
    records = records[np.isfinite(records["attempt_rate"] + records[FIRST_ATTEMPTS])]
    first, attempts = records[FIRST_ATTEMPTS].sum(), records["attempt_rate"].sum()
    if attempts <= first * (1 + _LEAST_DOUBLE_COUNT):
        return []
    headers = [
        name for name, field, _ in json.loads(rows.attrs["columns_read"]) if field == "calls"
    ]
    counted = quoted(headers[0]) if headers else "The forecast"
    return [
        f"{counted} seems to count repeats, but is taken as first attempts. The model adds "
        f"{attempts / first - 1:.1%} more calls as repeats, which are then counted twice. Add "
        "--offered if the forecast includes them."
    ]


def start_texts(result: xr.Dataset) -> list[str]:
    starts = result["start"].values
    if starts.dtype.kind == "M":
        starts = starts.astype("datetime64[m]")
    return [str(start).replace("T", " ") for start in starts]


def starts_of(rows: xr.Dataset) -> xr.Variable | Variable:
    """Times of day stay so, rather than take a date that the forecast did not give."""
    if rows.attrs["has_dates"]:
        return rows["start"].variable
    clock = np.datetime_as_string(rows["start"].values, "s")
    return text(DIM, (each[11:].removesuffix(":00") for each in clock), "start of the interval")


def start_at(forecast: Forecast, interval: int) -> str:
    """For messages. The interval is one of the timeline that has a row."""
    rows = forecast.rows.isel(interval=forecast.timeline.of_row == interval)
    return start_texts(xr.Dataset({"start": starts_of(rows)}))[0]
