"""Centres as flat batches, and the directions in which their derivatives are taken."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from qbdjax.core.center import CallCenter
from qbdjax.core.parameters import parameters_of
from qbdjax.core.patience import Infinite

_Tree = TypeVar("_Tree")


def spread_array(
    x: np.ndarray, shape: tuple[int, ...], inner: tuple[int, ...] = (), lists: int = 0
) -> np.ndarray:
    """``x`` broadcast to ``shape`` + ``inner``, with ``shape`` as one axis. A list's axis stays.

    What is the same along ``shape`` takes no more memory.
    """
    tail = x.shape[x.ndim - lists :]
    own = (*(1 for _ in inner), *x.shape)[x.ndim - lists :]
    if x.size != math.prod(own):
        x = np.broadcast_to(x, shape + own)
    return np.broadcast_to(x.reshape(-1, *own), (math.prod(shape), *inner, *tail))


def spread(center: CallCenter, shape: tuple[int, ...], inner: tuple[int, ...] = ()) -> CallCenter:
    """`spread_array` for each field. ``inner`` holds the number of a day's intervals."""
    law, lists = center.patience, center.patience.list_axes()
    law = jax.tree.map(lambda x, axes: spread_array(x, shape, inner, axes), law, lists)
    fields: dict[str, Any] = {
        name: spread_array(getattr(center, name), shape, inner) for name in parameters_of(center)
    }
    return dataclasses.replace(center, patience=law, **fields)


def without_patience(center: CallCenter) -> CallCenter:
    """One program serves every law, since the wait tables hold all that the chain needs of it."""
    return dataclasses.replace(center, patience=Infinite())


def field_name(path: Any) -> str:
    """What gradients call the array at a path of a centre, such as ``patience_mean``."""
    return jax.tree_util.keystr(path, simple=True, separator="_")


def direction(points: _Tree, name: str) -> _Tree:
    """The tangent that moves the field ``name``, if there is one. ``demand`` scales the calls."""

    def tangent(path: Any, x: Any) -> Any:
        if (name, field_name(path)) == ("demand", "arrival_rate"):
            return x
        xp = x.__array_namespace__()
        return xp.broadcast_to(xp.asarray(float(field_name(path) == name), x.dtype), x.shape)

    return jax.tree.map_with_path(tangent, points)


def with_slopes(function: Callable[..., Any], arguments: tuple, tangents: list[tuple]) -> Any:
    """The value and what comes with it, and the derivatives along each tangent, or None."""
    if not tangents:
        return *function(*arguments), None
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *tangents)
    value, linear, rest = jax.linearize(function, *arguments, has_aux=True)
    # One tangent at a time: under vmap they would spoil the layout, and cost four times as much.
    return value, rest, jax.lax.map(lambda tangent: linear(*tangent), stacked)
