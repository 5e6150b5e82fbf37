"""Lines, heat maps and bars over no more than two axes of a sweep."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors, patheffects
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from qbdjax.plots.drawing import style
from qbdjax.plots.drawing.marks import failures_of, line_looks, mark_points
from qbdjax.plots.drawing.scales import Scale, measure_axis
from qbdjax.plots.drawing.slices import evenly_spaced, is_numeric, labels_of, read_at, worst_status

FEW = 8  # an axis with more values is drawn as a heat map, unless lines are asked for
_MOST_LINES = 16
_MOST_ALONG_LINE = 2000
_MOST_CELLS_ACROSS = 400
_MOST_BARS = 60
_HATCHES = {
    "inaccurate": ("...", "none", "white"),
    "unstable": ("xxxx", "#FBE3E4", style.RED),
    "invalid": ("////", "#F2F2F2", style.GREY),
}
Drawn = tuple[Figure, list[str]]  # with notes for the caption


class _Grid:
    """At most ``most[dim]`` values along each dimension, numbers in rising order."""

    def __init__(self, result: xr.Dataset, most: dict[str, int]) -> None:
        self._result = result
        self._indices = {
            dim: evenly_spaced(result.sizes[dim], count) for dim, count in most.items()
        }
        self._orders, self.labels, self.notes = [], [], []
        for dim, indices in self._indices.items():
            labels = labels_of(result, dim)
            kept = xr.DataArray(
                read_at(labels, {dim: indices}), name=labels.name, attrs=labels.attrs
            )
            order = np.argsort(kept.values) if kept.dtype.kind in "iufM" else np.arange(kept.size)
            self._orders.append(order)
            self.labels.append(kept[order])
            if len(indices) < labels.size:
                name = style.plain_name(labels)
                self.notes.append(
                    f"{len(indices):,} of {labels.size:,} values of {name} are drawn."
                )
        self.status = worst_status(result["status"], self._indices)[np.ix_(*self._orders)]
        self.failures = failures_of(result["status"])

    def values(self, name: str) -> np.ndarray:
        return read_at(self._result[name], self._indices)[np.ix_(*self._orders)].astype(float)


def lines(result: xr.Dataset, measures: list[str], x: str, by: str | None, log: bool) -> Drawn:
    notes = []
    if by and result.sizes[by] > _MOST_LINES:
        notes = [f"{_MOST_LINES} of {result.sizes[by]:,} lines are drawn; --at picks others."]
        result = result.isel({by: evenly_spaced(result.sizes[by], _MOST_LINES)})
    grid = _Grid(result, {**({by: _MOST_LINES} if by else {}), x: _MOST_ALONG_LINE})
    scale, status = Scale.of(grid.labels[-1]), np.atleast_2d(grid.status)
    names, colours = line_looks(grid.labels[0]) if by else ([None], [style.BLUE])
    look: dict[str, Any] = {"marker": "o" if len(scale.positions) <= 30 else None}
    if scale.labels.dtype.kind in "OUS":  # names have no order that a line could follow
        look = {"marker": "o", "markersize": 6, "linestyle": "none"}
    figure, panels = style.panels(len(measures))
    for axes, measure in zip(panels, measures, strict=True):
        values = np.atleast_2d(grid.values(measure))
        for row, (name, colour) in enumerate(zip(names, colours, strict=True)):
            axes.plot(scale.positions, values[row], color=colour, label=name, **look)
        for row, colour in enumerate(colours if by else [None]):
            mark_points(
                axes,
                scale.positions,
                values[row],
                status[row],
                grid.failures,
                row=row,
                colour=colour,
            )
        scale.apply(axes)
        measure_axis(axes, result[measure], values, log)
    style.legend(figure, style.label(grid.labels[0], 80) if by else None)
    return figure, [*notes, *grid.notes]


def heat_maps(result: xr.Dataset, measures: list[str], x: str, y: str, log: bool) -> Drawn:
    grid = _Grid(result, {y: _MOST_CELLS_ACROSS, x: _MOST_CELLS_ACROSS})
    up, across = map(Scale.of, grid.labels)
    is_smooth = all(is_numeric(labels) and labels.size > FEW for labels in grid.labels)
    figure, panels = style.panels(len(measures), size=(5.2, 3.5))
    for axes, measure in zip(panels, measures, strict=True):
        values = grid.values(measure)
        axes.grid(False)
        axes.set_title(style.label(result[measure], 42))
        look = colouring(values, log)
        mesh = axes.pcolormesh(across.edges(), up.edges(), values, rasterized=True, **look)
        _hatch_failures(axes, across, up, grid)
        across.apply(axes)
        up.apply(axes, "y", 36)
        if np.isfinite(values).any():
            bar = colour_bar(axes, mesh, measure)
            if is_smooth:
                _contours(axes, across, up, values, measure, bar.get_ticks())
    style.legend(figure)
    return figure, grid.notes


def colouring(values: np.ndarray, log: bool) -> dict[str, Any]:
    """A colour scale for the values; one that is centred on 0 if they have both signs."""
    known = values[np.isfinite(values)]
    if log and (known > 0).any():
        return {"cmap": "viridis", "norm": colors.LogNorm()}
    if known.size and min(-known.min(), known.max()) > 1e-6 * abs(known).max():
        return {"cmap": "RdBu_r", "norm": colors.CenteredNorm()}
    if known.size and np.ptp(known) <= 1e-9 * abs(known).max():
        low, high = sorted((0, known[0] or 1))
        return {"cmap": "viridis", "norm": colors.Normalize(low, high)}
    return {"cmap": "viridis"}


def colour_bar(axes: Axes, coloured: Any, measure: str) -> Any:
    bar = axes.figure.colorbar(coloured, ax=axes, pad=0.02, aspect=24)
    bar.outline.set_visible(False)
    bar.ax.tick_params(which="both", length=0, labelcolor=style.GREY, labelsize=9)
    style.number_ticks(bar.ax.yaxis, measure)
    return bar


def _contours(
    axes: Axes, across: Scale, up: Scale, values: np.ndarray, measure: str, ticks: np.ndarray
) -> None:
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 1e-9 * max(abs(low), abs(high))
    if levels := [tick for tick in ticks if low + margin < tick < high - margin]:
        levels = levels[:: -(-len(levels) // 5)]
        found = axes.contour(
            across.positions, up.positions, values, levels, colors="w", linewidths=0.7
        )
        outline = patheffects.withStroke(linewidth=1.6, foreground="#00000080")
        for text in axes.clabel(found, fmt=lambda x: style.value_text(x, measure), fontsize=8):
            text.set_path_effects([outline])


def _hatch_failures(axes: Axes, across: Scale, up: Scale, grid: _Grid) -> None:
    xs, ys = across.edges(), up.edges()
    for code, name in grid.failures.items():
        # One rectangle for each run of failed cells along a row.
        steps = np.diff((grid.status == code).astype(int), prepend=0, append=0)
        (rows, starts), (_, ends) = np.nonzero(steps == 1), np.nonzero(steps == -1)
        if rows.size:
            hatch, fill, ink = _HATCHES[name]
            x = np.column_stack([xs[starts], xs[ends], xs[ends], xs[starts]])
            y = np.column_stack([ys[rows], ys[rows], ys[rows + 1], ys[rows + 1]])
            look: dict[str, Any] = {
                "hatch": hatch,
                "facecolor": fill,
                "edgecolor": ink,
                "linewidth": 0,
            }
            axes.add_collection(PolyCollection(list(np.stack([x, y], -1)), zorder=3, **look))
            key: dict[str, Any] = look | {"facecolor": style.BLUE if fill == "none" else fill}
            axes.fill([], [], label=name, **key)


def bars(result: xr.Dataset, measures: list[str], dim: str, log: bool) -> Drawn:
    grid = _Grid(result, {dim: _MOST_BARS})
    names = [style.literal(style.value_text(value)) for value in grid.labels[0].values]
    size = (4.6, 1.0 + 0.26 * len(names))
    figure, panels = style.panels(len(measures), min(len(measures), 2), size, sharey=True)
    for axes, measure in zip(panels, measures, strict=True):
        values = grid.values(measure)
        drawn = axes.barh(range(len(names)), np.nan_to_num(values), 0.7)
        for row, (bar, value, code) in enumerate(zip(drawn, values, grid.status, strict=True)):
            bar.set_alpha(0.35 if code else 1)
            known = [style.value_text(value, measure)] if np.isfinite(value) else []
            text = ", ".join([*known, grid.failures[code]] if code else known)
            has_bar = value > 0
            axes.annotate(
                text,
                (value if has_bar else 0, row),
                (4, 0),
                xycoords="data" if has_bar or not log else ("axes fraction", "data"),
                textcoords="offset points",
                va="center",
                size=8.5,
                color=style.RED if code else style.INK,
            )
        if log and (values > 0).any():
            axes.set_xscale("log")
        axes.set_yticks(range(len(names)), names)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=style.label(result[measure]), xmargin=0.2)
        axes.grid(False, axis="y")
        style.number_ticks(axes.xaxis, measure)
    return figure, grid.notes


def one_point(result: xr.Dataset, measures: list[str]) -> Figure:
    """Every value in figures, and a bar beside each share."""
    figure, (axes,) = style.panels(1, size=(8.0, 0.3 + 0.27 * len(measures)))
    status = failures_of(result["status"]).get(int(result["status"]))
    for row, measure in enumerate(measures):
        value = float(result[measure])
        if style.is_share(measure):
            axes.barh(row, 1, 0.6, color="#F0F0F0")
            axes.barh(row, np.nan_to_num(value), 0.6, color=style.BLUE, alpha=0.35 if status else 1)
        known = [style.with_unit(value, result[measure])] if np.isfinite(value) else []
        text = ", ".join([*known, status] if status else known)
        colour = style.RED if status else style.INK
        axes.text(-0.03, row, text, ha="right", va="center", color=colour)
    names = [style.wrapped(style.plain_name(result[name]), 60) for name in measures]
    axes.set_yticks(range(len(names)), names)
    axes.set(xlim=(-0.75 if status else -0.45, 1), ylim=(len(names) - 0.5, -0.5), xticks=[])
    axes.set_frame_on(False)
    axes.tick_params(length=0)
    axes.grid(False)
    return figure
