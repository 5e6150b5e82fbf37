"""The variables along ``interval`` that fits and predictions share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qbdjax.calibration.intervals.likelihood import OUTCOMES
from qbdjax.calibration.intervals.observations import Observed
from qbdjax.calldata.reading import reading_attributes
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import Dimension
from qbdjax.engine.offered.solver import Solved
from qbdjax.model.report import column
from qbdjax.results.labels import Variable, variable
from qbdjax.tables.units import cf_units, unit_ratio

if TYPE_CHECKING:
    import xarray as xr

_WORDS: dict[str, tuple[str, Dimension]] = {
    "offered": ("calls offered", "number"),
    "handle_time": ("mean handle time", "time"),
    "agents": ("agents, as reported", "number"),
    "abandoned": ("abandoned calls", "number"),
    "blocked": ("blocked calls", "number"),
    "asa": ("average speed of answer", "time"),
    "service_level": ("service level", "number"),
    "first_attempts": ("first attempts", "number"),
    "arrival_rate": ("arrival rate of first attempts", "rate"),
}


def along(values: np.ndarray, name: str, time_unit: str, pattern: str = "{}") -> Variable:
    """A column or a measure, from its ``values`` in seconds."""
    words, dimension = _WORDS.get(name) or (MEASURES[name].long_name, MEASURES[name].dimension)
    scaled = values * float(unit_ratio(dimension, "s", time_unit))
    return variable("interval", scaled, pattern.format(words), units=cf_units(dimension, time_unit))


def reported(intervals: xr.Dataset, time_unit: str) -> dict[str, Variable]:
    given = {
        name: along(column(intervals, name), name, time_unit)
        for name in ("offered", "handle_time", "agents")
    }
    return given | {
        f"observed_{name}": along(column(intervals, name), name, time_unit, "{}, observed")
        for name in OUTCOMES
        if name in intervals
    }


def demand(rate: np.ndarray, intervals: xr.Dataset, time_unit: str) -> dict[str, Variable]:
    return {
        "first_attempts": along(rate * intervals.interval_seconds, "first_attempts", time_unit),
        "arrival_rate": along(rate, "arrival_rate", time_unit),
    }


def outcomes_of(solved: Solved, seconds: float) -> dict[str, np.ndarray]:
    """What a report would show: counts of lost calls, the speed of answer and the service level."""
    measures: Any = solved.measures
    return {
        "abandoned": measures.abandoned_fraction * measures.offered_rate * seconds,
        "blocked": measures.blocked_fraction * measures.attempt_rate * seconds,
        "asa": measures.asa,
        "service_level": measures.service_level,
    }


def score(name: str, mean: np.ndarray, observed: Observed) -> float:
    """The mean absolute error for each call: in percent for a share, and else in seconds."""
    calls = np.where(np.isfinite(mean), observed.calls, 0.0)
    if not calls.any():
        return np.nan
    error = np.average(np.nan_to_num(abs(mean - observed.value)), weights=calls)
    return float(100 * error if OUTCOMES[name].is_share else error)


def coordinates(intervals: xr.Dataset) -> dict[str, Any]:
    """The start of each interval, if the report has dates."""
    if not intervals.attrs.get("has_dates", 1):
        return {}
    start = intervals["start"].variable.copy()
    start.attrs["units_metadata"] = "leap_seconds: none"
    return {"start": start}


def attributes(intervals: xr.Dataset, time_unit: str, tolerance: float) -> dict[str, Any]:
    return reading_attributes(intervals) | {
        "time_unit": time_unit,
        "tolerance": tolerance,
        "interval_seconds": float(intervals.interval_seconds),
    }
