"""From a file or a mapping to one plain table: TOML or a result, its ``base``, and overrides."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qbdjax.config.overrides import Overrides, apply_overrides, merge, with_units
from qbdjax.config.section import Section
from qbdjax.errors import InputError
from qbdjax.files import PathLike, real_path, user_path
from qbdjax.results.netcdf import is_netcdf, open_result, partial_folder
from qbdjax.tables.text import read_toml

Source = PathLike | Mapping[str, Any]
_CENTRE = ("model", "patience", "day")
# The last three belong to the commands of those names, which check them.
TABLES = (*_CENTRE, "solver", "output", "design", "fit", "simulation", "sensitivity")
# Stands for the scenarios in a stored configuration when the file holds them as coordinates only.
STORED_TABLE = "stored_columns"


class Document(NamedTuple):
    top: Section  # its table is fit for JSON, and has the base and the overrides worked in
    files: tuple[Path, ...]  # every file that was read


def read_document(source: Source, overrides: Overrides = ()) -> Document:
    """Read a configuration, and check no more than its top-level keys and its time unit."""
    top, files = _read(source, ())
    table = plain(apply_overrides(top.table, overrides))
    return Document(_checked_top(table, top.source), files)


def _read(source: Source, seen: tuple[Path, ...]) -> Document:
    """``seen`` holds the files that have this one as their base."""
    if hasattr(source, "data_vars"):  # a result, which is a mapping too
        name, folder, table = "dataset", Path(), plain(_stored_table(source, "The dataset"))
    elif isinstance(source, Mapping):
        name, folder, table = "configuration", Path(), plain(source)
    elif isinstance(source, str | os.PathLike):
        path = user_path(source)
        if real_path(path) in seen:
            raise InputError(f"{path}: base: the file is its own base. Remove the key.")
        name, folder, seen = str(source), path.parent, (*seen, real_path(path))
        table = plain(_file_table(path))
    else:
        raise InputError(f"A configuration is a path or a mapping, not a {type(source).__name__}.")

    base = table.pop("base", None)
    for owner in (table.get("design"), table.get("day")):
        if isinstance(owner, dict) and isinstance(owner.get("table"), str):
            owner["table"] = str(folder / user_path(owner["table"]))
        if isinstance(owner, dict) and isinstance(owner.get("reading"), str):
            owner["reading"] = str(folder / user_path(owner["reading"]))
    top = _checked_top(table, name)
    if base is None:
        return Document(top, seen)
    if not isinstance(base, str):
        raise top.error("base", f'it must be a file name such as "fit.nc", not {base!r}.')
    try:
        under, seen = _read(folder / user_path(base), seen)
    except InputError as error:
        raise top.error("base", str(error)) from None
    return Document(replace(top, table=merge(with_units(under), table)), seen)


def _file_table(path: Path) -> dict[str, Any]:
    is_unfinished = not os.path.exists(path) and os.path.isdir(partial_folder(path))
    if not is_netcdf(path) and not is_unfinished:
        return read_toml(path)
    with open_result(path) as result:
        return _stored_table(result, str(path))


def _stored_table(result: Any, name: str) -> dict[str, Any]:
    """The configuration in a dataset's attributes."""
    import xarray as xr

    fitted = "base_configuration" in result.attrs
    try:
        table = dict(json.loads(result.attrs["base_configuration" if fitted else "configuration"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{name} holds no configuration. Give a TOML file, a fit or a sweep."
        ) from None
    design = table.get("design", {})
    if STORED_TABLE in design:
        names = design.pop(STORED_TABLE)
        if lost := set(names) - set(result.coords):
            raise InputError(f"{name} has lost its coordinate {lost.pop()}. Give the original.")
        columns = xr.broadcast(*(result[key] for key in names))
        design["table"] = {column.name: column.values.ravel() for column in columns}
    # What a user adds to a fit is in the default unit, whichever the fit used inside.
    return with_units(_checked_top(table, name)) if fitted else table


def _checked_top(table: dict[str, Any], name: str) -> Section:
    top = Section(table, name)
    top.allow(["time_unit", "base", *TABLES])
    return replace(top, time_unit=top.unit("time_unit", top.time_unit))


def plain(value: Any) -> Any:
    """A deep copy in the types of JSON. Arrays become lists, and a key set to None is left out."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, str | int):
        return value
    if hasattr(value, "data_vars"):  # a dataset, with its coordinates
        return plain(value.variables)
    if hasattr(value, "columns") and getattr(value, "index", None) is not None:
        is_labelled = value.index.dtype.kind == "M" or value.index.name == "start"
        value = value.rename_axis("start").reset_index() if is_labelled else value
    if isinstance(value, Mapping) or hasattr(value, "columns"):  # or a DataFrame
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if hasattr(value, "__array__"):
        array = value.__array__()
        if array.dtype.kind == "M":
            return np.datetime_as_string(array, "s").tolist()
        is_plain = array.dtype.kind in "iuf" and np.isfinite(array).all()
        return array.tolist() if is_plain else plain(array.tolist())
    if isinstance(value, Iterable):
        return [plain(item) for item in value]
    return str(value)
