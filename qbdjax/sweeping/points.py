"""From checked parameters to the points of a sweep, as arrays, a chunk at a time."""

import math

import numpy as np

from qbdjax.config.design import Sample
from qbdjax.config.keys import SIZE_KEYS
from qbdjax.config.parameters import Parameters
from qbdjax.config.scenarios import ScenarioTable
from qbdjax.config.values import Axis
from qbdjax.results.chunks import Chunks
from qbdjax.sweeping.columns import CHOICE_KEYS, Columns
from qbdjax.sweeping.designs import sampler

SAMPLE = "sample"
# Enough to keep the solver's tiles full, and little to lose when a run is stopped.
CHUNK_SIZE = 65_536
_AGENTS_OF_A_FULL_CHUNK = 100
# An interval of a day costs about as much as a dozen steady points.
_INTERVALS_OF_A_FULL_CHUNK = 16_384
_PASSES_OF_A_QUANTILE, _NODES_OF_A_MIXTURE = 4, 32
_MOST_INTERVALS = 2**21  # in a chunk of any chunk_size, for the sake of memory


class Points:
    """A grid of ``axes``, a ``table`` of scenarios along such a grid, or a sample."""

    def __init__(self, parameters: Parameters) -> None:
        design, varied = parameters.design, parameters.varied
        self.parameters = parameters
        self.sampler = sampler(design, len(varied)) if isinstance(design, Sample) else None
        self.table = design.columns if isinstance(design, ScenarioTable) else {}
        on_grid = {} if self.sampler else varied
        self.axes = {key: each.values for key, each in on_grid.items() if isinstance(each, Axis)}
        self.sizes = {SAMPLE: design.size} if design else {}
        self.sizes |= {key: values.size for key, values in self.axes.items()}

    def columns(self, slices: tuple[slice, ...]) -> Columns:
        """The parameters that vary in a chunk, as arrays that broadcast to its shape."""
        part, varied = dict(zip(self.sizes, slices, strict=True)), self.parameters.varied

        def along(dim: str, values: np.ndarray) -> np.ndarray:
            return values[part[dim]].reshape([-1 if each == dim else 1 for each in part])

        if self.sampler:
            shares = self.sampler.draw(part[SAMPLE].start, part[SAMPLE].stop)
            # Sorted, so that the order of the keys in the file does not move the points.
            return {key: varied[key].at(shares[:, n]) for n, key in enumerate(sorted(varied))}
        columns = {key: along(SAMPLE, values) for key, values in self.table.items()}
        return columns | {key: along(key, values) for key, values in self.axes.items()}

    def chunks(self) -> Chunks:
        """They depend on the parameters alone, so every way to run them gives equal values."""
        thin = [axis for axis, dim in enumerate(self.sizes) if dim in CHOICE_KEYS]
        size = self.parameters.output.chunk_size or self._chunk_size()
        if day := self.parameters.day:
            size = max(1, min(size, _MOST_INTERVALS // day.size))
        return Chunks.of_at_most(size, list(self.sizes.values()), thin)

    def _chunk_size(self) -> int:
        """Fewer points when each costs much, so that a chunk takes seconds and not minutes.

        Time grows as the cube of the method's size, and as the levels that carry mass: √agents.
        """
        size = max(map(self._largest, SIZE_KEYS))
        levels = math.sqrt(self._largest("agents") / _AGENTS_OF_A_FULL_CHUNK)
        output = self.parameters.output
        passes = 1 + len(output.gradients) / 2 + _PASSES_OF_A_QUANTILE * len(output.wait_quantiles)
        passes *= _NODES_OF_A_MIXTURE if self.parameters.solver.mixture_tolerance else 1
        if day := self.parameters.day:
            cost = max(1, (size / 8) ** 3) * max(1, levels) * passes * day.size
            return max(1, int(_INTERVALS_OF_A_FULL_CHUNK / cost))
        return max(256, int(CHUNK_SIZE / (max(1, (size / 32) ** 3) * max(1, levels) * passes)))

    def _largest(self, key: str) -> float:
        if self.parameters.day and key in self.parameters.day.columns:
            return self.parameters.day.columns[key].max()
        if key in self.table:
            return self.table[key].max()
        if key in self.parameters.varied:
            return self.parameters.varied[key].bounds[1]
        return self.parameters.fixed.get(key, 0)
