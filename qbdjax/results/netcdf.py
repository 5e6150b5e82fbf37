"""Result files: the attributes that all share, and reading and writing them as CF NetCDF."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qbdjax._version import __version__
from qbdjax.core.status import Status
from qbdjax.errors import InputError
from qbdjax.files import PathLike, atomic_output, real_path, user_path
from qbdjax.results.netcdf_paths import open_lazily, true_cause, writable
from qbdjax.tables.units import cf_units

if TYPE_CHECKING:  # the command `sweep` writes its file without waiting for xarray to load
    import xarray as xr

FORMAT_VERSION = 1
INTERVAL = "interval"  # the dimension along a day
OVERALL = "overall_"  # before the name of a variable that is taken over the whole day
_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def result_attributes(
    kind: str, configuration: Mapping[str, Any] | None = None, platform: str | None = None
) -> dict[str, Any]:
    """The global attributes of a result that was solved on ``platform``, by default a CPU.

    They hold no date, so equal runs give equal results.
    """
    from qbdjax.core.recursion.operations import kernel_name

    attributes = {
        "Conventions": "CF-1.11",
        "title": f"qbdjax {kind}",
        "history": f"Computed by qbdjax {__version__}",
        "result_kind": kind,
        "format_version": FORMAT_VERSION,
        "qbdjax_version": __version__,
        "kernel": kernel_name(platform or "cpu"),
    }
    if configuration is not None:
        attributes["configuration"] = json.dumps(configuration)
    return attributes


def variable_attributes(name: str, time_unit: str) -> dict[str, Any]:
    """The attributes of a measure, of ``status`` or of ``error_estimate``."""
    from qbdjax.core.measures import MEASURES  # late, so that `export` needs no JAX

    if name == "status":
        return {
            "long_name": "status of the solution",
            "flag_values": np.array(list(Status), np.int8),
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        }
    if name == "error_estimate":
        return {"long_name": "estimated relative error of the worst measure", "units": "1"}
    measure = MEASURES[name]
    return {"long_name": measure.long_name, "units": cf_units(measure.dimension, time_unit)}


def set_encoding(result: xr.Dataset) -> xr.Dataset:
    """Make ``result.to_netcdf`` write what CF asks for. It changes ``result`` and returns it."""
    coordinates = set(result.coords)
    for name, variable in result.variables.items():
        # CF forbids a fill value on a coordinate, and xarray reads integers with one as floats.
        if name in coordinates or variable.dtype.kind != "f":
            variable.encoding["_FillValue"] = None
        # HDF5 crashes on a scalar string of variable length once its file is open twice.
        if not variable.ndim and variable.dtype.kind in "OU":
            variable.encoding["dtype"] = "S1"
    return result


def write_result(result: xr.Dataset, path: PathLike) -> None:
    """Write a result that is in memory. The file appears whole or not at all."""
    stored = set_encoding(result.copy())
    with atomic_output(path) as scratch, writable(scratch) as name, true_cause(name):
        stored.to_netcdf(name, engine="netcdf4")


def partial_folder(path: PathLike) -> Path:
    """Where a sweep keeps its finished chunks until the file ``path`` is whole."""
    return Path(f"{real_path(path)}.partial")


def is_netcdf(path: PathLike) -> bool:
    """Whether ``path`` is a regular file that starts as NetCDF files do."""
    file = user_path(path)
    try:
        if not file.is_file():  # reading from a pipe would use up its start
            return False
        with file.open("rb") as stream:
            return stream.read(8).startswith(_SIGNATURES)
    except OSError:
        return False


def open_result(path: PathLike, kind: str | None = None) -> xr.Dataset:
    """Open a result file lazily, and check its ``kind`` if one is given. The caller closes it."""
    file = user_path(path)
    if not os.path.exists(file):
        if os.path.isdir(partial_folder(file)):
            raise InputError(
                f"{path} is not finished. Let its sweep end, or run the same command to carry on."
            )
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    if not is_netcdf(file):
        raise InputError(f"{path} is not a readable NetCDF file. Give a file that qbdjax wrote.")
    try:
        result = open_lazily(real_path(file))
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged or cut short ({error}). Copy or compute it again."
        ) from error
    if problem := _problem(result.attrs, kind):
        result.close()
        raise InputError(f"{path} {problem}")
    return result


def _problem(attributes: Mapping[str, Any], kind: str | None) -> str | None:
    version, found = attributes.get("format_version"), attributes.get("result_kind")
    if not isinstance(version, int | np.integer) or not isinstance(found, str):
        return "is not a qbdjax result. Give a file that qbdjax wrote."
    if version > FORMAT_VERSION:
        return f"has format version {version}, which is newer than this qbdjax. Upgrade qbdjax."
    if kind not in (None, found):
        return f"holds a {found}. Give the file of a {kind}."
    return None
