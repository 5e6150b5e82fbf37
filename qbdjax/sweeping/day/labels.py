"""The coordinates and variables that the result of a day has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbdjax.config.day import Day
from qbdjax.config.keys import parameter_coordinate
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.results.netcdf import INTERVAL, OVERALL
from qbdjax.results.stream import Coordinate, Variable
from qbdjax.tables.units import TIME_UNITS

_VARIED_BY = {"arrival_rate": "demand", "agents": "extra_agents"}


def day_coordinates(day: Day, time_unit: str) -> dict[str, Coordinate]:
    """Every input of the day, so that a sweep that carries on sees any change in them."""
    elapsed = {"long_name": "time since the day began", "units": time_unit}
    coords = {INTERVAL: Coordinate((INTERVAL,), day.interval * np.arange(day.size), elapsed)}
    if day.starts is not None:
        starts = day.starts.astype("M8[ns]") if day.starts.dtype.kind == "M" else day.starts
        attrs = {"long_name": "start of the interval, local time"}
        coords["start"] = Coordinate((INTERVAL,), starts, attrs)
    for key, values in day.columns.items():
        values, attrs = parameter_coordinate(key, values, time_unit)
        attrs |= {"comment": f"before {_VARIED_BY[key]} is applied"} if key in _VARIED_BY else {}
        coords[key] = Coordinate((INTERVAL,), values, attrs)
    length = {"long_name": "length of an interval", "units": time_unit}
    return coords | {"interval_length": Coordinate((), np.array(day.interval), length)}


def day_attributes(day: Day | None, time_unit: str) -> dict[str, Any]:
    if day is None:
        return {}
    return {"interval_seconds": round(day.interval * float(TIME_UNITS[time_unit]), 6)}


def day_variables(day: Day, steady: Mapping[str, Variable]) -> dict[str, Variable]:
    """Each of the ``steady`` variables along the intervals, and then over the whole day."""
    by_interval, overall = {}, {}
    for name, (dtype, attrs, _, trailing) in steady.items():
        slope = "d_" if name.startswith("d_") else ""
        measure = name.removeprefix(slope)
        if measure.split("_d_")[0] not in WHOLE_DAY_ONLY:
            along = np.dtype((dtype.base, (day.size, *dtype.shape)))
            by_interval[name] = Variable(along, attrs, trailing=(INTERVAL, *trailing))
        whole = attrs | {"long_name": f"{attrs['long_name']}, over the whole day"}
        overall[slope + OVERALL + measure] = Variable(dtype, whole, trailing=trailing)
    return by_interval | overall
