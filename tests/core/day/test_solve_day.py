"""The pure solver of a day. Most tests share one compiled shape: four intervals on 14 levels."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qbdjax as qj
from sweeps.day_accuracy import center_of
from tests import day_oracle
from tests.day_oracle import EXAMPLE

DAY = EXAMPLE | {"interval": np.array([30.0, 15, 120, 30])}
CENTER = center_of(DAY)


def results(solution):
    return {name: np.asarray(x) for name, x in solution.measures._asdict().items()}


@pytest.mark.both_kernels
def test_a_day_with_a_closed_interval_matches_the_plain_solver():
    solution = qj.solve_day(CENTER, DAY["interval"])
    found = results(solution)
    error = day_oracle.error(DAY, found, day_oracle.solve(DAY, 70))
    assert solution.status.tolist() == [qj.Status.OK] * 4
    assert (error <= solution.error_estimate).all()
    assert np.isnan(found.pop("unresolved_fraction")).all()
    assert np.isfinite([x[[0, 1, 3]] for x in found.values()]).all()
    assert np.isnan([found[name][2] for name in ("service_level", "asa", "occupancy")]).all()
    assert found["mean_busy"][2] == 0 < found["mean_orbit"][2]


def test_too_coarse_a_solve_says_so():
    rush = DAY | {"arrival_rate": [0.8, 2.0, 0.0, 0.9], "retrial_rate": 2.0, "retrial_prob": 0.97}
    solution = qj.solve_day(center_of(rush), DAY["interval"], qj.Spectral(4), steps=1)
    error = day_oracle.error(rush, results(solution), day_oracle.solve(rush, 130))
    assert error[1] > 1e-5
    assert (error <= solution.error_estimate).all()
    assert solution.status[1] == qj.Status.INACCURATE


def test_an_invalid_interval_spoils_its_day():
    wrong = dataclasses.replace(CENTER, arrival_rate=np.array([1.0, 1, 1, -1]))
    for solution in (qj.solve_day(wrong, 30.0), qj.solve_day(CENTER, np.array([30.0, 0, 1, 1]))):
        assert solution.status.tolist() == [qj.Status.INVALID] * 4
        assert np.isnan(solution.measures.mean_orbit).all()


@pytest.mark.both_kernels
def test_gradients_under_jit_and_vmap_match_differences_of_the_plain_solver():
    agents = np.array([5.3, 6.6, 0, 3.8])

    def service_level(logs):
        lam, patience, beta, share = jnp.exp(logs)
        center = dataclasses.replace(
            CENTER,
            arrival_rate=lam * CENTER.arrival_rate,
            patience=qj.Exponential(2 * patience),
            feedback_prob=0.2 * beta,
            agents=share * agents,
            capacity=share * agents + 6,
        )
        solution = qj.solve_day(center, DAY["interval"], qj.Spectral(8), steps=2, levels=18)
        return solution.measures.service_level

    def exact(logs):
        lam, patience, beta, share = np.exp(logs)
        moved = {
            "arrival_rate": lam * CENTER.arrival_rate,
            "patience": ("exponential", 2 * patience),
            "feedback_prob": 0.2 * beta,
            "agents": share * agents,
        }
        return day_oracle.solve(DAY | moved, 70)["service_level"][-1]

    points = np.array([[0.0, 0, 0, 0], [-0.2, 0.3, 0.1, -0.1]])
    slopes = jax.jit(jax.vmap(jax.grad(lambda x: service_level(x)[-1])))(points)
    expected = [[(exact(x + h) - exact(x - h)) / 2e-4 for h in 1e-4 * np.eye(4)] for x in points]
    np.testing.assert_allclose(slopes, expected, atol=2e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": qj.Paper(5)}, "use Spectral or Truncated"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"levels": 1.5}, "levels must be a whole number"),
        ({"interval": np.ones(3)}, r"interval \(3,\), arrival_rate \(4,\)"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(qj.InputError, match=message):
        qj.solve_day(CENTER, **{"interval": 30.0} | arguments)


def test_agents_and_capacities_of_unequal_length_are_named():
    with pytest.raises(qj.InputError, match=r"agents \(4,\), capacity \(2,\)"):
        qj.solve_day(dataclasses.replace(CENTER, capacity=np.array([9, 9])), 30.0)
