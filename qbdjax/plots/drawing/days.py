"""Some days of a sweep along one time axis: a line for each, or a band."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qbdjax.plots.drawing import style
from qbdjax.plots.drawing.marks import line_looks
from qbdjax.plots.drawing.slices import evenly_spaced, labels_of, read_at
from qbdjax.plots.drawing.timeline import TimeAxis
from qbdjax.results.netcdf import INTERVAL
from qbdjax.tables.units import unit_ratio

_MOST_LINES = 8
_MOST_IN_A_BAND = 1000


def clock_of(result: xr.Dataset) -> xr.Dataset:
    """The starts alone. A day that has none is taken to begin at 0:00."""
    if "start" in result.coords:
        starts = result["start"].values
    else:
        ratio = float(unit_ratio("time", result.attrs["time_unit"], "min"))
        minutes = (result[INTERVAL].values * ratio).round().astype(int)
        starts = np.array([f"{x // 60}:{x % 60:02}" for x in minutes], object)
    return xr.Dataset(coords={"start": (INTERVAL, starts)}, attrs=result.attrs)


class Days:
    """The days along one axis: a line for each, or a band if they are the many rows of a design."""

    def __init__(self, result: xr.Dataset, by: str | None) -> None:
        if by is None:
            result = result.expand_dims(by := "day")
        size = result.sizes[by]
        self.result, self.line, self._by = result, TimeAxis(clock_of(result)), by
        self.is_band = by not in result.coords and size > _MOST_LINES
        self._rows = evenly_spaced(size, _MOST_IN_A_BAND if self.is_band else _MOST_LINES)
        self.labels = labels_of(result, by)[self._rows]
        self.notes = []
        if len(self._rows) < size:
            self.notes = [f"{len(self._rows):,} of {size:,} days are drawn; --at picks others."]

    def values(self, name: str) -> np.ndarray:
        """A row for each day, and a column for each interval."""
        array, count = self.result[name], self.result.sizes[INTERVAL]
        indices = {self._by: self._rows, INTERVAL: np.arange(count)}
        own = {dim: each for dim, each in indices.items() if dim in array.dims}
        values = read_at(array, own) if own else array.values
        shape = [len(each) if dim in own else 1 for dim, each in indices.items()]
        return np.broadcast_to(values.reshape(shape), (len(self._rows), count))

    def draw(self, axes: Axes, values: np.ndarray) -> None:
        if len(values) == 1:
            self.line.steps(axes, values[0], color=style.BLUE)
        elif self.is_band:
            low, middle, high = (np.full(values.shape[1], np.nan) for _ in range(3))
            known = np.isfinite(values).any(0)
            found = np.nanquantile(values[:, known], [0.05, 0.5, 0.95], axis=0).reshape(3, -1)
            low[known], middle[known], high[known] = found
            self.line.fill(axes, high, base=low, color="#A6D3EE", label="middle 90% of the days")
            self.line.steps(axes, middle, color=style.BLUE, label="median")
        else:
            for row, name, colour in zip(values, *line_looks(self.labels), strict=True):
                self.line.steps(axes, row, color=colour, label=name)
