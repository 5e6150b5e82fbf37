"""The simulator under an uncertain demand, and with callers who balk."""

import numpy as np
import pytest

import qbdjax as qj
from tests.demand_oracle import over_all_days
from tests.sweeping.test_demand_cv import SSJ, small


def test_the_runs_add_up_to_the_mixture():
    result = qj.simulate(small(model={"demand_cv": 0.3}, patience={"balk_prob": 0.2}))
    assert result["status"] == 0 and result["demand_cv"] == 0.3
    for name, value in over_all_days(4, 0.3, 5, 6, 0.8, 0.2).items():
        assert result[f"{name}_lower"] < value < result[f"{name}_upper"]
        assert result[name] == pytest.approx(value, rel=0.02, abs=3e-4)
        assert result[f"{name}_chain"] == pytest.approx(value, abs=1e-4)


def test_the_example_of_ssj_is_played_to_its_published_figures():
    result = qj.simulate(SSJ, overrides={"model.demand_cv": 10**-0.5})
    assert 0.844 < result["overall_service_level"] < 0.862
    assert 0.0311 < result["overall_abandoned_fraction"] < 0.0374
    assert 10.06 < result["overall_mean_wait"] < 13.61
    np.testing.assert_allclose(result["service_level"], result["service_level_chain"], atol=0.015)


def test_each_day_of_a_log_has_a_factor_of_its_own():
    model = {"arrival_rate": "400/d", "demand_cv": 0.3}
    log = qj.simulate(small(model=model), log=True, duration="200 d")
    halves = log.set_index("arrival").resample("12h").size().values.reshape(200, 2) / 200
    assert halves.mean() == pytest.approx(1, abs=0.07)
    assert np.cov(halves.T)[0, 1] ** 0.5 == pytest.approx(0.3, abs=0.05)
    assert abs(np.corrcoef(halves[:-1, 1], halves[1:, 0])[0, 1]) < 0.22
    shorter = qj.simulate(small(model=model), log=True, duration="3 d")
    assert shorter.equals(log[: len(shorter)])


def test_waits_that_have_no_bound_are_not_given():
    configuration = {"model": small(model={"waiting_room": None, "demand_cv": 0.2})["model"]}
    result = qj.simulate(configuration, replications=128)
    assert result["status"] == qj.Status.UNSTABLE and np.isnan(result["asa"])
    assert abs(result["service_level"] - result["service_level_chain"]) < 0.02


@pytest.mark.parametrize(
    "law", [{"family": "infinite"}, {"family": "uniform", "low": 1, "high": 2}]
)
def test_a_share_of_those_who_must_wait_hang_up_at_once(law):
    log = qj.simulate(small() | {"patience": law | {"balk_prob": 0.3}}, log=True)
    balked = ((log["outcome"] == "abandoned") & (log["wait"] == 0)).sum()
    assert balked / (balked + (log["wait"] > 0).sum()) == pytest.approx(0.3, abs=0.02)
