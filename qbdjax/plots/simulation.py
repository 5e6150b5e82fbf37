"""Simulated measures with their confidence intervals, beside the chain's values."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.plots.drawing import style
from qbdjax.plots.drawing.scales import measure_axis
from qbdjax.plots.request import PlotRequest
from qbdjax.tables.units import unit_ratio

_ENDS = ("", "_lower", "_upper", "_chain")


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("simulation", "measures", "log")
    known, attrs = [name for name in MEASURES if name in result], result.attrs
    simulated = f"simulated, with {attrs['confidence']:.0%} confidence interval"
    if "interval" in result.dims:
        figure = _through_the_cycle(result, request.choose(known, known), request.log, simulated)
    else:
        figure = _steady(result, request.choose(known, known, 8), simulated)
    notes = [f"{attrs['attempts']:,} calls in {attrs['replications']:,} runs."]
    if result["status"] == Status.UNSTABLE:
        notes.append("Unstable: on the busiest days the queue grows without end.")
    if result["status"] == Status.INACCURATE:
        notes.append("Inaccurate: the centre was still filling up when the runs began to count.")
    style.legend(figure)
    style.caption(figure, request.title or "The simulated queue and the chain", notes)
    return figure


def _through_the_cycle(result: xr.Dataset, measures: list[str], log: bool, name: str) -> Figure:
    hours = result["interval"].values * float(unit_ratio("time", result.attrs["time_unit"], "h"))
    is_day = "interval_seconds" in result.attrs
    length = hours[1] if len(hours) > 1 else result.attrs.get("interval_seconds", 3600) / 3600
    edges, solved = (
        np.append(hours, hours[-1] + length),
        "chain" if is_day else "chain, as if steady",
    )
    figure, panels = style.panels(len(measures))
    for axes, measure in zip(panels, measures, strict=True):
        value, lower, upper, chain = (result[measure + end].values for end in _ENDS)
        low, high = (np.append(end, end[-1]) for end in (lower, upper))
        axes.fill_between(edges, low, high, step="post", alpha=0.25, color=style.BLUE, linewidth=0)
        axes.stairs(value, edges, baseline=None, color=style.BLUE, linewidth=1.6, label=name)
        middles, size = (edges[1:] + edges[:-1]) / 2, 4 if len(hours) < 100 else 1.5
        axes.plot(middles, chain, "D", color=style.ORANGE, label=solved, ms=size)
        axes.set(xlabel=f"Time into the {'day' if is_day else 'cycle'} (h)", xlim=edges[[0, -1]])
        measure_axis(axes, result[measure], np.append(value, upper), log)
    return figure


def _steady(result: xr.Dataset, measures: list[str], name: str) -> Figure:
    """Each measure has its own scale, so that a small gap shows."""
    figure, panels = style.panels(len(measures), min(len(measures), 2), (5.0, 1.2))
    for axes, measure in zip(panels, measures, strict=True):
        value, lower, upper, chain = (float(result[measure + end]) for end in _ENDS)
        axes.hlines(1, lower, upper, style.BLUE)
        axes.plot(value, 1, "o", color=style.BLUE, markersize=7, label=name)
        axes.plot(chain, 0, "D", color=style.ORANGE, markersize=6, label="chain")
        axes.set(ylim=(-0.8, 1.8), yticks=[], xmargin=0.15, title=style.label(result[measure]))
        axes.spines["left"].set_visible(False)
        style.number_ticks(axes.xaxis, measure)
        axes.locator_params("x", nbins=5)
    return figure
