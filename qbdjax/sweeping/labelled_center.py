"""A centre whose fields may be DataArrays, as plain arrays that broadcast, and their labels."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.config.files import STORED_TABLE, plain
from qbdjax.config.keys import (
    BALK_PROB,
    DEMAND_CV,
    KEYS,
    PATIENCE_PREFIX,
    RULE,
    RULES,
    parameter_coordinate,
    place_of,
)
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.custom_patience import CustomPatience
from qbdjax.core.parameters import given_parameters, parameters_of
from qbdjax.core.patience import FAMILIES, Patience
from qbdjax.errors import InputError


class LabelledCenter:
    """``fields`` has each parameter under its key, and ``center`` broadcasts over ``dims``.

    ``numbers`` are the keys that are no list, and ``custom`` those of a user's own law.
    """

    def __init__(self, center: CallCenter, demand_cv: Any = 0.0) -> None:
        if not isinstance(center, CallCenter):
            raise InputError(
                f"evaluate takes a qj.CallCenter, not a {type(center).__name__}. For a "
                "configuration, use qj.sweep."
            )
        law = center.patience
        if not isinstance(law, Patience):
            raise InputError(
                f"evaluate: patience must be a law such as qj.Exponential(mean=2.0), not {law!r}."
            )
        rule = center.service_level_rule
        if not isinstance(rule, str) or rule not in RULES:
            raise InputError(f"evaluate: {RULE} must be one of {', '.join(RULES)}, not {rule!r}.")
        self.rule = {} if rule == RULES[0] else {RULE: rule}  # as [model] needs it
        self._family = next((name for name, cls in FAMILIES.items() if type(law) is cls), None)
        model = {name: getattr(center, name) for name in parameters_of(center)}
        model["capacity"] = math.inf if center.capacity is None else center.capacity
        if np.ndim(cv := _labelled(DEMAND_CV, demand_cv)) or cv != 0:
            model[DEMAND_CV] = cv
        own = {PATIENCE_PREFIX + name: value for name, value in _values_of(law).items()}
        self.fields = {key: _labelled(key, value) for key, value in (model | own).items()}
        self.custom = (
            [key for key in own if key != BALK_PROB] if isinstance(law, CustomPatience) else []
        )
        self.numbers = [key for key in self.fields if key in self.custom or not KEYS[key].vector]

        points = [
            x if key in self.numbers else _points_of(key, x) for key, x in self.fields.items()
        ]
        self._coords = _shared_coordinates([array for array in points if array.ndim])
        sizes = {dim: size for array in points for dim, size in array.sizes.items()}
        self.dims, self.size = tuple(sizes), math.prod(sizes.values())

        arrays: dict[str, Any] = {key: self._spread(array) for key, array in self.fields.items()}
        self.demand_cv = np.asarray(arrays.pop(DEMAND_CV, 0.0), float)
        values: dict[str, Any] = {key.removeprefix(PATIENCE_PREFIX): arrays.pop(key) for key in own}
        if isinstance(law, CustomPatience):
            values["params"] = {name: values.pop(name) for name in law.params}
        law = replace(law, **values)  # type: ignore[type-var]
        self.center = as_arrays(
            replace(center, patience=law, **arrays), partial(np.asarray, dtype=float)
        )

    def _spread(self, array: xr.DataArray) -> np.ndarray:
        """The values with one axis for each of ``dims``, and then that of a list, if any."""
        sizes = {dim: array.sizes.get(dim, 1) for dim in self.dims} | dict(array.sizes)
        return array.variable.set_dims(sizes).values

    def coordinates(self, time_unit: str) -> dict[Hashable, xr.Variable]:
        """The user's own coordinates, and one for each parameter whose name is still free."""
        coords = {name: variable.copy() for name, variable in self._coords.items()}
        for key in self.numbers:
            array = self.fields[key]
            if key in self.custom:
                values, attrs = array.values, {"long_name": key.replace("_", " ", 1)}
            else:
                values, attrs = parameter_coordinate(key, array.values, time_unit)
            if self._is_own_label(key):
                coords[key] = xr.Variable(array.dims, values, attrs)
            elif key in coords and not coords[key].attrs:  # in a unit that only the user knows
                coords[key].attrs["long_name"] = attrs["long_name"]
        if "patience" not in (*coords, *self.dims):
            label = np.array(self._family or "custom", object)
            coords["patience"] = xr.Variable((), label, {"long_name": "patience law"})
        return coords

    def _is_own_label(self, key: str) -> bool:
        """Whether the coordinate ``key`` can hold the parameter's values."""
        array = self.fields[key]
        if key in self._coords:
            return self._coords[key].equals(array.variable)
        return key not in self.dims or array.dims == (key,)

    def configuration(self) -> dict[str, Any] | None:
        """The tables from which `sweep` computes the same points, if there are such."""
        if self._family is None:
            return None
        tables: dict[str, Any] = {"model": dict(self.rule), "patience": {"family": self._family}}
        shared = {dim for key, x in self.fields.items() for dim in x.dims if dim != key}
        for key, array in self.fields.items():
            if array.ndim == KEYS[key].vector or (array.dims == (key,) and key not in shared):
                table, name = place_of(key).split(".")
                tables[table][name] = plain(array.values)
            elif self._is_own_label(key) and not KEYS[key].vector:
                tables.setdefault("design", {STORED_TABLE: []})[STORED_TABLE].append(key)
            else:
                return None
        return tables


def _values_of(law: Patience) -> dict[str, Any]:
    if isinstance(law, CustomPatience):
        params = law.as_arrays(lambda value: value).params  # which checks the law's form
        return {**params, **given_parameters(law)}
    return given_parameters(law)


def _labelled(key: str, value: Any) -> xr.DataArray:
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf":
        raise InputError(
            f"evaluate: {key} must be a number or an array of numbers, not {value!r:.60}. For "
            'values with units, such as "5 min", use qj.sweep.'
        )
    if isinstance(value, xr.DataArray):
        return value
    if numbers.ndim > 1:
        raise InputError(
            f"evaluate: {key} has {numbers.ndim} axes with no names. Make it an xarray.DataArray."
        )
    return xr.DataArray(numbers, dims=[key] * numbers.ndim)


def _points_of(key: str, array: xr.DataArray) -> xr.DataArray:
    """The array without its last axis, which holds a list such as the means of a mixture."""
    if not array.ndim or not array.shape[-1]:
        raise InputError(f"evaluate: {key} must be a list.")
    return array.isel({array.dims[-1]: 0}, drop=True)


def _shared_coordinates(arrays: list[xr.DataArray]) -> dict[Hashable, xr.Variable]:
    try:
        aligned = xr.align(*arrays, join="exact", copy=False)
    except ValueError as error:
        raise InputError(
            "evaluate: fields that share a dimension must have the same length and labels along "
            f"it. Align them, or give each its own dimension. ({error})"
        ) from None
    # Scalar coordinates are left over from a selection, and would hide the parameters' own.
    return {
        name: coord.variable
        for array in aligned
        for name, coord in array.coords.items()
        if coord.ndim
    }
