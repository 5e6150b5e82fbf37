"""The shifts of a schedule, the people on duty against the need, and the service that they give."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.core.measures import MEASURES
from qbdjax.planning.shifts.result import SHIFT, schedule_warnings
from qbdjax.planning.targets import stored_targets
from qbdjax.plots import plan
from qbdjax.plots.drawing import style, timeline
from qbdjax.plots.drawing.timeline import TimeAxis
from qbdjax.plots.request import PlotRequest

_DAY = 86400
_COLOURS = tuple(style.COLOURS[n] for n in (2, 4, 3, 6, 5, 7))  # not those of the lines
_PEOPLE = {
    "erlang_c_needed": {"label": "needed by Erlang C", "color": style.ORANGE},
    "needed": {"label": "needed, interval by interval", "color": style.BLUE},
}
_MOST_NAMES = 12  # in the legend


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("schedule", "measures", "at", "log")
    attrs, whole = result.attrs, result.load()
    result, title = timeline.chosen_intervals(whole, request), "Schedule"
    notes = [_aims(whole), *schedule_warnings(whole), *plan.notes_of(result)]
    if timeline.is_long(result):
        result, name = timeline.busiest_day(result, "calls")
        notes.insert(0, f"{name}. Choose another with --at day=DATE.")
    known = [name for name in MEASURES if name in result]
    aimed = ["service_level", *(target.measure for target in stored_targets(attrs))]
    usual = plan.with_blocked(result, list(dict.fromkeys(aimed))[:2])
    measures = request.choose(known, usual, 3)

    heights = [1.8, 1.2, *[1] * len(measures)]
    figure, panels = style.panels(len(heights), 1, (10.0, 2.8), sharex=True, height_ratios=heights)
    line = TimeAxis(result)
    _draw_shifts(panels[0], line, whole)
    line.fill(panels[1], result["on_duty"].values, color=timeline.DEMAND, label="on duty")
    for name, look in _PEOPLE.items():
        if result[name].notnull().any():
            line.steps(panels[1], result[name].values, **look)
    line.mark(panels[1], result["on_duty"].values)
    timeline.count_axis(panels[1], "People on duty")
    for axes, measure in zip(panels[2:], measures, strict=True):
        plan.draw_measure(axes, line, result, measure, request.log)
    line.apply(panels[-1])
    style.legend(figure)
    style.caption(figure, request.title or title, notes)
    return figure


def _aims(result: xr.Dataset) -> str:
    attrs = result.attrs
    parts = {
        "Cost": f"{attrs['cost']:,.10g}",
        "Service level": f"{attrs.get('overall_service_level', np.nan):.1%}".replace("nan%", ""),
        "Over each day": attrs["daily_targets"],
        "In every interval": attrs["targets"],
        "Shrinkage": attrs["shrinkage"] and f"{100 * attrs['shrinkage']:.4g}%",
    }
    said = " ".join(f"{name}: {value}." for name, value in parts.items() if value)
    return f"{said} Each bar is as high as its people, and its gaps are their breaks."


def _draw_shifts(axes: Axes, line: TimeAxis, result: xr.Dataset) -> None:
    """One bar above the other, each in the lowest place that is free when it starts."""
    names, people = result["shift_name"].values, result["people"].values
    times, period = _times(result)
    if result.attrs["never_closes"]:  # the last shifts cover the first hours too
        times = np.vstack([times - period, times])
        names, people = np.tile(names, 2), np.tile(people, 2)
    shown = (times[:, -1] > line.starts[0] + line.length / 2) & (times[:, 0] < line.middles[-1])
    names, people, times = names[shown], people[shown], times[shown]
    bottoms, free_at = np.zeros(len(people)), np.full(people.sum(), -np.inf)
    for n, count in enumerate(people):
        busy = np.cumsum(np.append(0, free_at > times[n, 0] + line.length / 2))
        bottoms[n] = bottom = np.argmax(busy[count:] == busy[:-count])
        free_at[bottom : bottom + count] = times[n, -1]
    for n, name in enumerate(dict.fromkeys(result["shift_name"].values)):
        if not (own := names == name).any():
            continue
        left, right = times[own, ::2], times[own, 1::2]
        axes.barh(
            np.repeat(bottoms[own], left.shape[1]),
            (right - left).ravel(),
            np.repeat(people[own], left.shape[1]),
            left.ravel(),
            align="edge",
            color=_COLOURS[n % len(_COLOURS)],
            edgecolor="white",
            linewidth=0.6 if len(people) <= 150 else 0.1,
            label=style.literal(name, 24) if n < _MOST_NAMES else None,
        )
    timeline.count_axis(axes, "People on each shift")


def _times(result: xr.Dataset) -> tuple[np.ndarray, float]:
    """For each shift, where each stretch of work starts and ends on the axis, and the period."""
    count = sum(str(name).startswith("break_") for name in result.coords) // 2
    breaks = [f"break_{n + 1}_{end}" for n in range(count) for end in ("start", "end")]
    columns = [result[name].values for name in ("shift_start", *breaks, "shift_end")]
    seconds = result.attrs["interval_seconds"]
    if timeline.is_dated(result):
        times, starts = dates.date2num(np.column_stack(columns)), result["start"].values
        period = np.ptp(dates.date2num(starts)) + seconds / _DAY
    else:  # the intervals stand side by side
        starts, clock = _seconds(result["start"].values), np.column_stack([*map(_seconds, columns)])
        starts = starts[0] + np.cumsum(np.diff(starts, prepend=starts[0]) % _DAY)
        into = (clock - clock[:, :1]) % _DAY
        into[:, -1] += _DAY * (into[:, -1] == 0)
        elapsed = (result["shift_day"].values[:, None] - 1) * _DAY + clock[:, :1] + into
        row = (np.searchsorted(starts, elapsed, "right") - 1).clip(0)
        within = (elapsed - starts[row]) / seconds
        times = 0.5 + row + np.where(row < len(starts) - 1, np.minimum(within, 1), within)
        period = len(starts)
    return np.where(np.isnan(times), times[:, -1:], times).reshape(result.sizes[SHIFT], -1), period


def _seconds(clock: np.ndarray) -> np.ndarray:
    """Of times of day, with NaN for an empty text."""
    texts = [f"{text}:00"[:8] if text else None for text in clock]
    return pd.to_timedelta(texts).total_seconds().to_numpy()
