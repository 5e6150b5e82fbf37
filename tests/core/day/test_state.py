"""The hand-over of agents and the orbit's weight, against distributions that are written out."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import qbdjax as qj
from qbdjax.core.day.orbit import Orbit, Weight
from qbdjax.core.day.state import change_agents, empty_state
from tests import day_oracle


def after_leaving(x, before, after, low=0.0, **options):
    orbit = Orbit(x.shape[1], counted=True)
    state = empty_state(orbit, len(x), 1)._replace(
        rows=jnp.asarray(x)[..., None], agents=jnp.array([before]), low=jnp.array([low])
    )
    center = qj.CallCenter(
        arrival_rate=0, service_rate=1, agents=jnp.array([after]), feedback_prob=jnp.array([0.3])
    )
    return change_agents(state, center, orbit, **options)


X = np.random.default_rng(0).dirichlet(np.ones(12 * 6)).reshape(12, 6)


def test_leaving_agents_are_hypergeometric():
    found = after_leaving(X, 9.0, 4.0).rows[..., 0]
    np.testing.assert_allclose(found, day_oracle.hand_over(X, 9, 4, 0.3), atol=1e-15)


@pytest.mark.parametrize(("before", "after"), [(9.0, 6.75), (6.25, 5.5), (2.5, 0.0), (3.75, 4.25)])
def test_fractions_of_agents_come_and_go(before, after):
    found = after_leaving(X, before, after).rows[..., 0]
    expected = day_oracle.hand_over_fractions(X, before, after, 0.3)
    np.testing.assert_allclose(found, expected, atol=1e-15)


def test_the_window_slides_down_with_the_calls():
    state = after_leaving(X, 100.0, 60.0, low=100.0)
    assert state.low == 60
    np.testing.assert_allclose(state.rows.sum(1)[:, 0], X.sum(1), atol=1e-15)


def test_too_low_a_bound_on_leaving_agents_is_an_infinite_error():
    assert after_leaving(X, 9.0, 4.0, most_leaving=4).truncation.levels == np.inf


def test_a_new_weight_keeps_the_distribution():
    orbit, old, new = Orbit(30), (4.0, 0.3), (5.0, 0.5)
    weights = [Weight(*jnp.array(pair)[:, None]) for pair in (old, new)]
    rows = orbit.reweighted(empty_state(orbit, 1, 1).rows, *weights)
    u, counts = -0.4, np.arange(200)
    series = np.polynomial.polynomial.polyval(u / (1 - new[1] * u), np.asarray(rows[0, :, 0]))
    exact = stats.nbinom.pmf(counts, old[0] / old[1], 1 / (1 + old[1])) @ (1 + u) ** counts
    assert series * (1 - new[1] * u) ** (-new[0] / new[1]) == pytest.approx(exact, rel=1e-12)
    assert orbit.spread(rows, weights[1]) == pytest.approx(old[1], rel=1e-3)
