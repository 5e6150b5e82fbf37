"""The variables of a labelled result."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any

import numpy as np

# The dimensions, values and attributes, as xarray takes them.
Variable = tuple[Any, Any, dict[str, Any]]


def variable(dims: Any, values: Any, long_name: str, **attrs: Any) -> Variable:
    return dims, values, {"long_name": long_name, **attrs}


def text(dims: Any, words: Iterable[str], long_name: str) -> Variable:
    return variable(dims, np.array(list(words), object), long_name)


def flags(dims: Any, values: np.ndarray, long_name: str, kinds: type[IntEnum]) -> Variable:
    """Members of ``kinds``, as CF flags."""
    meanings = " ".join(kind.name.lower() for kind in kinds)
    codes = np.array(list(kinds), np.int8)
    return variable(
        dims, values.astype(np.int8), long_name, flag_values=codes, flag_meanings=meanings
    )
