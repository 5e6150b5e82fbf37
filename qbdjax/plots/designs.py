"""The points of a design, against each parameter that varies."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from qbdjax.config.keys import KEYS, NAMED_KEYS
from qbdjax.errors import InputError, suggest
from qbdjax.plots.drawing import style
from qbdjax.plots.drawing.marks import failures_of, mark_points
from qbdjax.plots.drawing.scales import Scale, measure_axis
from qbdjax.plots.drawing.slices import read_at
from qbdjax.plots.grids import colour_bar, colouring
from qbdjax.plots.request import PlotRequest

_MOST_POINTS = 4096
_MOST_ROWS_READ = 2**20
_MOST_PARAMETERS = 6
_TREND_BINS = 12


def parameters_along(result: xr.Dataset, dim: str) -> list[str]:
    """The parameters that have a value in each row of ``dim``, which is not itself one."""
    names = [str(name) for name, each in result.coords.items() if each.dims == (dim,)]
    known = (*KEYS, *NAMED_KEYS)
    return [] if dim in known else [name for name in names if name in known]


def scatter(
    result: xr.Dataset, measures: list[str], dim: str, request: PlotRequest
) -> tuple[Figure, str, list[str]]:
    """The figure, its title and notes. With two parameters named, the measure is the colour."""
    parameters = parameters_along(result, dim)
    if request.lines:
        raise InputError("the points of a design lie on no lines. Use x, or x and y.")
    for name in (request.x, request.y):
        if name and name not in parameters:
            raise InputError(f"the design does not vary {name!r}. {suggest(name, parameters)}")
    size = result.sizes[dim]
    rows = _rows_to_draw(result["status"][:_MOST_ROWS_READ].values)
    kept = xr.Dataset(
        {
            name: (dim, read_at(result[name], {dim: rows}), result[name].attrs)
            for name in (*measures, *parameters, "status")
        }
    )
    notes = [f"{len(rows):,} of {size:,} points are drawn."] if len(rows) < size else []
    scales = {name: Scale.of(kept[name]) for name in parameters}
    others = [x for x in parameters if x != request.y and np.ptp(scales[x].positions)] or parameters
    if request.y:
        figure = _coloured(
            kept, measures, scales[request.x or others[0]], scales[request.y], request
        )
        return figure, f"{size:,} points of a design", notes
    if left_out := [] if request.x else others[_MOST_PARAMETERS:]:
        notes.append(f"These vary too; --x shows one: {', '.join(left_out)}.")
    columns = [scales[name] for name in ([request.x] if request.x else others[:_MOST_PARAMETERS])]
    return _matrix(kept, measures, columns, request.log), f"{size:,} points of a design", notes


def _rows_to_draw(status: np.ndarray) -> np.ndarray:
    """A fair sample, and enough of the failed points that rare ones show."""
    order = np.random.default_rng(0).permutation(len(status))
    return np.union1d(order[:_MOST_POINTS], order[status[order] != 0][:100])


def _matrix(kept: xr.Dataset, measures: list[str], columns: list[Scale], log: bool) -> Figure:
    status, failures = kept["status"].values, failures_of(kept["status"])
    if len(columns) == 1:
        figure, panels = style.panels(len(measures), size=(4.2, 3.3))
    else:
        size = (max(2.1, 8 / len(columns)), 2.5)
        count = len(measures) * len(columns)
        figure, panels = style.panels(count, len(columns), size, sharex="col", sharey="row")
    area, alpha = (5, 0.25) if len(status) > 300 else (18, 0.8)
    for index, axes in enumerate(panels):
        variable, scale = kept[measures[index // len(columns)]], columns[index % len(columns)]
        values, x = variable.values.astype(float), scale.positions
        if scale.texts is not None:  # or all of one kind would hide each other
            x = x + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
        axes.scatter(x, values, area, style.BLUE, alpha=alpha, linewidths=0, rasterized=True)
        if (status == 0).sum() > 300:
            trend = _trend(scale.positions[status == 0], values[status == 0])
            look = "-" if scale.texts is None else "o"
            axes.plot(*trend, look, color=style.ORANGE, label="mean of the points nearby")
        mark_points(axes, x, values, status, failures)
        scale.apply(axes, width=22 if len(columns) > 1 else 40)
        measure_axis(axes, variable, values, log)
        if len(columns) > 1:
            axes.set_ylabel(style.label(variable, 26))
            axes.label_outer()
    style.legend(figure)
    return figure


def _trend(x: np.ndarray, values: np.ndarray) -> tuple[list[float], list[float]]:
    """The mean in each of a few equally filled bins. Equal values of x share a bin."""
    edges = np.unique(np.quantile(x, np.linspace(0, 1, _TREND_BINS + 1)[:-1], method="lower"))
    bins = edges.searchsorted(x, "right") - 1
    groups = [bins == number for number in range(len(edges))]
    return [x[group].mean() for group in groups], [values[group].mean() for group in groups]


def _coloured(
    kept: xr.Dataset, measures: list[str], across: Scale, up: Scale, request: PlotRequest
) -> Figure:
    figure, panels = style.panels(len(measures), size=(4.6, 3.5))
    for axes, measure in zip(panels, measures, strict=True):
        values = kept[measure].values.astype(float)
        look, area = colouring(values, request.log), 10 if values.size > 300 else 40
        dots = axes.scatter(
            across.positions, up.positions, area, values, lw=0, rasterized=True, **look
        )
        status = kept["status"]
        mark_points(axes, across.positions, up.positions, status.values, failures_of(status))
        axes.set_title(style.label(kept[measure], 38))
        across.apply(axes)
        up.apply(axes, "y", 36)
        if np.isfinite(values).any():
            colour_bar(axes, dots, measure)
    style.legend(figure)
    return figure
