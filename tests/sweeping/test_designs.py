from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import qmc

from qbdjax.config.design import SAMPLERS, Sample
from qbdjax.config.values import Span
from qbdjax.sweeping.designs import sampler


def draw(method, size, seed=7, dimensions=3):
    return sampler(Sample(method, size, seed), dimensions).draw(0, size)


@pytest.mark.parametrize("method", SAMPLERS)
def test_points_depend_on_the_seed_and_not_on_the_split(method):
    whole, source = draw(method, 1000), sampler(Sample(method, 1000, 7), 3)
    stretches = list(pairwise([0, 1, 130, 131, 640, 1000]))
    for start, stop in (stretches[n] for n in (3, 0, 4, 1, 2)):
        np.testing.assert_array_equal(source.draw(start, stop), whole[start:stop])
    assert not np.isin(draw(method, 1000, seed=8), whole).any()


def test_the_sobol_sample_is_scipys():
    np.testing.assert_array_equal(draw("sobol", 256), qmc.Sobol(3, rng=7).random(256))


@pytest.mark.parametrize("size", [1, 2, 5, 100, 1025])
def test_a_latin_hypercube_has_one_point_in_each_stratum(size):
    strata = np.sort((draw("latin_hypercube", size) * size).astype(int), axis=0)
    assert (strata == np.arange(size)[:, None]).all()


def test_the_dimensions_of_a_latin_hypercube_are_unrelated():
    size = 20_000
    columns = np.column_stack([draw("latin_hypercube", size, dimensions=6), np.arange(size)])
    correlations = np.corrcoef(columns.T) - np.eye(7)
    assert abs(correlations).max() < 4 / size**0.5


def test_the_ends_of_a_range_of_whole_numbers_are_as_likely_as_the_rest():
    values = Span((3, 6), whole=True).at(draw("latin_hypercube", 400)[:, 0])
    assert np.bincount(values.astype(int)).tolist() == [0, 0, 0, 100, 100, 100, 100]
