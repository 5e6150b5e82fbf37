"""How every picture looks: colours, panels, labels with units, and users' text kept as text."""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from qbdjax.config.keys import KEYS
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import PROBABILITY
from qbdjax.tables.units import unit_label

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#6B5B95", "#555555")
BLUE, ORANGE, GREEN = COLOURS[:3]
INK, GREY, PALE, RED = "#222222", "#666666", "#E4E4E4", "#C1121F"
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "PingFang SC", "Arial Unicode MS")
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,  # so that `literal` can escape it
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.edgecolor": "#999999",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.8,
    "lines.markersize": 4,
    "hatch.linewidth": 0.6,
}


class Picture(Figure):
    """A figure that needs no display, and that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def house_style() -> AbstractContextManager[None]:
    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed)]
    return mpl.rc_context({**_SETTINGS, "font.family": fonts})


def panels(
    count: int,
    columns: int | None = None,
    size: tuple[float, float] = (5.0, 3.3),
    wide: int = 0,
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure with ``count`` panels of about ``size`` inches, then ``wide`` of full width."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns) + wide
    grow = max(1.0, 7.0 / (size[0] * columns))
    inches = (size[0] * columns * grow, size[1] * rows * (grow if rows == 1 else 1) + 0.9)
    figure = Picture(inches, layout="constrained")
    figure.get_layout_engine().set(w_pad=0.1, h_pad=0.08)  # type: ignore[union-attr, call-arg]
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in grid[count:]:
        spare.remove()
    places = grid[0].get_gridspec()
    grid[count:] = [figure.add_subplot(places[row, :]) for row in range(rows - wide, rows)]  # type: ignore[index]
    for axes in grid:
        axes.grid(color=PALE, linewidth=0.7)
        axes.tick_params(which="both", color="#999999", labelcolor=GREY, labelsize=9)
    return figure, grid


def caption(figure: Figure, title: str, notes: Sequence[str] = ()) -> None:
    """Put a title and some lines of small print, both plain text, above the panels."""
    width, height = figure.get_size_inches()
    heading = textwrap.wrap(title, int(width * 8))
    lines = [line for note in notes for line in textwrap.wrap(note, int(width * 14))]
    taken = 0.16 + 0.24 * len(heading) + 0.165 * len(lines)
    height += taken - 0.6
    figure.set_size_inches(width, height)
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - taken / height))  # type: ignore[union-attr, call-arg]
    for text, top, size, weight, colour in (
        (heading, 0.12, 13, "bold", INK),
        (lines, 0.16 + 0.24 * len(heading), 9, "normal", GREY),
    ):
        shown = "\n".join(literal(line, len(line)) for line in text)
        figure.text(
            0.12 / width, 1 - top / height, shown, va="top", size=size, weight=weight, color=colour
        )


def legend(figure: Figure, title: str | None = None) -> None:
    """One legend under all panels, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        widths, room = [0.65 + 0.07 * len(text) for text in entries], figure.get_figwidth()
        rows = 1 if sum(widths) < room else math.ceil(len(widths) / max(1, room // max(widths)))
        figure.legend(
            list(entries.values()),
            list(entries),
            title=title,
            loc="outside lower center",
            ncols=math.ceil(len(entries) / rows),
        )


def literal(text: object, most: int = 40) -> str:
    """A user's text, short, on one line, and not read as mathematics or as a hidden label."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", str(text))
    line = line if len(line) <= most else f"{line[: most // 2]}…{line[1 - most // 2 :]}"
    return re.sub("^_", " _", line).replace("$", r"\$")


def is_share(name: object) -> bool:
    """Whether a measure or parameter reads best as a percentage."""
    if name in MEASURES:
        return MEASURES[str(name)].is_share
    return name in KEYS and KEYS[str(name)].domain is PROBABILITY


def plain_name(variable: Any) -> str:
    return str(variable.attrs.get("long_name", str(variable.name).replace("_", " ")))


def unit_of(variable: Any) -> str:
    return unit_label(str(variable.attrs.get("units", "1")))


def label(variable: Any, width: int = 46) -> str:
    """The plain name and the unit of a DataArray, for an axis."""
    name, unit = plain_name(variable), unit_of(variable).replace(" ", "\xa0")  # on one line
    return wrapped(f"{name} ({unit})" if unit else name, width).replace("\xa0", " ")


def wrapped(text: str, width: int) -> str:
    """Plain text on lines of at most ``width``, with a capital first letter."""
    lines = textwrap.wrap(text[:1].upper() + text[1:], width, max_lines=4)
    return "\n".join(literal(line, width) for line in lines)


def value_text(value: Any, name: object = None) -> str:
    """One value of the variable ``name``, without its unit."""
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "m")).replace("T", " ")
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if not isinstance(value, float | int | np.floating | np.integer):
        return str(value)
    value = float(value)
    if not np.isfinite(value):
        return "unlimited" if value == math.inf else "none"
    if is_share(name):
        return f"{100 * value:.4g}%"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"


def with_unit(value: Any, variable: Any) -> str:
    text = value_text(value, variable.name)
    return text if text in ("unlimited", "none") else f"{text} {unit_of(variable)}".rstrip()


def number_ticks(axis: Axis, name: object, *, whole: bool = False) -> None:
    """Plain numbers along an axis whose scale is set, and percentages for a share."""
    share = is_share(name)

    def text(value: float, _: object = None) -> str:
        return f"{100 * value:.10g}%" if share else f"{value + 0.0:,.10g}"

    axis.set_major_formatter(ticker.FuncFormatter(text))
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if low < 1e-6 and high > 300 * low:
            axis.set_major_formatter(ticker.LogFormatterSciNotation())
        if high < 300 * low:
            steps = (1, 2, 5) if high > 8 * low else np.arange(1, 10)
            axis.set_major_locator(ticker.LogLocator(subs=tuple(steps)))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))  # type: ignore[arg-type]
