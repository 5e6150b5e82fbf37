"""Observed against fitted, the patience curve, and hang-ups through time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.plots import observed
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.observed import Series
from qbdjax.plots.request import PlotRequest

_SCORED = {
    "abandoned": ("the predicted hang-ups are", "% of offered calls"),
    "service_level": ("the predicted service level is", " percentage points"),
    "asa": ("the predicted speed of answer is", " s"),
}


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("fit", "measures", "at", "log")
    result = timeline.chosen_intervals(result, request)
    known = [name for name in observed.REPORTED if f"observed_{name}" in result]
    measures = request.choose(known, [x for x in known if (result[f"observed_{x}"] > 0).any()])
    series = [Series.of(result, name, f"fitted_{name}") for name in measures]
    columns = min(len(series) + 1, 4) if len(series) < 4 else 3
    figure, panels = style.panels(len(series) + 1, columns, (max(3.1, 9 / columns), 2.9), wide=1)
    for axes, each in zip(panels, series, strict=False):
        observed.against_each_other(axes, result, each, request.log)
    if len(series) == 4:  # the curve also takes the spare place beside it
        panels[-2].set_subplotspec(panels[-2].get_gridspec()[1, 1:])  # type: ignore[index]
    _patience(panels[-2], result)
    _through_time(panels[-1], result, series[0], request.log)
    style.legend(figure)
    style.caption(figure, request.title or "The fit and the data", _notes(result))
    return figure


def _patience(axes: Axes, result: xr.Dataset) -> None:
    wait = result["wait"]
    axes.plot(wait, result["patience_survival"], color=style.BLUE, label="fitted", zorder=3)
    if "kaplan_meier" in result and result["kaplan_meier"].notnull().any():
        if "kaplan_meier_low" in result:
            low, high = (result[f"kaplan_meier_{end}"] for end in ("low", "high"))
            axes.fill_between(wait, low, high, color=style.ORANGE, alpha=0.25, linewidth=0)
        axes.plot(
            wait, result["kaplan_meier"], color=style.ORANGE, label="Kaplan-Meier, from the log"
        )
    estimates = result["estimate"].dropna("parameter")["parameter"].values
    held = "" if any(name.startswith("patience") for name in estimates) else ", not estimated"
    axes.set_title(style.wrapped(f"Patience: {result.attrs['patience_family']}{held}", 28))
    axes.set(xlabel=f"Time on hold ({style.unit_of(wait)})", ylabel="Callers who would still hold")
    axes.set(xmargin=0, ylim=(0, 1.03))
    style.number_ticks(axes.yaxis, "service_level")  # as a share


def _through_time(axes: Axes, result: xr.Dataset, series: Series, log: bool) -> None:
    held_out = result["held_out"].values.astype(bool)
    if timeline.is_long(result):
        line, series = timeline.daily(result), series.by_day(result)
        held_out = timeline.by_day(result, held_out, np.logical_or)
        axes.set_title("Day by day")
    else:
        line = timeline.TimeAxis(result)
        axes.set_title("Interval by interval")
    if held_out.any():
        ends = line.starts[held_out][[0, -1]] + [0, line.length]
        axes.axvspan(*ends, color="#F0F0F0", zorder=0, label="held-out days")
    observed.through_time(axes, line, series, "fitted", log)
    line.apply(axes)


def _notes(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    notes = [] if attrs["converged"] else ["The fit did not converge: do not rely on it."]
    if "held_out_score" in attrs:
        what, unit = _SCORED[attrs["held_out_outcome"]]
        notes.append(
            f"On held-out days, {what} off by {attrs['held_out_score']:.2f}{unit}, against "
            f"{attrs['erlang_a_score']:.2f}{unit.partition(' of ')[0]} for Erlang A."
        )
    return [*notes, *timeline.status_notes(result)]
