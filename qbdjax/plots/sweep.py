"""The picture of a sweep: choose its form and its slice, and say what was left out."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from qbdjax.core.measures import MEASURES
from qbdjax.errors import InputError
from qbdjax.plots import day, designs, grids
from qbdjax.plots.drawing.marks import failure_note, failures_of
from qbdjax.plots.drawing.slices import count_statuses, dim_named, labels_of, select
from qbdjax.plots.drawing.style import caption, plain_name, with_unit
from qbdjax.plots.request import PlotRequest

_MOST_NAMED_ROWS = 40
_MOST_STATUSES_READ = 2**24


def draw(whole: xr.Dataset, request: PlotRequest) -> Figure:
    if request.y and request.lines:
        raise InputError("y asks for a heat map and lines for lines. Give one of the two.")
    if not whole["status"].size:
        raise InputError("it holds no points. Give a whole result.")
    if day.is_day(whole):
        if day.wants_a_timeline(whole, request):
            return day.draw(whole, request)
        whole, request = day.as_plain_sweep(whole, request)
    result = select(whole, request.at)
    rows = _design_dim(result, request)
    x, other, is_map = (rows, None, False) if rows else _choose_axes(result, request)
    # The other axes are cut in the middle, or at their first value if they have no order.
    cuts = {
        str(dim): (size - 1) // 2 if result[dim].dtype.kind in "iufM" else 0
        for dim, size in result["status"].sizes.items()
        if dim not in (x, other)
    }
    cut = [labels_of(result, dim)[index] for dim, index in cuts.items()]
    shown = result.isel(cuts)
    measures = _choose_measures(shown, request, 3 if rows else 4 if x else len(MEASURES))

    if rows:
        figure, title, notes = designs.scatter(shown, measures, rows, request)
    elif x is None:
        figure, title, notes = grids.one_point(shown, measures), "One centre", []
    else:
        along = [plain_name(labels_of(shown, dim)) for dim in (x, other) if dim]
        subject = plain_name(shown[measures[0]]) if len(measures) == 1 else "measures"
        title = f"{subject[:1].upper()}{subject[1:]} by {' and '.join(along)}"
        if other and is_map:
            figure, notes = grids.heat_maps(shown, measures, x, other, request.log)
        elif other is None and labels_of(shown, x).dtype.kind in "OUS":
            figure, notes = grids.bars(shown, measures, x, request.log)
        else:
            figure, notes = grids.lines(shown, measures, x, other, request.log)
    if cut:
        settings = (f"{plain_name(each)} = {with_unit(each.values[()], each)}" for each in cut)
        notes.insert(0, f"Cut at: {'; '.join(settings)}.")
    caption(figure, request.title or title, [*notes, *_status_notes(whole, shown)])
    return figure


def _design_dim(result: xr.Dataset, request: PlotRequest) -> str | None:
    """The dimension of a design that is best drawn point by point against its parameters."""
    for dim, size in result["status"].sizes.items():
        parameters = designs.parameters_along(result, str(dim))
        if {request.x, request.y, request.lines} & set(parameters):
            return str(dim)
        is_named = labels_of(result, str(dim)).name != dim and size <= _MOST_NAMED_ROWS
        is_bare = dim not in result.coords and not is_named
        if is_bare and parameters and size > 1 and not (request.x or request.y or request.lines):
            return str(dim)
    return None


def _choose_axes(result: xr.Dataset, request: PlotRequest) -> tuple[str | None, str | None, bool]:
    """The horizontal axis, the second axis, and whether the two make a heat map."""
    x, other = (
        dim_named(result, n) if n else None for n in (request.x, request.y or request.lines)
    )
    if x is not None and x == other:
        raise InputError(f"{x} is named for two axes of the picture. Choose another for one.")
    sizes = result["status"].sizes
    free = [str(dim) for dim, size in sizes.items() if size > 1 and dim not in (x, other)]
    free.sort(key=lambda dim: -sizes[dim])
    texts = [dim for dim in free if labels_of(result, dim).dtype.kind in "OUS"]
    numbers = [dim for dim in free if dim not in texts]
    if x is None:
        if not free:
            return other, None, False
        x = (numbers or texts)[0]
    if other is not None:
        return x, other, request.y is not None
    picked = [dim_named(result, name) for name in request.at]
    candidates = [dim for dim in (*picked, *texts, *numbers) if dim != x and dim in free]
    if not candidates:
        return x, None, False
    return x, candidates[0], sizes[candidates[0]] > grids.FEW


def _choose_measures(result: xr.Dataset, request: PlotRequest, most: int) -> list[str]:
    dims = result["status"].dims
    known = [
        str(name)
        for name, each in result.data_vars.items()
        if name != "status" and set(each.dims) == set(dims) and each.dtype.kind in "iuf"
    ]
    usual = [name for name in known if name in MEASURES]
    if dims and len(usual) > most:  # these would be 0 throughout
        rooms = [result[key] for key in ("capacity", "waiting_room") if key in result.coords]
        if any(room.shape == () and np.isinf(room) for room in rooms):
            usual = [name for name in usual if "block" not in name]
        if "patience" in result.coords and result["patience"].shape == ():
            patient = result["patience"].item() == "infinite"
            usual = [name for name in usual if not (patient and "abandon" in name)]
    return request.choose(known, usual, most)


def _status_notes(whole: xr.Dataset, shown: xr.Dataset) -> list[str]:
    names = failures_of(whole["status"])
    notes = failure_note(count_statuses(shown["status"]), names, "points in view")
    if shown["status"].size < whole["status"].size <= _MOST_STATUSES_READ:
        notes += failure_note(count_statuses(whole["status"]), names, "points in the whole sweep")
    return [" ".join(notes)]
