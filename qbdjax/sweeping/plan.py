"""From a configuration to the points of a sweep: their labels, their chunks and each one's job."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qbdjax.config.configuration import Configuration
from qbdjax.config.design import Sample
from qbdjax.config.files import STORED_TABLE, plain
from qbdjax.config.keys import KEYS, SIZE_KEYS, parameter_coordinate, place_of
from qbdjax.config.scenarios import NAME, Scenarios
from qbdjax.config.section import Section
from qbdjax.config.values import Axis
from qbdjax.results.chunks import Chunks
from qbdjax.results.stream import Coordinate, Layout, Values, Variable
from qbdjax.sweeping.columns import (
    CHOICE_KEYS,
    Columns,
    result_variables,
    solve_columns,
    sweep_attributes,
)
from qbdjax.sweeping.designs import sampler

SAMPLE = "sample"
MAX_POINTS = 10**10
MAX_CHUNKS = 10**6
# Enough to keep the solver's tiles full, and little to lose when a run is stopped.
CHUNK_SIZE = 65_536
_AGENTS_OF_A_FULL_CHUNK = 100
_MAX_RECORDED_CELLS = 20_000

# Solves a chunk, given options of `solve_points`. It can be pickled, and reads no file.
Job = Callable[..., Values]


class Plan:
    """The chunks depend on the configuration alone, so every way to run them gives equal values."""

    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        design, varied = configuration.design, configuration.varied
        self._axes = _axes(configuration)
        sizes = {SAMPLE: design.size} if design else {}
        sizes |= {key: values.size for key, values in self._axes.items()}
        self._sampler = sampler(design, len(varied)) if isinstance(design, Sample) else None
        coords = self._coordinates()
        record, solver = _record(configuration, coords), configuration.solver
        self.layout = Layout(
            tuple(sizes),
            _chunks(configuration, sizes),
            coords,
            self._variables(),
            sweep_attributes(record, configuration.time_unit, solver.method, solver.tolerance),
        )
        # What a worker needs of the configuration, without its long lists.
        self._settings = replace(configuration, top=Section({}, ""), varied={}, design=None)

    def job(self, index: int) -> Job:
        columns = self._columns(index)
        labels = {key: each.values for key, each in self._sample_labels(columns).items()}
        dtypes = {name: variable.dtype for name, variable in self.layout.variables.items()}
        return partial(_solve_chunk, self._settings, columns, labels, dtypes)

    def _columns(self, index: int) -> Columns:
        """The parameters that vary in a chunk, as arrays that broadcast to its shape."""
        design, varied = self.configuration.design, self.configuration.varied
        box = dict(zip(self.layout.dims, self.layout.chunks.box(index), strict=True))

        def along(dim: str, values: np.ndarray) -> np.ndarray:
            return values[box[dim]].reshape([-1 if each == dim else 1 for each in box])

        if self._sampler is not None:
            shares = self._sampler.draw(box[SAMPLE].start, box[SAMPLE].stop)
            # Sorted, so that the order of the keys in the file does not move the points.
            return {key: varied[key].at(shares[:, n]) for n, key in enumerate(sorted(varied))}
        table = design.columns if isinstance(design, Scenarios) else {}
        columns = {key: along(SAMPLE, values) for key, values in table.items()}
        return columns | {key: along(key, values) for key, values in self._axes.items()}

    def _coordinates(self) -> dict[str, Coordinate]:
        configuration, design = self.configuration, self.configuration.design
        coords: dict[str, Coordinate] = {}
        if isinstance(design, Scenarios):
            if design.names is not None:
                coords[NAME] = Coordinate((SAMPLE,), design.names, {"long_name": "scenario"})
            coords |= self._labels((SAMPLE,), design.columns)
        for key, values in self._axes.items():
            coords |= self._labels((key,), {key: values})
        fixed = dict(configuration.fixed)
        if "patience" not in coords and "patience" not in configuration.varied:
            fixed["patience"] = 0
        return coords | self._labels((), fixed)

    def _sample_labels(self, columns: Columns) -> dict[str, Coordinate]:
        """The coordinates of sampled points, which are too many to hold and so go by chunk."""
        if self._sampler is None:
            return {}
        labels = self._labels((SAMPLE,), columns)
        if "patience" in labels:
            names = np.array([law.label.encode() for law in self.configuration.laws])
            labels["patience"] = labels["patience"]._replace(values=names[columns["patience"]])
        return labels

    def _labels(self, dims: tuple[str, ...], columns: Mapping[str, Any]) -> dict[str, Coordinate]:
        """A coordinate for each column. A choice of law brings those of the laws' own values."""
        laws, time_unit = self.configuration.laws, self.configuration.time_unit
        labels, columns = {}, dict(columns)
        if "patience" in columns:
            chosen = np.asarray(columns.pop("patience"), np.intp)
            names = np.array([law.label for law in laws], object)
            attrs = {"long_name": "patience law"}
            labels["patience"] = Coordinate(dims, np.asarray(names[chosen], object), attrs)
            for key in (key for law in laws for key in law.fixed if not KEYS[key].vector):
                columns[key] = np.array([law.fixed.get(key, np.nan) for law in laws])[chosen]
        for key, values in columns.items():
            labels[key] = Coordinate(dims, *parameter_coordinate(key, values, time_unit))
        return labels

    def _variables(self) -> dict[str, Variable]:
        configuration, output = self.configuration, self.configuration.output
        variables = {}
        if self._sampler is not None:
            ends = {
                key: each.at(np.array([0.0, 1.0])) for key, each in configuration.varied.items()
            }
            for key, label in self._sample_labels(ends).items():
                variables[key] = Variable(label.values.dtype, label.attrs, is_coordinate=True)
        real = np.dtype(np.float32 if output.float32 else np.float64)
        solved = result_variables(output.measures, output.gradients, configuration.time_unit)
        for name, attrs in solved.items():
            variables[name] = Variable(np.dtype(np.int8) if name == "status" else real, attrs)
        return variables


def _solve_chunk(
    configuration: Configuration,
    columns: Columns,
    labels: Values,
    dtypes: Mapping[str, np.dtype],
    **options: Any,
) -> Values:
    values = labels | solve_columns(configuration, columns, **options)
    with np.errstate(over="ignore"):  # a huge error estimate is infinite in float32
        return {name: np.asarray(values[name], dtype, order="C") for name, dtype in dtypes.items()}


def _axes(configuration: Configuration) -> Columns:
    top, varied = configuration.top, configuration.varied
    if isinstance(configuration.design, Sample):
        if not varied:
            raise top.error(
                "design",
                "there is nothing to sample. Give some parameter a range, as in "
                "agents = { start = 80, stop = 120 }.",
            )
        return {}
    axes = {}
    for key, setting in varied.items():
        if not isinstance(setting, Axis):
            raise top.error(
                place_of(key), "add num or step to this range, or sample it with a [design] table."
            )
        axes[key] = setting.values
    return axes


def _chunks(configuration: Configuration, sizes: Mapping[str, int]) -> Chunks:
    top, points = configuration.top, math.prod(sizes.values())
    if points > MAX_POINTS:
        axes = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise top.error(
            "model",
            f"the grid has {points:,} points ({axes}), and the limit is {MAX_POINTS:,}. Shorten "
            "the axes, or sample them with a [design] table.",
        )
    thin = [axis for axis, dim in enumerate(sizes) if dim in CHOICE_KEYS]
    size = configuration.output.chunk_size or _chunk_size(configuration)
    chunks = Chunks.of_at_most(size, list(sizes.values()), thin)
    if len(chunks) > MAX_CHUNKS:
        raise top.error(
            "output.chunk_size",
            f"the sweep has {len(chunks):,} chunks, and the limit is {MAX_CHUNKS:,}. Set a larger "
            f"size than {size:,}.",
        )
    return chunks


def _chunk_size(configuration: Configuration) -> int:
    """Fewer points when each costs much, so that a chunk takes seconds and not minutes.

    Time grows as the cube of the method's size, and as the levels that carry mass: √agents.
    """
    size = max(_largest(configuration, key) for key in SIZE_KEYS)
    levels = math.sqrt(_largest(configuration, "agents") / _AGENTS_OF_A_FULL_CHUNK)
    passes = 1 + len(configuration.output.gradients) / 2
    return max(256, int(CHUNK_SIZE / (max(1, (size / 32) ** 3) * max(1, levels) * passes)))


def _largest(configuration: Configuration, key: str) -> float:
    design = configuration.design
    if isinstance(design, Scenarios) and key in design.columns:
        return design.columns[key].max()
    if key in configuration.varied:
        return configuration.varied[key].bounds[1]
    return configuration.fixed.get(key, 0)


def _record(configuration: Configuration, coords: Mapping[str, Coordinate]) -> Mapping[str, Any]:
    """The configuration to store. It needs no other file: a long table is in the coordinates."""
    table, design = configuration.top.table, configuration.design
    if not isinstance(design, Scenarios):
        return table
    columns = ({} if design.names is None else {NAME: design.names}) | design.columns
    if design.size * len(columns) > _MAX_RECORDED_CELLS:
        return {**table, "design": {STORED_TABLE: list(columns)}}
    return {**table, "design": {"table": {key: plain(coords[key].values) for key in columns}}}
