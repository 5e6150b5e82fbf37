"""What a report observed in each interval, beside what the model gives."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qbdjax.core.measures import MEASURES
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.drawing.marks import failures_of, mark_points
from qbdjax.plots.drawing.scales import measure_axis
from qbdjax.results.outcomes import calls_behind

COUNTS = {"abandoned": "abandoned calls", "blocked": "blocked calls"}
REPORTED = (*COUNTS, "asa", "service_level")


class Series(NamedTuple):
    """One measure. ``model`` is named after it, and ``observed`` is NaN where nothing was."""

    model: xr.DataArray
    observed: np.ndarray

    @classmethod
    def of(cls, result: xr.Dataset, measure: str, variable: str) -> "Series":
        name = COUNTS.get(measure) or MEASURES[measure].long_name
        attrs = result[variable].attrs | {"long_name": name}
        model = xr.DataArray(result[variable].values.astype(float), name=measure, attrs=attrs)
        seen = result.get(f"observed_{measure}")
        return cls(model, np.full(model.size, np.nan) if seen is None else seen.values)

    def by_day(self, result: xr.Dataset) -> "Series":
        """Sums of counts, and means weighted by calls, over the same intervals on both sides."""
        used = np.isfinite(self.model.values)
        is_seen = timeline.by_day(result, used & np.isfinite(self.observed), np.logical_or)
        day = np.unique(timeline.days_of(result), return_inverse=True)[1]
        used &= np.isfinite(self.observed) | ~is_seen[day]
        is_count = self.model.name in COUNTS
        calls = 1.0 if is_count else calls_behind(result, str(self.model.name))
        weights = np.where(used, calls, 0.0)
        total = timeline.by_day(result, weights)
        divisor = np.where(total > 0, 1.0 if is_count else total, np.nan)
        model, observed = (
            timeline.by_day(result, weights * np.where(used, values, 0)) / divisor
            for values in (self.model.values, self.observed)
        )
        return Series(xr.DataArray(model, name=self.model.name, attrs=self.model.attrs), observed)


def through_time(axes: Axes, line: timeline.TimeAxis, series: Series, name: str, log: bool) -> None:
    """The model as steps called ``name``, and the observations as dots."""
    line.steps(axes, series.model.values, color=style.BLUE, label=name)
    if np.isfinite(series.observed).any():
        look: dict[str, Any] = {"ms": 3.5 if len(series.observed) <= 200 else 2, "clip_on": log}
        axes.plot(line.middles, series.observed, "o", color=style.INK, label="observed", **look)
    line.mark(axes, series.model.values)
    measure_axis(axes, series.model, np.append(series.model, series.observed), log)
    axes.set_ylabel(style.label(series.model, 24))
    if series.model.name in COUNTS and not log:
        timeline.count_axis(axes, axes.get_ylabel())


def against_each_other(axes: Axes, result: xr.Dataset, series: Series, log: bool) -> None:
    """A dot for each interval. Those on the diagonal are fitted exactly."""
    fitted, observed, status = series.model.values, series.observed, result["status"]
    size, alpha = (6, 0.3) if fitted.size > 300 else (16, 0.7)
    axes.scatter(fitted, observed, size, style.BLUE, alpha=alpha, linewidths=0, rasterized=True)
    mark_points(axes, fitted, observed, status.values, failures_of(status))
    if log and (fitted > 0).any() and (observed > 0).any():
        axes.set_xscale("log", nonpositive="mask")
        axes.set_yscale("log", nonpositive="mask")
    ends = [*axes.get_xlim(), *axes.get_ylim()]
    ends = [min(ends), max(ends)]
    axes.plot(ends, ends, color=style.GREY, linewidth=0.9)
    axes.set(xlim=ends, ylim=ends, xlabel="Fitted", ylabel="Observed")
    axes.set_title(style.label(series.model, 28))
    for axis in (axes.xaxis, axes.yaxis):
        style.number_ticks(axis, series.model.name)
