"""Where the values of a parameter or a measure stand along an axis of a panel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from qbdjax.plots.drawing.slices import evenly_spaced, is_numeric
from qbdjax.plots.drawing.style import label, literal, number_ticks, value_text

_MOST_TICKS = 24


@dataclass(frozen=True)
class Scale:
    """``labels`` is in memory. Those that are not numbers stand at 0, 1, 2 and so on."""

    labels: xr.DataArray
    positions: np.ndarray
    texts: list[str] | None
    is_log: bool

    @classmethod
    def of(cls, labels: xr.DataArray) -> "Scale":
        values = labels.values
        if not is_numeric(labels):
            texts = [value_text(value, labels.name) for value in values]
            order = {text: index for index, text in enumerate(dict.fromkeys(texts))}
            return cls(labels, np.array([order[text] for text in texts]), list(order), False)
        if values.dtype.kind == "M":
            return cls(labels, dates.date2num(values), None, False)
        return cls(labels, values, None, _looks_logarithmic(values))

    def edges(self) -> np.ndarray:
        """The borders of the cells around distinct, ordered positions."""
        middles = np.log(self.positions) if self.is_log else self.positions.astype(float)
        halves = np.diff(middles) / 2 if len(middles) > 1 else np.array([0.5])
        edges = np.append(
            middles[0] - halves[0], middles + np.append(halves, halves[-1])[: len(middles)]
        )
        return np.exp(edges) if self.is_log else edges

    def apply(self, axes: Axes, side: str = "x", width: int = 46) -> None:
        """Scale and label that side of a panel, once its data are drawn."""
        axis = axes.xaxis if side == "x" else axes.yaxis
        axis.set_label_text(label(self.labels, width))
        if self.texts is not None:
            shown = evenly_spaced(len(self.texts), _MOST_TICKS)
            texts = [literal(self.texts[index], 26) for index in shown]
            slanted = side == "x" and len(texts) * max(map(len, texts)) > width
            slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
            axis.set_ticks(shown, texts, **(slant if slanted else {}))
            axes.set(**{f"{side}lim": (-0.5, len(self.texts) - 0.5)})
        elif self.labels.dtype.kind == "M":
            date_ticks(axis)
        else:
            if self.is_log:
                axes.set(**{f"{side}scale": "log"})
            number_ticks(axis, self.labels.name, whole=self.labels.dtype.kind in "iu")


def _looks_logarithmic(values: np.ndarray) -> bool:
    """Whether the values span a wide range, and are spread more evenly by their logarithms."""
    distinct = np.unique(values).astype(float)
    if len(distinct) < 3 or distinct[0] <= 0 or distinct[-1] < 10 * distinct[0]:
        return False

    def unevenness(x: np.ndarray) -> float:
        return abs((x - x[0]) / (x[-1] - x[0]) - np.linspace(0, 1, len(x))).max()

    return unevenness(np.log(distinct)) < unevenness(distinct) / 1.5


def date_ticks(axis: Axis) -> None:
    locator = dates.AutoDateLocator(minticks=4, maxticks=10)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def measure_axis(axes: Axes, variable: xr.DataArray, values: np.ndarray, log: bool) -> None:
    """Scale and label the vertical axis, once its data are drawn."""
    known = values[np.isfinite(values)]
    axes.set_ylabel(label(variable, 36))
    if not known.size:
        axes.set_yticks([])
        return
    if log and (known > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    elif np.ptp(known) <= 1e-9 * abs(known).max():  # rounding noise must not look like a trend
        level = float(known[0])
        axes.set_ylim(sorted((-0.05 * level, 1.05 * level)) if level else (-0.05, 1.05))  # type: ignore[arg-type]
    number_ticks(axes.yaxis, variable.name)
