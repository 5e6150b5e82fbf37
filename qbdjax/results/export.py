"""Any result as a table with one row for each point, written a chunk at a time."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.errors import InputError, import_extra, suggest
from qbdjax.files import PathLike, atomic_output, check_output
from qbdjax.results.chunks import Chunks
from qbdjax.results.csv_files import write_csv
from qbdjax.results.netcdf import INTERVAL, OVERALL, open_result
from qbdjax.results.quantiles import QUANTILE, split_quantiles

_TEXT = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_PARQUET = (".parquet", ".pq")
_ROWS_AT_ONCE = 65_536
_CACHE_BYTES = 2**21


def export(
    result: xr.Dataset | PathLike,
    output: PathLike,
    *,
    variables: str | Iterable[str] | None = None,
    along: str | Iterable[str] | None = None,
    force: bool = False,
) -> int:
    """Write a result, or a result file of any size, as CSV or Parquet, and count the rows.

    The format follows the name of ``output``: .csv or .tsv, with or without .gz, or .parquet. There
    is a row for each point of a sweep, each interval of a day, fit, prediction or plan, and each
    measure and parameter of a sensitivity study. ``along`` names other dimensions, such as a fit's
    "parameter".
    ``variables`` chooses columns; coordinates and ``status`` always come along. Each quantile of
    the wait has a column, such as ``wait_quantile_0.9``, unless ``along`` names "quantile".
    """
    if isinstance(result, xr.Dataset):
        opened: Any = nullcontext(result)
        source = result.encoding.get("source")
    else:
        opened, source = open_to_stream(result), result
    with opened as dataset:
        path = check_output(output, force=force, inputs=[source] if source else [])
        return ResultTable(dataset, variables, along).write(path)


@contextmanager
def open_to_stream(path: PathLike) -> Iterator[xr.Dataset]:
    """Open a result to read it once. By default netCDF would keep 64 MB of every variable."""
    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        with open_result(path) as result:
            yield result
    finally:
        netCDF4.set_chunk_cache(*usual)


class ResultTable:
    """The table that a result has along some of its dimensions."""

    def __init__(
        self,
        result: xr.Dataset,
        variables: str | Iterable[str] | None = None,
        along: str | Iterable[str] | None = None,
    ) -> None:
        chosen = _checked(variables, result.variables, "variable")
        along = _checked(along, result.dims, "dimension")
        if QUANTILE not in along:
            result, chosen = split_quantiles(result, chosen)
        self.result = result
        self.dims = along or _main_dims(result, chosen)
        # A sweep's fixed parameters belong in every row. The totals of a fit do not.
        has_scalars = not self.dims or result.attrs.get("result_kind", "sweep") == "sweep"
        fitting = [
            str(name)
            for name in (*result.coords, *result.data_vars)
            if set(result[name].dims) <= set(self.dims)
            and (result[name].ndim or has_scalars or name in chosen)
        ]
        if misfits := [name for name in chosen if name not in fitting]:
            raise InputError(
                f"{misfits[0]} lies along {', '.join(map(str, result[misfits[0]].dims))}, but the "
                f"rows run along {', '.join(self.dims)}. Export it to a file of its own."
            )
        axes = [dim for dim in self.dims if dim in fitting]
        coords = [name for name in fitting if name in result.coords]
        has_overall = any(name.removeprefix("d_").startswith(OVERALL) for name in chosen)
        statuses = ["status", *[f"{OVERALL}status"] * has_overall]
        data = [*chosen, *(name for name in statuses if name in fitting)] if chosen else fitting
        self.names = list(dict.fromkeys([*axes, *coords, *data]))
        shape = [result.sizes[dim] for dim in self.dims]
        self.chunks = Chunks.of_at_most(_ROWS_AT_ONCE, shape)

    def write(self, path: Path, progress: Callable[[int, int], None] | None = None) -> int:
        name = path.name.lower()
        if name.endswith(_PARQUET):
            return self._write_parquet(self._frames(progress), path)
        if not name.endswith(_TEXT):
            raise InputError(f"{path}: end the name in .csv, .tsv, .csv.gz or .parquet.")
        frames = self._frames(progress)
        return write_csv(map(_whole_counts, frames) if len(self.chunks) == 1 else frames, path)

    def _frames(self, progress: Callable[[int, int], None] | None) -> Iterator[pd.DataFrame]:
        if not self.chunks.points:
            yield pd.DataFrame(columns=self.names)
        done = 0
        for index in range(len(self.chunks)):
            slices = dict(zip(self.dims, self.chunks.slices(index), strict=True))
            sizes = dict(zip(self.dims, self.chunks.shape_of(index), strict=True))
            try:
                columns = {name: self._column(name, slices, sizes) for name in self.names}
            except (RuntimeError, OSError) as error:  # how netCDF reports data it cannot read
                raise InputError(
                    f"{self.result.encoding.get('source', 'The result')} is damaged ({error}). "
                    "Copy or compute it again."
                ) from error
            yield pd.DataFrame(columns, copy=False)
            done += self.chunks.points_in(index)
            if progress:
                progress(done, self.chunks.points)

    def _column(self, name: str, slices: dict[str, slice], sizes: dict[str, int]) -> Any:
        variable = self.result.variables[name]
        values = variable.isel(slices, missing_dims="ignore").load().set_dims(sizes).values.ravel()
        if "flag_meanings" not in variable.attrs:
            return values.astype(str) if values.dtype.kind == "S" else values
        codes = pd.Index(np.atleast_1d(variable.attrs["flag_values"])).get_indexer(values)
        return pd.Categorical.from_codes(codes, variable.attrs["flag_meanings"].split())

    def _write_parquet(self, frames: Iterator[pd.DataFrame], path: Path) -> int:
        parquet = import_extra("pyarrow.parquet", "parquet", "Writing Parquet")
        import pyarrow as pa

        tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
        first = next(tables)
        fields = [
            field.with_metadata(_metadata(self.result[field.name].attrs)) for field in first.schema
        ]
        schema = pa.schema(fields, _metadata(self.result.attrs))
        # A dictionary only slows the measures down, which hardly ever repeat.
        repeating = [x for x in self.names if x in self.result.coords or first[x].type != "double"]
        with (
            atomic_output(path) as scratch,
            parquet.ParquetWriter(str(scratch), schema, use_dictionary=repeating) as writer,
        ):
            writer.write_table(first.cast(schema))
            for table in tables:
                writer.write_table(table.cast(schema))
        return self.chunks.points


def _checked(names: str | Iterable[str] | None, known: Iterable[Any], kind: str) -> list[str]:
    names = list(dict.fromkeys([names] if isinstance(names, str) else names or ()))
    choices = list(map(str, known))
    for name in names:
        if name not in choices:
            remedy = suggest(name, choices) if choices else "It is a single point."
            raise InputError(f"The result has no {kind} {name!r}. {remedy}")
    return names


def _main_dims(result: xr.Dataset, chosen: list[str]) -> list[str]:
    if not chosen and result.attrs.get("result_kind") == "schedule":
        return ["shift"]
    if not chosen and INTERVAL in result.dims and result.attrs.get("result_kind") != "sweep":
        return [INTERVAL]
    shapes = [list(map(str, result[name].dims)) for name in chosen or result.data_vars]
    return max(shapes, key=len, default=[])


def _whole_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """14 agents, not 14.0. Readers guess a column's type from its top, so all of it must agree."""
    floats = frame.select_dtypes("float64").fillna(0)
    is_whole = ((floats == floats.round()) & (floats.abs() < 1e15)).all()
    return frame.astype(dict.fromkeys(floats.columns[is_whole], "Int64"))


def _metadata(attrs: dict[Any, Any]) -> dict[str, str]:
    return {
        name: value if isinstance(value, str) else json.dumps(np.asarray(value).tolist())
        for name, value in attrs.items()
        if not name.startswith("flag_")
    }
