"""The worked example of Zhu, Zhu, Zhang and Haug."""

import numpy as np
import pytest

import qbdjax as qj
from tests.centers import center_of
from tests.oracle import EXAMPLE, probabilities

pytestmark = pytest.mark.both_kernels
PUBLISHED = {
    "mean_in_system": 2.38757286440690,
    "mean_busy": 2.16343283759263,
    "mean_orbit": 0.19485737706694,
    "p_block": 1.017734284311805e-4,
    "p_abandon": 0.29155425430134,
    "p_loss": 0.29157460898702,
}
PRINTED = {
    0: [0.04560653828708, 0.01204231115849, 0.00146863657661],
    3: [0.24876151520090, 0.04177242352595, 0.00311475585855],
    8: [0.00008330156668, 0.00001637355955, 0.00000190013823],
}


@pytest.mark.parametrize("recursion", ["stable", "forward"])
def test_the_six_published_measures(recursion):
    solution = qj.solve(center_of(EXAMPLE), qj.Paper(5, recursion))
    assert solution.status == qj.Status.OK
    for name, value in PUBLISHED.items():
        assert getattr(solution.measures, name) == pytest.approx(value, rel=1e-10, abs=0)


def test_the_printed_probabilities():
    found = qj.distribution(center_of(EXAMPLE), qj.Paper(orbit_limit=5))
    pi = np.asarray(found.probability)
    assert found.status == qj.Status.OK
    for level, values in PRINTED.items():
        np.testing.assert_allclose(pi[level, :3], values, rtol=1e-10, atol=1e-14)
    assert pi[8, 5] == pytest.approx(0.00000000144567, abs=1e-14)
    np.testing.assert_allclose(pi[8, 6:8], [1.39296e-10, 1.32586e-11], rtol=1e-5)
    assert pi.sum() == pytest.approx(1, abs=1e-14)


def test_the_forward_recursion_says_when_it_has_lost_digits():
    case = EXAMPLE | {"arrival_rate": 3.6, "agents": 20, "capacity": 30}
    center, method = center_of(case), qj.Paper(20, "forward")
    assert qj.solve(center, method).status == qj.Status.INACCURATE
    found = qj.r_recursion(qj.assemble_blocks(center, method))
    lost = abs(found.rows - probabilities(case, 20, paper=True)[:, :21]).sum()
    assert lost > 1e-6
    assert float(found.rounding_error) == pytest.approx(float(lost), rel=0.01)
