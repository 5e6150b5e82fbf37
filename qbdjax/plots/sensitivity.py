"""Ranked bars: which parameters drive each measure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qbdjax.config.keys import KEYS, NAMED_KEYS
from qbdjax.core.measures import MEASURES
from qbdjax.plots.drawing import style
from qbdjax.plots.request import PlotRequest

_ORDERS = {
    "total_order": ("total, with interactions", style.BLUE, -0.19),
    "first_order": ("first order, alone", "#A6D3EE", 0.19),
}


def draw(result: xr.Dataset, request: PlotRequest) -> Figure:
    request.allow("sensitivity study", "measures")
    known = result["measure"].values.tolist()
    varying = [x for x, flat in zip(known, result["is_constant"].values, strict=True) if not flat]
    sampled = bool(result.attrs["samples"])
    height = 0.9 + 0.3 * result.sizes["parameter"]
    if sampled:
        measures = request.choose(known, known if len(known) <= 3 else varying, 3)
        figure, panels = style.panels(2 * len(measures), 2, (5.2, height), sharey="row")
    else:
        measures = request.choose(known, known)
        figure, panels = style.panels(len(measures), min(len(measures), 2), (6.0, height))
    for index, measure in enumerate(measures):
        one = result.sel(measure=measure)
        one = one.sortby(-(one["total_order"] if sampled else abs(one["elasticity"])))
        first, last = panels[2 * index : 2 * index + 2] if sampled else [panels[index]] * 2
        if sampled:
            _indices(first, one)
        _elasticities(last, one)
        keys = one["parameter"].values
        names = [KEYS[key].long_name if key in KEYS else NAMED_KEYS[key] for key in keys]
        first.set_yticks(range(len(names)), [style.wrapped(name, 44) for name in names])
        first.set_ylim(len(names) - 0.5, -0.5)
        first.set_title(style.wrapped(MEASURES[measure].long_name, 40))
    style.legend(figure)
    style.caption(figure, request.title or "What drives each measure", _notes(result))
    return figure


def _indices(axes: Axes, one: xr.Dataset) -> None:
    axes.grid(False, axis="y")
    axes.set_xlabel("Sobol index: share of the variance")
    if one["is_constant"]:
        axes.text(0.5, 0.5, "constant over these ranges", ha="center", transform=axes.transAxes)
        return
    for order, (name, colour, shift) in _ORDERS.items():
        rows = np.arange(one.sizes["parameter"]) + shift
        axes.barh(rows, one[order].values, 0.38, color=colour, label=name)
        axes.hlines(rows, one[f"{order}_low"], one[f"{order}_high"], style.INK, linewidth=1)


def _elasticities(axes: Axes, one: xr.Dataset) -> None:
    values = one["elasticity"].values
    colours = np.where(values > 0, style.ORANGE, style.GREEN)
    bars = axes.barh(range(len(values)), np.nan_to_num(values), 0.6, color=colours)
    texts = [f"{value:+z.3g}" if np.isfinite(value) else "none" for value in values]
    axes.bar_label(bars, texts, padding=3, size=8.5)
    reach = np.abs(np.nan_to_num(values)).max() or 1
    axes.set(xlim=(-1.4 * reach, 1.4 * reach), xlabel="Elasticity: % change for 1% more")
    axes.locator_params("x", nbins=6)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.grid(False, axis="y")


def _notes(result: xr.Dataset) -> list[str]:
    attrs = result.attrs
    notes = ["Each measure is that of the whole day."] if "interval_seconds" in attrs else []
    if attrs["samples"]:
        notes.append(
            f"{attrs['samples']:,} samples. Whiskers are {attrs['confidence']:.0%} confidence "
            "intervals. Elasticities are taken at the middle of the ranges."
        )
    if attrs["failed_points"] or attrs["inaccurate_points"]:
        notes.append(attrs["failure_handling"])
    if attrs["reference_status"] != "ok":
        notes.append(f"The centre behind the elasticities is {attrs['reference_status']}.")
    return notes
