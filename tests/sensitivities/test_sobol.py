import numpy as np
import pytest
from SALib.analyze import sobol as salib

from qbdjax.sensitivities.sobol import saltelli_design, sobol_indices

# The Ishigami function's partial variances in closed form, for a = 7 and b = 0.1.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
EXACT = np.array([[V1, V2, 0], [V1 + V13, V2, V13]]) / (V1 + V2 + V13)


def ishigami(shares):
    x, y, z = np.moveaxis(np.pi * (2 * shares - 1), -1, 0)
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def test_the_indices_of_the_ishigami_function():
    first, total = sobol_indices(ishigami(saltelli_design(2**14, 3, 0)), 0.95)
    np.testing.assert_allclose([first.value, total.value], EXACT, atol=0.005)


def test_salib_finds_the_same_indices_and_intervals_in_the_same_values():
    values = ishigami(saltelli_design(2048, 3, 1))
    problem = {"num_vars": 3, "names": list("xyz"), "bounds": [[-np.pi, np.pi]] * 3}
    theirs = salib.analyze(
        problem, values.ravel(), calc_second_order=False, num_resamples=1000, seed=1
    )
    for ours, name in zip(sobol_indices(values, 0.95), ("S1", "ST"), strict=True):
        # SALib centres on all the points, and qbdjax on A and B alone.
        np.testing.assert_allclose(ours.value, theirs[name], atol=1e-4)
        np.testing.assert_allclose(ours.high - ours.value, theirs[f"{name}_conf"], rtol=0.1)


@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_intervals_cover_the_truth_as_often_as_they_say_on_independent_samples(confidence):
    random, covered = np.random.default_rng(0), []
    for _ in range(300):
        a, b = random.random((2, 1024, 1, 3))
        design = np.concatenate([a, np.where(np.eye(3, dtype=bool), b, a), b], axis=1)
        _, low, high = np.moveaxis(sobol_indices(ishigami(design), confidence), 1, 0)
        covered.append((low <= EXACT) & (high >= EXACT))
    assert np.mean(covered) == pytest.approx(confidence, abs=0.03)


def test_an_offset_or_a_scale_changes_nothing():
    values = ishigami(saltelli_design(256, 3, 2))
    np.testing.assert_allclose(
        sobol_indices(1 + 1e-6 * values, 0.95), sobol_indices(values, 0.95), atol=1e-8
    )


def test_a_failed_point_costs_only_the_indices_that_need_it():
    values = ishigami(saltelli_design(256, 3, 3))
    holed = values.copy()
    holed[:10, 1] = np.nan
    found = np.array(sobol_indices(holed, 0.95))
    np.testing.assert_allclose(found[..., 0], np.array(sobol_indices(values[10:], 0.95))[..., 0])
    np.testing.assert_allclose(found[..., 1:], np.array(sobol_indices(values, 0.95))[..., 1:])


def test_a_constant_has_indices_of_zero():
    assert not np.any(sobol_indices(np.full((16, 5), 3.0), 0.95))
