"""Derivatives, against differences of the plain solve."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.core.measures import MEASURES
from qbdjax.engine.steady.points import solve_points
from tests import oracle
from tests.centers import center_of, stack

BASE = oracle.EXAMPLE | {"redial_prob": 0.3}
EDGES = [
    BASE,
    BASE | {"feedback_prob": 0.0, "redial_prob": 0.0, "retrial_prob": 0.0},
    BASE | {"capacity": 3, "arrival_rate": 0.3},
    BASE | {"retrial_prob": 1.0, "answer_within": 0.0},
]
FIELDS = ["arrival_rate", "service_rate", "retrial_rate", "answer_within"]
FIELDS += ["retrial_prob", "feedback_prob", "redial_prob"]


def slope_in(tree, name):
    inner = name.removeprefix("patience_")
    return np.asarray(getattr(tree if inner == name else tree.patience, inner))


def assert_slopes(found, case, name, tolerance=1e-6, **options):
    expected = np.array(list(oracle.slopes(case, name, **options).values()))
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-9, err_msg=name)


def measures_of(method):
    return lambda center: jnp.stack(qj.solve(center, method, levels=9).measures)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
@pytest.mark.both_kernels
def test_every_measure_in_every_parameter_at_the_edges_too(mode):
    jacobian = jax.jit(mode(measures_of(qj.Spectral(16))))
    for case in EDGES:
        found = jacobian(jax.tree.map(float, center_of(case)))
        for name in [*FIELDS, "patience_mean"]:
            assert_slopes(slope_in(found, name), case, name, limit=30)


@pytest.mark.parametrize("method", [qj.Paper(3), qj.Paper(3, "forward"), qj.Truncated(3)], ids=str)
def test_reverse_mode_through_a_counted_orbit(method):
    found = jax.jit(jax.jacrev(measures_of(method)))(jax.tree.map(float, center_of(BASE)))
    for name in FIELDS:
        assert_slopes(slope_in(found, name), BASE, name, limit=3, paper=type(method) is qj.Paper)


@pytest.mark.parametrize(
    "patience",
    [
        {"family": "exponential", "mean": 2.0},
        {"family": "gamma", "mean": 2.0, "shape": 1.0},
        {"family": "weibull", "mean": 2.0, "shape": 0.7},
        {"family": "lognormal", "mean": 2.0, "sigma": 1.1},
        {"family": "uniform", "low": 0.2, "high": 3.0},
    ],
    ids=lambda law: law["family"],
)
@pytest.mark.both_kernels
def test_patience_parameters_on_the_fast_path(patience):
    case = BASE | {"patience": patience}
    names = [f"patience_{name}" for name in patience if name != "family"]
    found = solve_points(center_of(case), qj.Truncated(3), gradients=names)
    for name in names:
        assert_slopes([found[f"d_{m}_d_{name}"] for m in MEASURES], case, name, limit=3)


def test_stored_gradients_are_within_a_hundred_tolerances():
    found = solve_points(stack(EDGES), gradients=["feedback_prob"])
    assert not found["status"].any()
    for n, case in enumerate(EDGES):
        slopes = [found[f"d_{m}_d_feedback_prob"][n] for m in MEASURES]
        assert_slopes(slopes, case, "feedback_prob", 1e-4, limit=30)


def test_gradients_with_no_arrivals_are_their_limits():
    found = solve_points(center_of(BASE | {"arrival_rate": 0.0}), gradients=["arrival_rate"])
    assert all(np.isfinite(x) for x in found.values())
    assert found["d_mean_busy_d_arrival_rate"] == pytest.approx(1 / (0.2 * 0.85), rel=1e-6)


@pytest.mark.manual
@pytest.mark.both_kernels
def test_the_hessian_in_a_rate_and_the_shape_of_a_gamma_law():
    def case_at(x):
        patience = {"family": "gamma", "mean": 2.0, "shape": x[1]}
        return BASE | {"arrival_rate": x[0], "capacity": 5, "patience": patience}

    def loss(x):
        return qj.solve(center_of(case_at(x)), qj.Truncated(3)).measures.p_loss

    def plain(x):
        return oracle.measures(case_at(x), 3)["p_loss"]

    x, steps = np.array([0.54, 1.5]), 5e-4 * np.eye(2)
    expected = [
        [plain(x + a + b) - plain(x + a - b) - plain(x - a + b) + plain(x - a - b) for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(jax.jit(jax.hessian(loss))(x), np.array(expected) / 1e-6, 2e-5)
