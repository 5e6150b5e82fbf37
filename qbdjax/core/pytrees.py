"""Dataclasses as pytrees that JAX can tell apart.

With `jax.tree_util.register_dataclass`, two classes of as many fields have equal structures (JAX
0.10). A jitted function then runs the program of one class on the other whenever their hashes
collide. That is rare and differs by process: one patience law silently gives another's numbers.
"""

import dataclasses
from typing import Any, TypeVar

import jax

_Class = TypeVar("_Class", bound=type)


def pytree(cls: _Class) -> _Class:
    """Register a dataclass. Its fields are children, but for those with the metadata ``static``."""
    fields = dataclasses.fields(cls)
    static = [field.name for field in fields if field.metadata.get("static")]
    children = [field.name for field in fields if field.name not in static]
    keys = [jax.tree_util.GetAttrKey(name) for name in children]

    def flatten(node: Any) -> tuple[list[Any], tuple]:
        return [getattr(node, x) for x in children], tuple(getattr(node, x) for x in static)

    def flatten_with_keys(node: Any) -> tuple[list[tuple[Any, Any]], tuple]:
        values, fixed = flatten(node)
        return list(zip(keys, values, strict=True)), fixed

    def unflatten(fixed: tuple, values: Any) -> Any:
        return cls(**dict(zip(static + children, (*fixed, *values), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)
    return cls
