"""Seeded samples of the unit cube. Any stretch of one can be drawn without holding the rest."""

import math
import warnings

import numpy as np

from qbdjax.config.design import Sample

_ROUNDS = 6


class Sobol:
    """A scrambled Sobol sequence. Stretches are cheapest when they are drawn in order."""

    def __init__(self, sample: Sample, dimensions: int) -> None:
        from scipy.stats import qmc  # slow to import

        self._engine = qmc.Sobol(dimensions, rng=sample.seed)

    def draw(self, start: int, stop: int) -> np.ndarray:
        """The points from ``start`` up to ``stop``, one to a row."""
        if start < self._engine.num_generated:
            self._engine.reset()
        if skipped := start - self._engine.num_generated:
            self._engine.fast_forward(skipped)
        with warnings.catch_warnings():  # balance is a matter of the whole sample, not a stretch
            warnings.filterwarnings("ignore", "The balance properties")
            return self._engine.random(stop - start)


class LatinHypercube:
    """One point in each of ``size`` equal strata of every dimension.

    SciPy's version holds a permutation of the whole sample for each dimension. Here a Feistel
    network on a square of side √size gives any entry of a random permutation from small tables.
    """

    def __init__(self, sample: Sample, dimensions: int) -> None:
        self._size, self._side = sample.size, math.isqrt(sample.size - 1) + 1
        tables_seed, self._jitter_seed = np.random.SeedSequence(sample.seed).spawn(2)
        shape = (dimensions, _ROUNDS, self._side)
        self._tables = np.random.default_rng(tables_seed).integers(self._side, size=shape)

    def draw(self, start: int, stop: int) -> np.ndarray:
        """The points from ``start`` up to ``stop``, one to a row."""
        rows = np.arange(start, stop)
        strata = np.stack([self._permute(rows, tables) for tables in self._tables], axis=1)
        bits = np.random.PCG64(self._jitter_seed).advance(start * len(self._tables))
        return (strata + np.random.Generator(bits).random(strata.shape)) / self._size

    def _permute(self, index: np.ndarray, tables: np.ndarray) -> np.ndarray:
        left, right = np.divmod(index, self._side)
        for table in tables:
            left, right = right, (left + table[right]) % self._side
        index = left * self._side + right
        # The square is a little too large: follow each cycle until it is back inside the sample.
        if (outside := index >= self._size).any():
            index[outside] = self._permute(index[outside], tables)
        return index


def sampler(sample: Sample, dimensions: int) -> Sobol | LatinHypercube:
    return (Sobol if sample.method == "sobol" else LatinHypercube)(sample, dimensions)
