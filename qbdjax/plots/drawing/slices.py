"""Cut a sweep down to what one picture shows, reading no more of the file than that."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.config.keys import KEYS
from qbdjax.config.scenarios import NAME
from qbdjax.errors import InputError, suggest
from qbdjax.plots.drawing.style import value_text, with_unit
from qbdjax.results.chunks import Chunks
from qbdjax.tables.units import parse_quantity

_POINTS_READ_AT_ONCE = 2**20


def labels_of(result: xr.Dataset, dim: str) -> xr.DataArray:
    """What names the points along ``dim``: its coordinate, the scenarios, or their numbers."""
    is_named = dim not in result.coords and NAME in result.coords and result[NAME].dims == (dim,)
    return result[NAME if is_named else dim]


def dim_named(result: xr.Dataset, name: str) -> str:
    """The dimension that the user means."""
    dims = {str(labels_of(result, str(dim)).name): str(dim) for dim in result["status"].dims}
    if name in dims or name in dims.values():
        return dims.get(name, name)
    axes = f"The axes are: {', '.join(dims)}." if dims else "This sweep has no axes."
    if name in result.coords and not result[name].ndim:
        fixed = with_unit(result[name].values[()], result[name])
        raise InputError(f"{name} is not an axis: it is fixed at {fixed}. {axes}")
    hint = suggest(name, dims) if dims and name not in result.coords else axes
    raise InputError(f"{name!r} is not an axis. {hint}")


def is_numeric(labels: xr.DataArray) -> bool:
    """Whether the values have positions on a scale. Text and an unlimited room have none."""
    kind = labels.dtype.kind
    return kind in "iuM" or (kind == "f" and bool(np.isfinite(labels.values).all()))


def select(result: xr.Dataset, at: Mapping[str, Any]) -> xr.Dataset:
    """Keep the values in ``at``: one, a list, or a text with commas, for each axis."""
    for name, wanted in at.items():
        dim = dim_named(result, name)
        labels = labels_of(result, dim)
        indices = [
            _index_of(labels, part, result.attrs.get("time_unit", "min"))
            for value in (wanted if np.ndim(wanted) else [wanted])
            for part in _parts(labels, value)
        ]
        if not indices:
            raise InputError(f"at: the list for {name} is empty. Give a value.")
        result = result.isel({dim: sorted(set(indices))})
        if dim not in result.coords and labels.name == dim:  # keep the rows' own numbers
            result = result.assign_coords({dim: sorted(set(indices))})
    return result


def _parts(labels: xr.DataArray, value: Any) -> list[Any]:
    if not isinstance(value, str) or (labels.dtype.kind in "OU" and value in labels.values):
        return [value]
    return [part.strip() for part in value.split(",")]


def _index_of(labels: xr.DataArray, wanted: Any, time_unit: str) -> int:
    """The index of a label, or of the nearest number."""
    name, values = str(labels.name), labels.values
    if values.dtype.kind not in "iuf":
        texts = [value_text(value) for value in values]
        for fold in (str, str.lower):
            if fold(value_text(wanted)) in (folded := list(map(fold, texts))):
                return folded.index(fold(value_text(wanted)))
        raise InputError(f"{name} has no value {wanted!r}. {suggest(str(wanted), texts[:50])}")
    text = "inf" if str(wanted).strip().lower() == "unlimited" else np.asarray(wanted).item()
    try:
        number = parse_quantity(text, KEYS[name].dimension if name in KEYS else "number", time_unit)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if number in values:
        return int(np.argmax(values == number))
    low, high = values.min(), values.max()
    if not low - 1e-3 * abs(low) <= number <= high + 1e-3 * abs(high):
        ends = f"{with_unit(low, labels)} to {with_unit(high, labels)}"
        raise InputError(f"{name} runs from {ends}, so it has no {wanted}. Choose a value between.")
    return int(np.argmin(abs(values - number)))


def evenly_spaced(size: int, most: int) -> np.ndarray:
    """At most ``most`` evenly spaced indices, both ends among them."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(np.intp)


def _boxes(variable: xr.Variable) -> Iterator[tuple[tuple[slice, ...], xr.Variable]]:
    chunks = Chunks.of_at_most(_POINTS_READ_AT_ONCE, variable.shape)
    for index in range(len(chunks)):
        yield chunks.slices(index), variable[chunks.slices(index)]


def read_at(array: xr.DataArray, indices: Mapping[str, np.ndarray]) -> np.ndarray:
    """The values at the rising ``indices`` of each dimension, in the order of ``indices``."""
    wanted = [indices[str(dim)] for dim in array.dims]
    values = np.empty([len(each) for each in wanted], array.dtype)
    # netCDF reads scattered values slowly, so whole boxes are read and thinned in memory.
    for box, part in _boxes(array.variable):
        spans = [
            slice(*x.searchsorted([s.start, s.stop])) for x, s in zip(wanted, box, strict=True)
        ]
        inside = [x[span] - s.start for x, span, s in zip(wanted, spans, box, strict=True)]
        if all(map(len, inside)):
            values[tuple(spans)] = part.values[np.ix_(*inside)]
    return values.transpose([array.dims.index(dim) for dim in indices])


def worst_status(status: xr.DataArray, indices: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each index, the worst status from there up to the next, so that thinning hides none."""
    wanted = [indices[str(dim)] for dim in status.dims]
    worst = np.zeros([len(each) for each in wanted], np.int8)
    for box, part in _boxes(status.variable):
        values = part.values
        failed = np.nonzero(values)
        cells = [
            x.searchsorted(found + side.start, "right") - 1
            for x, found, side in zip(wanted, failed, box, strict=True)
        ]
        np.maximum.at(worst, tuple(cells), values[failed])
    return worst.transpose([status.dims.index(dim) for dim in indices])


def count_statuses(status: xr.DataArray) -> Counter[int]:
    counts: Counter[int] = Counter()
    for _, part in _boxes(status.variable):
        counts.update(dict(enumerate(np.bincount(part.values.ravel()).tolist())))
    return counts
