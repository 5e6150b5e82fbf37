"""A result that arrives a chunk at a time, and the two places it can go: memory, or a file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qbdjax.results.chunks import Chunks
from qbdjax.results.netcdf import set_encoding
from qbdjax.results.netcdf_paths import true_cause, writable

if TYPE_CHECKING:
    import netCDF4
    import xarray as xr

_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}

Values = dict[str, np.ndarray]
Chunk = tuple[int, Values]  # a chunk's number, and each of its variables


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray
    attrs: dict[str, Any]


class Variable(NamedTuple):
    """What each point has, given chunk by chunk. Text is UTF-8 bytes.

    A ``dtype`` with a shape gives a point several values, along the coordinates ``trailing``.
    """

    dtype: np.dtype
    attrs: dict[str, Any]
    is_coordinate: bool = False
    trailing: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Layout:
    """All of a result but the values of its ``variables``."""

    dims: tuple[str, ...]
    chunks: Chunks
    coords: dict[str, Coordinate]
    variables: dict[str, Variable]
    attrs: dict[str, Any]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.chunks.shape, strict=True))

    @property
    def bytes_per_point(self) -> int:
        return sum(variable.dtype.itemsize for variable in self.variables.values())


def in_memory(layout: Layout, solved: Iterator[Chunk]) -> xr.Dataset:
    """The whole result as a dataset."""
    import xarray as xr

    chunks = layout.chunks
    if len(chunks) == 1:
        ((_, whole),) = solved
    else:
        whole = {name: np.empty(chunks.shape, v.dtype) for name, v in layout.variables.items()}
        for index, values in solved:
            slices = chunks.slices(index)
            for name, array in whole.items():
                array[slices] = values[name]
    data: dict[str, Coordinate] = {}
    coords = dict(layout.coords)
    for name, variable in layout.variables.items():
        array = whole[name]
        if array.dtype.kind == "S":
            array = np.strings.decode(array, "utf-8").astype(object)
        target = coords if variable.is_coordinate else data
        target[name] = Coordinate(layout.dims + variable.trailing, array, variable.attrs)
    return set_encoding(xr.Dataset(data, coords, layout.attrs))


@contextmanager
def netcdf_writer(layout: Layout, path: Path, compress: bool) -> Iterator[Callable[[Chunk], None]]:
    """Yield ``write(chunk)``, for one thread at a time. A failure to write is an OSError."""
    import netCDF4

    def write(chunk: Chunk) -> None:
        index, values = chunk
        slices = layout.chunks.slices(index)
        with true_cause(name):
            for key in layout.variables:
                file[key][(*slices, ...)] = _stored(values[key])

    with writable(path) as name:
        with true_cause(name):
            file = netCDF4.Dataset(name, "w")
        try:
            with true_cause(name):
                _define(file, layout, compress)
            yield write
            with true_cause(name):
                file.setncatts(layout.attrs)  # last, so that a file cut short is not a result
                file.close()
        except BaseException:
            with suppress(RuntimeError):
                file.close()
            raise


def _define(file: netCDF4.Dataset, layout: Layout, compress: bool) -> None:
    file.set_fill_off()
    sizes = layout.sizes
    for each in layout.variables.values():
        sizes |= zip(each.trailing, each.dtype.shape, strict=True)
    for dim, length in sizes.items():
        file.createDimension(dim, length)
    for name, (dims, values, attrs) in layout.coords.items():
        if values.dtype.kind == "O":
            values = np.array(np.strings.encode(values.astype(str), "utf-8"))
        if values.dtype.kind == "M":
            values, attrs = values.astype("M8[s]").astype(np.int64), attrs | _TIME
        _create(file, name, values.dtype, dims, attrs)[...] = _stored(values)

    labels = {name: each.dims for name, each in layout.coords.items() if name not in sizes}
    labels |= {name: layout.dims for name, each in layout.variables.items() if each.is_coordinate}
    for name, (dtype, attrs, is_coordinate, trailing) in layout.variables.items():
        options: dict[str, Any] = {}
        if not is_coordinate:
            own = [key for key, dims in labels.items() if {*dims} <= {*layout.dims, *trailing}]
            attrs = {**attrs, "coordinates": " ".join(own)}
            options["fill_value"] = np.nan if dtype.base.kind == "f" else None
        if layout.dims:
            # Chunks are written whole, so a cache would only hold memory.
            width = (dtype.itemsize,) if dtype.kind == "S" else dtype.shape
            options |= {"chunksizes": layout.chunks.size + width, "chunk_cache": 1}
            options |= {"compression": "zlib", "complevel": 1} if compress else {}
        _create(file, name, dtype.base, layout.dims + trailing, attrs, **options)


def _create(
    file: netCDF4.Dataset,
    name: str,
    dtype: np.dtype,
    dims: tuple[str, ...],
    attrs: Mapping[str, Any],
    **options: Any,
) -> netCDF4.Variable:
    if dtype.kind == "S":  # as characters, which xarray reads lazily and CF allows on an axis
        dims = (*dims, file.createDimension(f"{name}_length", dtype.itemsize).name)
        dtype, attrs = np.dtype("S1"), {**attrs, "_Encoding": "utf-8"}
    variable = file.createVariable(name, dtype, dims, **options)
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    variable.setncatts(attrs)
    return variable


def _stored(values: np.ndarray) -> np.ndarray:
    return values[..., None].view("S1") if values.dtype.kind == "S" else values
