"""Draw any result."""

from __future__ import annotations

import importlib
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from qbdjax.errors import InputError
from qbdjax.files import PathLike, atomic_output, check_output
from qbdjax.plots.drawing.style import house_style
from qbdjax.plots.request import PlotRequest
from qbdjax.results.netcdf import open_result
from qbdjax.results.quantiles import split_quantiles

# Each kind of result has a module of its name here, with a function `draw`.
KINDS = ("sweep", "sensitivity", "simulation", "fit", "prediction", "plan", "schedule")
# No date is stored, so that the same result gives the same file.
_METADATA: dict[str, Any] = {"png": None, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def plot(
    result: xr.Dataset | PathLike,
    output: PathLike | None = None,
    *,
    measures: str | Sequence[str] = (),
    x: str | None = None,
    y: str | None = None,
    lines: str | None = None,
    at: Mapping[str, Any] | None = None,
    log: bool = False,
    title: str | None = None,
    force: bool = False,
) -> Figure:
    """Draw a result, or a result file, and return the Matplotlib figure. No display is needed.

    ``output`` also saves it as .png, .svg or .pdf, and ``force`` replaces that file. Each of the
    ``measures`` gets a panel, on a logarithmic scale if ``log``.

    For a sweep, ``x`` names the horizontal axis, and either ``y`` the other axis of a heat map or
    ``lines`` the axis with a line for each value. ``at`` picks values on any axis, as in
    ``{"agents": [90, 100], "arrival_rate": "900/h"}``. Other axes are cut in the middle.
    """
    names = [measures] if isinstance(measures, str) else list(measures or ())
    request = PlotRequest(names, x, y, lines, dict(at or {}), log, title)
    is_file = isinstance(result, str | os.PathLike)
    if not is_file and not isinstance(result, xr.Dataset):
        raise InputError(f"plot takes a result or its file, not a {type(result).__name__}.")
    source = str(result) if is_file else "The dataset"
    if output is not None:
        _format_of(output)
        check_output(output, force=force, inputs=[source] if is_file else [])
    with open_result(source) if is_file else nullcontext(result) as dataset, house_style():
        figure = _draw(dataset, request, source)
        if output is not None:
            _save(figure, output)
    return figure


def _draw(dataset: Any, request: PlotRequest, source: str) -> Figure:
    kind = dataset.attrs.get("result_kind")
    if kind not in KINDS:
        raise InputError(
            f"{source} is no result that this qbdjax can draw: its attribute result_kind is "
            f"{kind!r}. Give a result with its attributes."
        )
    try:
        dataset, measures = split_quantiles(dataset, request.measures)
        request = replace(request, measures=measures)
        return importlib.import_module(f"qbdjax.plots.{kind}").draw(dataset, request)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (RuntimeError, KeyError) as error:  # unreadable data, or a part that is gone
        raise InputError(
            f"{source} is damaged or incomplete ({error}). Copy or compute it again."
        ) from error


def _format_of(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(f"{path}: end the picture's name in .png, .svg or .pdf.")
    return suffix


def _save(figure: Figure, path: PathLike) -> None:
    kind = _format_of(path)
    with atomic_output(path) as scratch, mpl.rc_context({"svg.hashsalt": "qbdjax"}):
        figure.savefig(scratch, format=kind, dpi=150, metadata=_METADATA[kind])
