"""From what a caller passes to flat batches of float64 arrays, one entry per point."""

import dataclasses
import math
from functools import reduce
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.center import CallCenter, rules
from qbdjax.core.parameters import Value, parameters_of
from qbdjax.core.patience import Patience

Shape = tuple[int, ...]


def as_float(value: Value) -> Array:
    if not jax.config.read("jax_enable_x64"):
        raise RuntimeError(
            "qbdjax needs 64-bit floats. Call jax.config.update('jax_enable_x64', True) before "
            "making any array, or set the environment variable JAX_ENABLE_X64=1."
        )
    return jnp.asarray(value, dtype=jnp.float64)


def law_shape(law: Patience) -> Shape:
    """The batch shape of a law whose fields are arrays."""
    pairs = zip(jax.tree.leaves(law), jax.tree.leaves(law.list_axes()), strict=True)
    return np.broadcast_shapes(*(x.shape[: x.ndim - lists] for x, lists in pairs))


def center_shape(center: CallCenter) -> Shape:
    """The batch shape of a centre whose fields are arrays."""
    shapes = [getattr(center, name).shape for name in parameters_of(center)]
    return np.broadcast_shapes(law_shape(center.patience), *shapes)


def _flatten(x: Value, shape: Shape, lists: int, xp: ModuleType) -> Value:
    tail = x.shape[x.ndim - lists :]
    return xp.broadcast_to(x, shape + tail).reshape(math.prod(shape), *tail)


def flatten_law(law: Patience, shape: Shape, xp: ModuleType = jnp) -> Patience:
    return jax.tree.map(lambda x, lists: _flatten(x, shape, lists, xp), law, law.list_axes())


def flatten_center(center: CallCenter, shape: Shape, xp: ModuleType = jnp) -> CallCenter:
    """The centre broadcast to ``shape``, with the points along the first axis of every field."""
    flat = {name: _flatten(getattr(center, name), shape, 0, xp) for name in parameters_of(center)}
    return dataclasses.replace(center, patience=flatten_law(center.patience, shape, xp), **flat)


def is_valid(center: CallCenter) -> Value:
    """Which points meet every rule."""
    return reduce(lambda a, b: a & b, (rule.holds for rule in rules(center)))
