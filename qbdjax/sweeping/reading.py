"""From a configuration to a sweep that is ready to run. No later step sees the configuration."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qbdjax.config.configuration import Configuration
from qbdjax.config.design import Sample
from qbdjax.config.files import STORED_TABLE, Source, plain
from qbdjax.config.keys import place_of
from qbdjax.config.overrides import Overrides
from qbdjax.config.scenarios import NAME
from qbdjax.config.section import Section
from qbdjax.model.sources import read_configuration
from qbdjax.results.chunks import Chunks
from qbdjax.results.netcdf import result_attributes
from qbdjax.results.stream import Coordinate, Layout
from qbdjax.sweeping import labels
from qbdjax.sweeping.day.labels import day_attributes
from qbdjax.sweeping.points import Points

MAX_POINTS = 10**10
MAX_CHUNKS = 10**6
_MAX_RECORDED_CELLS = 20_000


class Sweep(NamedTuple):
    points: Points
    layout: Layout
    inputs: tuple[Path, ...]  # the files that were read, which the output must not replace


def read_sweep(source: Source, overrides: Overrides = ()) -> Sweep:
    configuration = read_configuration(source, overrides)
    parameters, solver = configuration.parameters, configuration.parameters.solver
    if isinstance(parameters.design, Sample) and not parameters.varied:
        raise configuration.top.error(
            "design",
            "there is nothing to sample. Give some parameter a range, as in "
            "agents = { start = 80, stop = 120 }.",
        )
    points = Points(parameters)
    chunks, coords = _checked_chunks(configuration.top, points), labels.coordinates(points)
    # The kernel is that of whoever solves the chunks, so no GPU is claimed here to ask.
    attrs = result_attributes("sweep", _stored_text(configuration, points, coords), "cpu")
    attrs |= labels.settings(
        parameters.time_unit, solver.method, solver.stated_tolerance, parameters.rule
    )
    attrs |= day_attributes(parameters.day, parameters.time_unit)
    layout = Layout(tuple(points.sizes), chunks, coords, labels.chunk_variables(points), attrs)
    return Sweep(points, layout, configuration.files)


def _checked_chunks(top: Section, points: Points) -> Chunks:
    for key in points.parameters.varied:
        if not points.sampler and key not in points.axes:
            raise top.error(
                place_of(key), "add num or step to this range, or sample it with a [design] table."
            )
    if (count := math.prod(points.sizes.values())) > MAX_POINTS:
        axes = " × ".join(f"{size:,} {dim}" for dim, size in points.sizes.items())
        raise top.error(
            "model",
            f"the grid has {count:,} points ({axes}), and the limit is {MAX_POINTS:,}. Shorten "
            "the axes, or sample them with a [design] table.",
        )
    if len(chunks := points.chunks()) > MAX_CHUNKS:
        raise top.error(
            "output.chunk_size",
            f"the sweep has {len(chunks):,} chunks, and the limit is {MAX_CHUNKS:,}. Set a larger "
            f"size than {math.prod(chunks.size):,}.",
        )
    return chunks


def _stored_text(
    configuration: Configuration, points: Points, coords: Mapping[str, Coordinate]
) -> Mapping[str, Any]:
    """The configuration to store. It needs no other file: a long table is in the coordinates."""
    table, columns = configuration.top.table, [k for k in (NAME, *points.table) if k in coords]
    if not columns:
        return table
    if sum(coords[key].values.size for key in columns) > _MAX_RECORDED_CELLS:
        return {**table, "design": {STORED_TABLE: columns}}
    return {**table, "design": {"table": {key: plain(coords[key].values) for key in columns}}}
