"""Each method, and each stage, against a plain solve of the generator."""

import jax
import numpy as np
import pytest

import qbdjax as qj
from tests import oracle
from tests.centers import center_of, error, stack

BASE = oracle.EXAMPLE | {"redial_prob": 0.3}
CASES = [
    BASE,
    BASE | {"arrival_rate": 1.1, "retrial_rate": 0.5},
    BASE | {"agents": 1, "capacity": 1, "arrival_rate": 0.1},
    BASE | {"agents": 1, "capacity": 4, "arrival_rate": 0.15},
    BASE | {"agents": 8, "arrival_rate": 1.2, "retrial_prob": 0.5},
    BASE | {"retrial_prob": 0.0},
    BASE | {"retrial_prob": 1.0},
    BASE | {"retrial_prob": 0.0, "feedback_prob": 0.0, "redial_prob": 0.0},
    BASE | {"redial_prob": 1.0, "arrival_rate": 0.2, "capacity": 4},
    BASE | {"answer_within": 0.0, "retrial_rate": 0.02},
]


@pytest.mark.parametrize(
    ("method", "limit"), [(qj.Truncated(7), 7), (qj.Paper(7), 7), (qj.Spectral(24), 70)], ids=str
)
def test_measures_and_distribution_match_the_generator(method, limit):
    paper = isinstance(method, qj.Paper)
    solution = qj.solve(stack(CASES), method)
    found = qj.distribution(stack(CASES), method, max_orbit=12)
    for n, case in enumerate(CASES):
        values = {name: x[n] for name, x in solution.measures._asdict().items()}
        assert error(values, oracle.measures(case, limit, paper), 0.2) < 1e-10, case
        expected = np.zeros((9, 500))
        pi = oracle.probabilities(case, limit, paper)
        expected[: len(pi), : pi.shape[1]] = pi
        np.testing.assert_allclose(found.probability[n], expected[:, :13], atol=1e-10)
        assert found.outside[n] == pytest.approx(expected[:, 13:].sum(), abs=1e-9)


@pytest.mark.parametrize("method", [qj.Truncated(7), qj.Paper(7), qj.Spectral(5)], ids=str)
def test_the_estimate_covers_the_distance_to_an_unlimited_orbit(method):
    solution = qj.solve(stack(CASES), method, tolerance=1e-6)
    for n, case in enumerate(CASES):
        values = {name: x[n] for name, x in solution.measures._asdict().items()}
        true = error(values, oracle.measures(case, 70), 0.2)
        assert min(true, 0.01) <= solution.error_estimate[n] + 1e-11, case
        assert true <= 1e-6 or solution.status[n] == qj.Status.INACCURATE
    assert {0, 1} == set(np.asarray(solution.status).tolist())


def test_the_blocks_are_the_generator_and_the_recursion_solves_them():
    blocks = qj.assemble_blocks(center_of(BASE), qj.Truncated(3))
    q = oracle.generator(BASE, 3).toarray().reshape(9, 4, 9, 4)
    for i in range(9):
        np.testing.assert_allclose(blocks.local[i], q[i, :, i], atol=1e-10)
    for i in range(8):
        np.testing.assert_allclose(blocks.up, q[i, :, i + 1], atol=1e-10)
        np.testing.assert_allclose(blocks.down[i + 1], q[i + 1, :, i], atol=1e-10)
    assert blocks.levels.tolist() == list(range(9))
    rows = qj.r_recursion(blocks).rows
    np.testing.assert_allclose(rows, oracle.probabilities(BASE, 3), atol=1e-12)


def test_spectral_rows_balance_their_blocks_and_start_with_the_level_probabilities():
    blocks = qj.assemble_blocks(center_of(BASE), qj.Spectral(9))
    x = np.asarray(qj.r_recursion(blocks).rows)
    up, local, down = (np.asarray(m) for m in (blocks.up, blocks.local, blocks.down))
    for i in range(1, 8):
        assert abs(x[i - 1] @ up + x[i] @ local[i] + x[i + 1] @ down[i + 1]).max() < 1e-13
    np.testing.assert_allclose(x[:, 0], oracle.probabilities(BASE, 40).sum(1), atol=1e-9)


def test_the_distribution_of_an_unlimited_room_lists_its_geometric_levels():
    center = qj.CallCenter(arrival_rate=0.7, service_rate=1.0, agents=1)
    found = qj.distribution(center, qj.Spectral(1), max_orbit=0)
    assert found.status == qj.Status.OK
    np.testing.assert_allclose(found.probability[:, 0], 0.3 * 0.7**found.levels, atol=1e-10)


def test_bad_points_hold_nan_and_spoil_no_neighbour():
    bad = [{"arrival_rate": -1}, {"capacity": 2}, {"retrial_prob": 80}, {"service_rate": np.nan}]
    bad += [{"patience": {"family": "deterministic", "mean": -1}}, {"agents": 2.5}]
    bad += [{"retrial_rate": 0}, {"retrial_prob": 1, "arrival_rate": 50}]
    cases = [BASE, *(BASE | change for change in bad), BASE]
    solution = qj.solve(stack(cases), qj.Spectral(24))
    assert solution.status.tolist() == [0, *[qj.Status.INVALID] * 7, qj.Status.UNSTABLE, 0]
    assert all(np.isnan(x[1:-1]).all() for x in solution.measures)
    ends = jax.tree.map(lambda x: np.asarray(x)[[0, -1]], solution.measures._asdict())
    assert error(ends, oracle.measures(BASE), 0.2).max() < 1e-10


def test_too_few_levels_are_reported():
    center = center_of(BASE | {"agents": 100, "capacity": 120, "arrival_rate": 17.0})
    assert qj.solve(center, qj.Spectral(4), levels=20, tolerance=0.01).status == 1


@pytest.mark.parametrize("make", [qj.Spectral, qj.Truncated, qj.Paper])
@pytest.mark.parametrize("size", [-1, 2.5, 10**6, True])
def test_a_bad_size_is_refused(make, size):
    with pytest.raises(qj.InputError, match="whole number"):
        make(size)
