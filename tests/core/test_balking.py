"""Callers who hang up at once if they must wait."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.engine.day.days import solve_days
from qbdjax.engine.steady.points import solve_points
from tests import oracle
from tests.centers import center_of, error

LAWS = [
    qj.Infinite(),
    qj.Deterministic(1.3),
    qj.Exponential(2.0),
    qj.Gamma(2.0, 3.0),
    qj.Weibull(2.0, 0.7),
    qj.Lognormal(2.0, 0.8),
    qj.Uniform(0.5, 3.0),
    qj.Hyperexponential([0.5, 4.0], [0.3, 0.7]),
    qj.Table([1.0, 3.0], [0.6, 0.1]),
]
CASE = oracle.EXAMPLE | {
    "redial_prob": 0.3,
    "patience": {"family": "exponential", "mean": 2.0, "balk_prob": 0.25},
}


def erlang_with_balking(load, agents, balk_prob, threshold):
    """The birth-death chain in which those who balk never join, with a handle time of 1."""
    below = np.cumprod([1, *(load / np.arange(1, agents + 1))])
    ratio = load * (1 - balk_prob) / agents
    waited = 1 / (1 + below[:-1].sum() * (1 - ratio) / below[-1])
    stay, drain = waited * (1 - balk_prob), agents * (1 - ratio)
    return {
        "waited_fraction": waited,
        "abandoned_fraction": waited * balk_prob,
        "service_level": 1 - waited + stay * (1 - np.exp(-drain * threshold)),
        "mean_wait": stay / drain,
    }


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_every_family_is_scaled_once(law):
    balking, t = dataclasses.replace(law, balk_prob=0.25), jnp.array([0.0, 0.7, 2.5])
    found, plain = jax.jit(lambda: [(x.sf(t), x.cdf(t), x.integral(t)) for x in (balking, law)])()
    np.testing.assert_allclose(found, [0.75 * plain[0], 1 - 0.75 * plain[0], 0.75 * plain[2]])
    assert balking.never_hangs_up() == pytest.approx(0.75 * law.never_hangs_up())
    assert len(jax.tree.leaves(balking)) == len(jax.tree.leaves(law)) + 1
    assert "balk_prob" not in repr(law) and repr(balking).endswith("balk_prob=0.25)")


def test_measures_and_slopes_match_the_plain_solve():
    found = solve_points(center_of(CASE), gradients=["patience_balk_prob"])
    assert found["status"] == qj.Status.OK
    assert error(found, oracle.measures(CASE), CASE["service_rate"]) < 1e-6
    for name, slope in oracle.slopes(CASE, "patience_balk_prob").items():
        assert found[f"d_{name}_d_patience_balk_prob"] == pytest.approx(slope, rel=1e-5, abs=1e-8)


def test_a_law_of_ones_own_can_balk():
    own = qj.CustomPatience(lambda t, mean: jnp.exp(-t / mean), {"mean": 2.0}, balk_prob=0.25)
    # A caller who finds nobody else on hold would wait an exponential time, here at the rate 3.
    answered = 0.75 * 3 / (3 + 1 / 2.0)
    assert qj.abandonment_rates(own, 3.0, 5)[1] == pytest.approx(3 * (1 / answered - 1), rel=1e-9)


@pytest.mark.manual
def test_balking_alone_steadies_an_overloaded_centre():
    load, balk_prob = np.array([8.0, 8.0, 12.0, 13.0]), np.array([0.0, 0.2, 0.2, 0.2])
    law = qj.Infinite(balk_prob=balk_prob)
    center = qj.CallCenter(arrival_rate=load, service_rate=1.0, agents=10, patience=law)
    found = solve_points(center, gradients=["patience_balk_prob"])
    assert found["status"].tolist() == [0, 0, 0, qj.Status.UNSTABLE]
    for n in range(3):
        exact, above, below = (
            erlang_with_balking(load[n], 10, balk_prob[n] + step, 1 / 3)
            for step in (0, 1e-6, -1e-6)
        )
        for name, value in exact.items():
            assert found[name][n] == pytest.approx(value, rel=1e-6, abs=1e-10)
            slope = (above[name] - below[name]) / 2e-6
            assert found[f"d_{name}_d_patience_balk_prob"][n] == pytest.approx(slope, rel=1e-5)


def test_a_day_settles_and_only_those_who_balk_leave_a_closed_centre():
    law = qj.Infinite(balk_prob=0.2)
    center = qj.CallCenter(arrival_rate=3.0, service_rate=1.0, agents=[0, 5, 5], patience=law)
    found = solve_days(center, [2.0, 100.0, 10.0])
    assert not found["status"].any()
    assert found["abandoned_fraction"][0] == pytest.approx(0.2, abs=1e-6)
    for name, value in erlang_with_balking(3.0, 5, 0.2, 1 / 3).items():
        assert found[name][-1] == pytest.approx(value, abs=1e-5)
