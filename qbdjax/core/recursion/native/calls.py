"""The two operations as calls into the library."""

from typing import Any

import jax
import numpy as np
from jax import Array

from qbdjax.core.recursion.linalg import lengthened
from qbdjax.core.recursion.tridiagonal import Factors, Tridiagonal

MOST_SIZE = 160  # of a block. Larger ones are quicker as XLA's matrix products
_COLUMN = 9


def _arguments(system: Tridiagonal, most_lanes: int) -> tuple[list[Array], dict[str, Any]]:
    """The system's arrays, and the table that says what each is: see ``Band`` in lanes.h."""
    terms = [(block, term) for block in range(3) for term in system[block]]
    arrays, bands = [system.height, *(term.weights for _, term in terms)], []
    for weights, (block, (_, matrix, column)) in enumerate(terms, 1):
        parts = [(o, column is not None, values) for o, values in matrix.diagonals.items()]
        if column is not None and len(column):
            parts.append((_COLUMN, False, lengthened(column, system.shape[1])))
        for offset, skips, values in parts:
            bands += [block, offset, skips, weights, len(arrays)]
            arrays.append(values)
    numbers = {"bands": np.array(bands, np.int32), "weights": np.int32(len(terms))}
    return arrays, numbers | {"most_lanes": np.int32(most_lanes)}


def _call(name: str, *shapes: tuple[int, ...]) -> Any:
    results = [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]
    return jax.ffi.ffi_call(name, results, vmap_method="expand_dims")


def factor(system: Tridiagonal, most_lanes: int = 8) -> Factors:
    levels, size, batch = system.shape
    arrays, numbers = _arguments(system, most_lanes)
    call = _call("qbdjax_factor", (levels, size, size, batch), system.shape, (levels, batch))
    return Factors(*call(*arrays, **numbers))


def substitute(
    system: Tridiagonal, inverses: Array, right: Array, transposed: bool, most_lanes: int = 8
) -> Array:
    arrays, numbers = _arguments(system, most_lanes)
    call = _call("qbdjax_substitute", system.shape)
    return call(inverses, right, *arrays, transposed=transposed, **numbers)[0]
