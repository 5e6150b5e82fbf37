"""The quantiles of the wait in a result, and as one variable each for tables and pictures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qbdjax.results.netcdf import OVERALL
from qbdjax.results.stream import Coordinate
from qbdjax.tables.units import cf_units

if TYPE_CHECKING:
    import xarray as xr

QUANTILE = "quantile"  # the dimension
WAIT_QUANTILE = "wait_quantile"
ALONG_QUANTILE = (WAIT_QUANTILE, OVERALL + WAIT_QUANTILE)


def quantile_coordinate(quantiles: Sequence[float]) -> dict[str, Coordinate]:
    attrs = {"long_name": "share of answered calls", "units": "1"}
    return {QUANTILE: Coordinate((QUANTILE,), np.array(quantiles), attrs)} if quantiles else {}


def wait_attributes(time_unit: str) -> dict[str, Any]:
    return {
        "long_name": "quantile of the wait of answered calls",
        "units": cf_units("time", time_unit),
    }


def split_name(name: str, quantile: float) -> str:
    """Such as "wait_quantile_0.9"."""
    return f"{name}_{quantile:.12g}"


def split_quantiles(result: xr.Dataset, chosen: Iterable[str] = ()) -> tuple[xr.Dataset, list[str]]:
    """With a variable for each quantile in index of that dimension, and ``chosen`` to match."""
    if QUANTILE not in result.dims:
        return result, list(chosen)
    parts: dict[str, dict[str, Any]] = {name: {} for name in ALONG_QUANTILE if name in result}
    for name, split in parts.items():
        for index, quantile in enumerate(result[QUANTILE].values):
            part = result.variables[name].isel({QUANTILE: index}).copy(deep=False)
            part.attrs["long_name"] = f"wait of answered calls, {100 * quantile:g}% quantile"
            split[split_name(name, quantile)] = part
    whole = result.drop_dims(QUANTILE).assign({k: x for s in parts.values() for k, x in s.items()})
    return whole, [each for name in chosen for each in parts.get(name, [name])]
