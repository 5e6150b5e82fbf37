"""Sobol indices of any function of independent inputs, with confidence intervals.

The design and the estimators are those of Saltelli et al. (Computer Physics Communications 181,
2010). With two samples A and B, and Aᵢ being A with its input i taken from B:

    first order = mean(f(B)·(f(Aᵢ) − f(A))) / V        total = mean((f(Aᵢ) − f(A))²) / 2V

where f is centred and V is its variance.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qbdjax.config.design import Sample
from qbdjax.sweeping.designs import Sobol


class Estimate(NamedTuple):
    """An index for each input, and the ends of its confidence interval."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def saltelli_design(samples: int, inputs: int, seed: int) -> np.ndarray:
    """Points of the unit cube, of shape (samples, inputs + 2, inputs): A, each Aᵢ, and B."""
    both = Sobol(Sample("sobol", samples, seed), 2 * inputs).draw(0, samples)[:, None]
    a, b = both[..., :inputs], both[..., inputs:]
    return np.concatenate([a, np.where(np.eye(inputs, dtype=bool), b, a), b], axis=1)


def usable_samples(solved: np.ndarray) -> np.ndarray:
    """For each sample and input, whether its three points are all among the ``solved``."""
    return solved[:, :1] & solved[:, 1:-1] & solved[:, -1:]


def sobol_indices(values: np.ndarray, confidence: float) -> tuple[Estimate, Estimate]:
    """The first-order and total indices, from a function's ``values`` on a `saltelli_design`.

    Each input's indices leave out the samples in which one of its three points is not finite.
    """
    solved = np.isfinite(values)
    usable = usable_samples(solved)
    count = usable.sum(0)
    values = np.where(solved, values, 0.0)

    def mean(terms: np.ndarray) -> np.ndarray:
        return (terms * usable).sum(0) / count

    centre = mean(values[:, :1] + values[:, -1:]) / 2
    a, mixed, b = values[:, :1] - centre, values[:, 1:-1] - centre, values[:, -1:] - centre
    squares = (a**2 + b**2) / 2
    variance = mean(squares)
    variance = np.where(variance > 0, variance, np.inf)
    score = NormalDist().inv_cdf((1 + confidence) / 2)

    def share(terms: np.ndarray) -> Estimate:
        # The delta method for a ratio of means: a bootstrap's answer without its noise or its cost.
        index = mean(terms) / variance
        error = np.sqrt(mean((terms - index * squares) ** 2) / count) / variance
        return Estimate(index, index - score * error, index + score * error)

    return share(b * (mixed - a)), share((mixed - a) ** 2 / 2)
