"""What tells lines apart, and marks so that nobody takes failed points for results."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from qbdjax.plots.drawing.style import COLOURS, GREY, INK, RED, literal, value_text

_MARKS: dict[str, dict[str, Any]] = {
    "inaccurate": {"marker": "o", "color": INK, "mfc": "none", "ms": 7, "mew": 0.8},
    "invalid": {"marker": "s", "color": GREY, "mfc": "none", "ms": 5},
}
_NO_VALUE: dict[str, Any] = {"marker": "x", "color": RED, "ms": 5, "mew": 1.2}


def line_looks(labels: xr.DataArray) -> tuple[list[Any], list[Any]]:
    """Numbers run from dark to light, and names get colours that differ."""
    names = [literal(value_text(value, labels.name)) for value in labels.values]
    if labels.dtype.kind in "OUS" or labels.size <= 2:
        return names, [*COLOURS, *mpl.colormaps["Set2"].colors][: labels.size]  # type: ignore[attr-defined]
    return names, list(mpl.colormaps["viridis"](np.linspace(0.05, 0.85, labels.size)))


def failures_of(status: xr.DataArray) -> dict[int, str]:
    """The name of each status other than ok. Each kind of result has its own."""
    names = str(status.attrs["flag_meanings"]).split()
    return {
        int(code): x for code, x in zip(status.attrs["flag_values"], names, strict=True) if code
    }


def mark_points(
    axes: Axes,
    x: np.ndarray,
    values: np.ndarray,
    status: np.ndarray,
    names: Mapping[int, str],
    *,
    row: int = 0,
    colour: Any = None,
) -> None:
    """Mark each failed point at its value, or above the frame if it has none.

    Each line of a panel has its own ``row`` there, and its own ``colour``.
    """
    for code, name in names.items():
        failed, known = status == code, np.isfinite(values)
        if not failed.any():
            continue
        look = {**_MARKS.get(name, _NO_VALUE), "linestyle": "none", "zorder": 4}
        axes.plot([], [], label=name, **look)
        look |= {} if colour is None else {"color": colour}
        axes.plot(x[failed & known], values[failed & known], **look)
        if (blank := x[failed & ~known]).size:
            height = np.full(blank.size, 1.03 + 0.035 * row)
            axes.plot(blank, height, transform=axes.get_xaxis_transform(), clip_on=False, **look)


def failure_note(counts: Mapping[int, int], names: Mapping[int, str], what: str) -> list[str]:
    """A sentence that counts the failures among ``what``, if there are any."""
    parts = [f"{counts[code]:,} {name}" for code, name in names.items() if counts.get(code)]
    return [f"Of {sum(counts.values()):,} {what}: {', '.join(parts)}."] if parts else []
