"""A sweep of days: demand, agents, callers waiting to return and service level, over time."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.errors import InputError
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.drawing.days import Days, clock_of
from qbdjax.plots.drawing.marks import failure_note, failures_of, mark_points
from qbdjax.plots.drawing.scales import measure_axis
from qbdjax.plots.drawing.slices import dim_named, labels_of, select
from qbdjax.plots.request import PlotRequest
from qbdjax.results.netcdf import INTERVAL, OVERALL
from qbdjax.tables.units import unit_ratio

_USUAL = ("mean_orbit", "service_level")
_AS_GIVEN = {"demand": 1, "extra_agents": 0}


def is_day(result: xr.Dataset) -> bool:
    return f"{OVERALL}status" in result and INTERVAL in result.dims


def wants_a_timeline(result: xr.Dataset, request: PlotRequest) -> bool:
    across_axes = request.x not in (None, INTERVAL) or request.y or request.lines == INTERVAL
    is_overall = any(OVERALL in name or name in WHOLE_DAY_ONLY for name in request.measures)
    is_overall |= not any(name in result for name in MEASURES)
    return not (across_axes or is_overall or INTERVAL in request.at)


def as_plain_sweep(result: xr.Dataset, request: PlotRequest) -> tuple[xr.Dataset, PlotRequest]:
    """The whole days as the points of a sweep, unless the interval is named as one of its axes."""
    overall = [str(name) for name in result.data_vars if OVERALL in str(name)]
    if INTERVAL in (request.x, request.y, request.lines, *request.at):
        return result.drop_vars(overall), request
    plain = {name: name.replace(OVERALL, "", 1) for name in overall}
    measures = [plain.get(name, name) for name in request.measures]
    return result.drop_dims(INTERVAL).rename(plain), replace(request, measures=measures)


def draw(whole: xr.Dataset, request: PlotRequest) -> Figure:
    at = dict(request.at)
    date = {"day": at.pop("day")} if "day" in at else {}
    result, notes = _one_stretch(select(whole, at), replace(request, at=date))
    by = _axis_of_lines(result, request.lines, list(at))
    cuts = {str(dim): _cut(result, str(dim)) for dim in result["status"].dims}
    cuts = {dim: index for dim, index in cuts.items() if dim not in (by, INTERVAL)}
    if cut := [labels_of(result, dim)[index] for dim, index in cuts.items()]:
        settings = (f"{style.plain_name(x)} = {style.with_unit(x.values[()], x)}" for x in cut)
        notes.append(f"Cut at: {'; '.join(settings)}.")
    days = Days(result.isel(cuts), by)

    known = [str(x) for x, each in result.data_vars.items() if INTERVAL in each.dims]
    known.remove("status")
    usual = [name for name in _USUAL if name in known]
    measures = request.choose(known, usual or [name for name in known if name in MEASURES], 2)
    figure, panels = style.panels(2 + len(measures), 1, (10.0, 2.1), sharex=True)
    _demand_and_agents(days, panels[0], panels[1])
    status, failures = days.values("status"), failures_of(result["status"])
    for axes, measure in zip(panels[2:], measures, strict=True):
        values = days.values(measure)
        days.draw(axes, values)
        for row in range(0 if days.is_band else len(values)):
            mark_points(axes, days.line.middles, values[row], status[row], failures, row=row)
        measure_axis(axes, result[measure], values.ravel(), request.log)
        axes.set_ylabel(style.label(result[measure], 24))
    _time_axis(panels[-1], days)
    counts = dict(enumerate(np.bincount(status.ravel()).tolist()))
    notes += [*days.notes, *failure_note(counts, failures, "intervals in view")]
    style.legend(figure, style.label(days.labels, 80) if by and not days.is_band else None)
    style.caption(figure, request.title or "Through the day", notes)
    return figure


def _one_stretch(result: xr.Dataset, request: PlotRequest) -> tuple[xr.Dataset, list[str]]:
    """The date that is asked for, or the busiest of many, or else every interval."""
    clock = clock_of(result).assign_coords(row=(INTERVAL, np.arange(result.sizes[INTERVAL])))
    clock, notes = timeline.chosen_intervals(clock, request), []
    if timeline.is_long(clock):
        if result["arrival_rate"].dims == (INTERVAL,):
            calls = result["arrival_rate"].values[clock["row"].values]
        else:
            calls = np.ones(clock.sizes[INTERVAL])
        clock, name = timeline.busiest_day(clock.assign(calls=(INTERVAL, calls)), "calls")
        notes = [f"{name}. --at day=DATE picks another."]
    return result.isel({INTERVAL: np.sort(clock["row"].values)}), notes


def _axis_of_lines(result: xr.Dataset, asked: str | None, picked: list[str]) -> str | None:
    if asked:
        if result.get(asked, result["status"]).dims == ("sample",) and asked != "scenario":
            raise InputError(f"the days of a design lie on no lines. Use -x {asked}.")
        return dim_named(result, asked)
    sizes = result[f"{OVERALL}status"].sizes
    dims = [*(dim_named(result, name) for name in picked), *map(str, sizes)]
    return next((dim for dim in dims if sizes[dim] > 1), None)


def _cut(result: xr.Dataset, dim: str) -> int:
    """As near as can be to the day as it was given, or else in the middle."""
    if dim in _AS_GIVEN:
        return int(abs(result[dim].values - _AS_GIVEN[dim]).argmin())
    return (result.sizes[dim] - 1) // 2 if result[dim].dtype.kind in "iuf" else 0


def _time_axis(axes: Axes, days: Days) -> None:
    days.line.apply(axes)
    if not days.line.is_dated:  # evenly spaced, as on a clock
        names = clock_of(days.result)["start"].values
        step = math.ceil(len(names) / 12)
        axes.set_xticks(days.line.starts[::step], names[::step])
        axes.set_xlabel("" if "start" in days.result.coords else "Time since the day began")


def _demand_and_agents(days: Days, above: Axes, below: Axes) -> None:
    attrs: dict[Any, Any] = days.result.attrs
    length = attrs["interval_seconds"] * float(unit_ratio("time", "s", attrs["time_unit"]))
    calls = days.values("arrival_rate") * days.values("demand") * length
    agents = days.values("agents")
    agents = np.where(agents > 0, agents + days.values("extra_agents"), 0)
    if (calls == calls[0]).all():
        days.line.fill(above, calls[0], color=timeline.DEMAND)
    else:
        days.draw(above, calls)
    timeline.count_axis(above, f"First attempts\nper {attrs['interval_seconds'] / 60:g} min")
    if (agents == agents[0]).all():
        days.line.steps(below, agents[0], color=style.GREY)
    else:
        days.draw(below, agents)
    timeline.count_axis(below, "Agents")
