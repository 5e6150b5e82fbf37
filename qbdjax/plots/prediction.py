"""Predicted measures through time, beside those that the report observed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.core.measures import MEASURES
from qbdjax.plots import observed, plan
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.observed import Series
from qbdjax.plots.request import PlotRequest


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("prediction", "measures", "at", "log")
    result = timeline.chosen_intervals(result, request)
    if result.attrs.get("data_kind") == "roster":
        return plan.draw_roster(result, request)
    known = [name for name in (*observed.COUNTS, *MEASURES) if _variable(name) in result]
    usual = [x for x in observed.REPORTED if x in known and (result[_variable(x)] > 0).any()]
    measures = request.choose(known, usual)
    if timeline.is_long(result):
        figure, panels = style.panels(2 * (1 + len(measures)), 2, (5.6, 2.1), sharex="col")
        busiest, name = timeline.busiest_day(result, "offered")
        _column(panels[::2], result, measures, request.log, daily=True)
        _column(panels[1::2], busiest, measures, request.log)
        panels[0].set_title("Day by day")
        panels[1].set_title(name)
    else:
        figure, panels = style.panels(1 + len(measures), 1, (10.0, 2.0), sharex=True)
        _column(panels, result, measures, request.log)
    notes = timeline.status_notes(result)
    if np.isfinite(score := result.attrs.get("score", np.nan)):
        notes.insert(
            0, f"Over the whole report, hang-ups are off by {score:.2f}% of offered calls."
        )
    style.legend(figure)
    style.caption(figure, request.title or "Prediction", notes)
    return figure


def _variable(measure: str) -> str:
    return f"predicted_{measure}" if measure in observed.COUNTS else measure


def _column(
    panels: list[Axes], result: xr.Dataset, measures: list[str], log: bool, daily: bool = False
) -> None:
    line = timeline.daily(result) if daily else timeline.TimeAxis(result)
    offered, first = (
        timeline.by_day(result, np.nan_to_num(values)) if daily else values
        for values in (result["offered"].values, result["first_attempts"].values)
    )
    line.fill(panels[0], offered, color=timeline.DEMAND, label="offered calls")
    line.steps(panels[0], first, color=style.GREEN, label="first attempts")
    timeline.count_axis(panels[0], "Calls")
    for axes, measure in zip(panels[1:], measures, strict=True):
        series = Series.of(result, measure, _variable(measure))
        observed.through_time(
            axes, line, series.by_day(result) if daily else series, "predicted", log
        )
    line.apply(panels[-1])
