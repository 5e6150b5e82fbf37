"""The job of solving one chunk. It can be pickled, and reads no file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qbdjax.config.parameters import Parameters
from qbdjax.core.recursion.operations import kernel_name
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.engine.request import SHORT_SEARCH
from qbdjax.results.stream import Chunk, Values
from qbdjax.sweeping.columns import Columns, solve_columns
from qbdjax.sweeping.labels import sample_coordinates
from qbdjax.sweeping.reading import Sweep


class SolvedChunk(NamedTuple):
    chunk: Chunk
    kernel: str


Job = Callable[..., SolvedChunk]  # takes options of `solve_points`


def job_of(sweep: Sweep, index: int) -> Job:
    points, layout = sweep.points, sweep.layout
    columns = points.columns(layout.chunks.slices(index))
    coords = sample_coordinates(points.parameters, columns) if points.sampler else {}
    labels = {key: each.values for key, each in coords.items()}
    dtypes = {name: variable.dtype.base for name, variable in layout.variables.items()}
    without_lists = replace(points.parameters, varied={}, design=None)
    return partial(_solve, index, layout.chunks.points, without_lists, columns, labels, dtypes)


def _solve(
    index: int,
    points: int,
    parameters: Parameters,
    columns: Columns,
    labels: Values,
    dtypes: Mapping[str, np.dtype],
    device: str | None = None,
    **options: Any,
) -> SolvedChunk:
    device = choose_device(device, points)  # by the whole sweep, so that its chunks agree
    own = math.prod(np.broadcast_shapes(*map(np.shape, columns.values())))
    if points > max(own, SHORT_SEARCH) and not parameters.day:
        options["part_of"] = points
    found = labels | solve_columns(parameters, columns, device=device, **options)
    with np.errstate(over="ignore"):  # a huge error estimate is infinite in float32
        values = {name: np.asarray(found[name], dtype, order="C") for name, dtype in dtypes.items()}
    return SolvedChunk((index, values), kernel_name(find_devices(device)[0].platform))
