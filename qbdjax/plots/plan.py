"""Demand, agents and service through the day: of a plan, or of a prediction for a roster."""

import json

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.core.measures import MEASURES
from qbdjax.planning.lost_callers import blocking_matters, warnings_of
from qbdjax.planning.targets import stored_targets
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.drawing.scales import measure_axis
from qbdjax.plots.drawing.timeline import TimeAxis
from qbdjax.plots.request import PlotRequest

_STAFF = {
    "scheduled": {"label": "scheduled, after shrinkage", "color": style.GREEN},
    "erlang_c_agents": {"label": "on the phones by Erlang C", "color": style.ORANGE},
    "agents": {"label": "on the phones", "color": style.BLUE},
}
_DELIVERED = style.COLOURS[3]
_LEAST_BLOCKED = 0.01


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("plan", "measures", "at", "log")
    result = timeline.chosen_intervals(result, request)
    targets, shrinkage = result.attrs["targets"], result.attrs["shrinkage"]
    known = [name for name in MEASURES if name in result]
    aimed = dict.fromkeys(target.measure for target in stored_targets(result.attrs))
    measures = request.choose(known, with_blocked(result, [x for x in aimed if x in known][:2]), 3)
    staff = {name: look for name, look in _STAFF.items() if shrinkage or name != "scheduled"}
    notes = [f"Targets: {targets}." + (f" Shrinkage: {100 * shrinkage:.4g}%." if shrinkage else "")]
    notes += json.loads(result.attrs.get("delivery_warnings", "[]"))
    title = "Staffing plan" + (", through the day" if result.attrs.get("transient") else "")
    return _figure(result, request, staff, measures, title, notes)


def draw_roster(result: xr.Dataset, request: PlotRequest) -> Figure:
    """For the intervals that have been chosen."""
    usual = ["service_level", "abandoned_fraction", "mean_orbit"]
    usual = [name for name in usual if name == "service_level" or (result[name] > 0).any()]
    measures = request.choose(
        [name for name in MEASURES if name in result], with_blocked(result, usual), 4
    )
    how = "through the day" if result.attrs["transient"] else "with each interval taken as steady"
    staff = {"agents": {"color": style.BLUE}}
    return _figure(result, request, staff, measures, f"What the roster delivers, {how}", [])


def with_blocked(result: xr.Dataset, measures: list[str]) -> list[str]:
    """A service level says nothing of busy signals, so they get a panel where they matter."""
    matter = blocking_matters(result, _LEAST_BLOCKED)
    return list(dict.fromkeys([*measures, *["blocked_fraction"] * matter]))


def notes_of(result: xr.Dataset) -> list[str]:
    attrs, notes = result.attrs, []
    if "days_meeting_targets" in attrs:
        chance = attrs["days_meeting_targets"]
        notes.append(
            "Demand is uncertain, and the lines are over all the calls of all days. A whole day "
            f"meets the targets with a chance of {chance:.0%}."
        )
    return [*notes, *warnings_of(result), *timeline.status_notes(result)]


def _figure(
    result: xr.Dataset,
    request: PlotRequest,
    staff: dict,
    measures: list[str],
    title: str,
    notes: list[str],
) -> Figure:
    if timeline.is_long(result):
        figure, panels = style.panels(2 * (2 + len(measures)), 2, (5.6, 2.3), sharex="col")
        busiest, name = timeline.busiest_day(result, "calls")
        _each_day(panels[::2], result, staff, measures, request.log)
        _each_interval(panels[1::2], busiest, staff, measures, request.log)
        panels[0].set_title("Day by day")
        panels[1].set_title(name)
    else:
        figure, panels = style.panels(2 + len(measures), 1, (10.0, 2.2), sharex=True)
        _each_interval(panels, result, staff, measures, request.log)
    style.legend(figure)
    style.caption(figure, request.title or title, [*notes, *notes_of(result)])
    return figure


def _with_calls(result: xr.Dataset, measure: str) -> np.ndarray:
    """An interval without calls meets any target, and would only stretch the axis."""
    is_shown = (result["calls"].values > 0) | (measure == "mean_orbit")
    return np.where(is_shown, result[measure].values, np.nan)


def _series(result: xr.Dataset, measure: str) -> list[tuple[np.ndarray, str, str | None]]:
    """Values, colour and label: a steady plan's promise and its delivery, or else one series."""
    delivered = f"transient_{measure}"
    if delivered not in result or result[delivered].isnull().all():
        return [(_with_calls(result, measure), style.BLUE, None)]
    return [
        (_with_calls(result, measure), style.GREY, "promised"),
        (_with_calls(result, delivered), _DELIVERED, "delivered through the day"),
    ]


def _each_interval(
    panels: list[Axes], result: xr.Dataset, staff: dict, measures: list[str], log: bool
) -> None:
    line = TimeAxis(result)
    draw_calls(panels[0], line, result)
    for name, look in staff.items():
        line.steps(panels[1], result[name].values, **look)
    line.mark(panels[1], result["agents"].values)
    timeline.count_axis(panels[1], "Agents")
    for axes, measure in zip(panels[2:], measures, strict=True):
        draw_measure(axes, line, result, measure, log)
    line.apply(panels[-1])


def draw_calls(axes: Axes, line: TimeAxis, result: xr.Dataset) -> None:
    if _band(axes, line, result, "calls"):
        line.steps(axes, result["calls"].values, color=style.INK, label="forecast")
    else:
        line.fill(axes, result["calls"].values, color=timeline.DEMAND)
    timeline.count_axis(axes, f"First attempts\nper {result.attrs['interval_seconds'] / 60:g} min")


def draw_measure(axes: Axes, line: TimeAxis, result: xr.Dataset, measure: str, log: bool) -> None:
    """With its targets, and the band of single days."""
    series, band = _series(result, measure), _band(axes, line, result, measure)
    for values, colour, label in series:
        line.steps(axes, values, color=colour, label=label)
    _finish_measure(axes, result, measure, np.ravel([each[0] for each in series] + band), log)


def _band(axes: Axes, line: TimeAxis, result: xr.Dataset, name: str) -> list[np.ndarray]:
    if f"{name}_p10" not in result:
        return []
    low, high = (_with_calls(result, f"{name}_p{percent}") for percent in (10, 90))
    line.fill(axes, high, low, color=style.BLUE, alpha=0.2, label="8 days of 10")
    return [low, high]


def _each_day(
    panels: list[Axes], result: xr.Dataset, staff: dict, measures: list[str], log: bool
) -> None:
    line, calls = (
        timeline.daily(result),
        timeline.by_day(result, np.nan_to_num(result["calls"].values)),
    )
    line.fill(panels[0], calls, color=timeline.DEMAND)
    timeline.count_axis(panels[0], "First attempts per day")
    for name, look in staff.items():
        line.steps(panels[1], timeline.by_day(result, result[name].values, np.fmax), **look)
    line.mark(panels[1], np.full(len(calls), np.nan))
    timeline.count_axis(panels[1], "Agents at the day's peak")
    for axes, measure in zip(panels[2:], measures, strict=True):
        series = _series(result, measure)
        for values, colour, label in series:
            least, most = (timeline.by_day(result, values, how) for how in (np.fmin, np.fmax))
            words = f"{label.split()[0]}, range" if label else "range"
            line.fill(axes, most, least, color=colour, alpha=0.35, label=f"{words} within the day")
        _finish_measure(axes, result, measure, np.ravel([each[0] for each in series]), log)
    line.apply(panels[-1])


def _finish_measure(
    axes: Axes, result: xr.Dataset, measure: str, values: np.ndarray, log: bool
) -> None:
    bounds = [target.bound for target in stored_targets(result.attrs) if target.measure == measure]
    for bound in bounds:
        axes.axhline(bound, color=style.INK, linewidth=1, linestyle=":", label="target")
    measure_axis(axes, result[measure], np.append(values, bounds), log)
    axes.set_ylabel(style.label(result[measure], 24))
