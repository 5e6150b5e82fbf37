"""A gamma factor on demand, against plain dense sums and a published example."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import qbdjax as qj
from tests import day_oracle, oracle
from tests.demand_oracle import gamma_sum, over_all_days
from tests.sweep_cases import laid_over, worked

SMALL = {
    "model": {"arrival_rate": 4, "service_time": 1, "agents": 5, "waiting_room": 6},
    "patience": {"family": "exponential", "mean": 0.8},
}
SMALL["model"]["answer_within"] = 0.1
# The call-centre example of the SSJ library (L'Ecuyer and others, Université de Montréal).
SSJ = {
    "time_unit": "s",
    "model": {"service_level_rule": "count_early_hangups", "demand_cv": [0.05, 10**-0.5]},
    "patience": {"family": "exponential", "mean": 1000, "balk_prob": "10%"},
    "day": {
        "interval": "1 h",
        "service_time": 100,
        "agents": [4, 6, 8, 8, 8, 7, 8, 8, 6, 6, 4, 4, 4],
        "arrival_rate": [
            f"{calls}/h" for calls in (100, 150, 150, 180, 200, 150, 150, 150, 120, 100, 80, 70, 60)
        ],
    },
}


def small(**tables):
    return laid_over(SMALL, tables)


def assert_within(found, expected, tolerance=1e-4):
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, tolerance, tolerance, err_msg=name)


@pytest.mark.parametrize(("agents", "room"), [(5, 6), (1000, 100)])
def test_the_mixture_is_the_dense_sum(agents, room):
    model = {"agents": agents, "waiting_room": room, "arrival_rate": 0.93 * agents}
    result = qj.sweep(small(model=model | {"demand_cv": [0.01, "10%", 0.5]}))
    assert not result["status"].any() and result.attrs["tolerance"] == 1e-4
    for cv in (0.01, 0.1, 0.5):
        expected = over_all_days(0.93 * agents, cv, agents, room, 0.8)
        assert_within(result.sel(demand_cv=cv), expected)


def test_a_tolerance_that_is_given_holds_for_the_mixture():
    result = qj.sweep(small(model={"demand_cv": 0.3}, solver={"tolerance": 1e-8}))
    assert result["status"] == 0 and result["error_estimate"] <= 1e-8 == result.attrs["tolerance"]
    assert_within(result, over_all_days(4, 0.3, 5, 6, 0.8), 1e-8)


def test_repeats_are_mixed_as_flows():
    case = oracle.EXAMPLE | {"redial_prob": 0.3}
    factors, weights = gamma_sum(0.1, 17)
    days = [oracle.measures(case | {"arrival_rate": 0.54 * x}, 30) for x in factors]
    day = {name: np.array([each[name] for each in days]) for name in days[0]}
    offered = weights * day["offered_rate"]
    flows = {"mean_orbit": weights, "p_loss": weights * factors, "service_level": offered}
    flows["blocked_fraction"] = weights * day["attempt_rate"]
    flows["asa"] = offered * (1 - day["abandoned_fraction"])
    result = qj.sweep(worked(model={"demand_cv": 0.1, "redial_prob": 0.3}))
    assert_within(result, {name: np.average(day[name], weights=x) for name, x in flows.items()})


def test_at_zero_every_number_is_that_of_an_exact_forecast():
    plain = qj.sweep(SMALL)
    zero = qj.sweep(small(model={"demand_cv": 0}))
    assert zero.equals(plain) and zero.attrs["tolerance"] == 1e-6 and "demand_cv" not in zero.coords
    on_an_axis = qj.sweep(small(model={"demand_cv": [0, 0.2]})).sel(demand_cv=0, drop=True)
    assert on_an_axis.equals(plain)


def test_gradients_are_those_of_the_dense_sum():
    keys = {"demand_cv": "cv", "arrival_rate": "load", "patience_balk_prob": "balk_prob"}
    result = qj.sweep(small(model={"demand_cv": [0, 0.2]}, output={"gradients": list(keys)}))
    assert not result["status"].any() and not result["d_asa_d_demand_cv"][0]
    at = {"load": 4, "cv": 0.2, "agents": 5, "room": 6, "patience": 0.8, "balk_prob": 0}
    for key, own in keys.items():
        above, below = (over_all_days(**at | {own: at[own] + step}) for step in (1e-4, -1e-4))
        slopes = {f"d_{name}_d_{key}": (above[name] - below[name]) / 2e-4 for name in above}
        assert_within(result.sel(demand_cv=0.2), slopes)


def test_days_with_no_steady_state_count_with_their_limits():
    """Erlang C: on an overloaded day every call waits, and none is in time."""
    law = stats.gamma(1 / 0.2**2, scale=0.2**2)

    def in_time(factor):
        load = 4 * factor
        queued = stats.poisson.pmf(5, load) * 5 / (5 - load)
        waited = queued / (queued + special.gammaincc(5, load))
        return factor * law.pdf(factor) * (1 - waited * np.exp(-0.1 * (5 - load)))

    model = SMALL["model"] | {"waiting_room": "unlimited", "demand_cv": 0.2}
    result = qj.sweep({"model": model})
    assert result["status"] == qj.Status.UNSTABLE and np.isnan(result["asa"])
    assert_within(result, {"service_level": integrate.quad(in_time, 0, 1.25)[0]})
    shares = qj.sweep({"model": model, "output": {"measures": ["service_level"]}})
    assert shares["status"] == qj.Status.OK
    assert_within(shares, {"service_level": result["service_level"]})


def test_evaluate_takes_it_like_a_field_and_records_it():
    law = qj.Exponential(0.8)
    center = qj.CallCenter(
        arrival_rate=4, service_rate=1, agents=5, capacity=11, answer_within=0.1, patience=law
    )
    result = qj.evaluate(center, demand_cv=[0.3, 2.5])
    assert result["status"].values.tolist() == [qj.Status.OK, qj.Status.INVALID]
    assert_within(result.sel(demand_cv=0.3), over_all_days(4, 0.3, 5, 6, 0.8))
    single = qj.evaluate(center, demand_cv=0.3)
    assert qj.sweep(single)["asa"] == single["asa"] and single.attrs["tolerance"] == 1e-4
    with pytest.raises(qj.InputError, match="demand_cv must be from 0 to 2"):
        qj.evaluate(center, demand_cv=-0.1)


def test_a_percentage_without_its_sign_is_refused():
    with pytest.raises(qj.InputError, match=r'For 10 percent, write 0\.1 or "10%"'):
        qj.sweep(small(model={"demand_cv": 10}))


def test_each_day_carries_its_own_state():
    day = day_oracle.EXAMPLE | {"arrival_rate": [0.5, 1.0], "agents": [3, 4], "interval": 10.0}
    factors, weights = gamma_sum(0.15, 17)
    days = [
        day_oracle.solve(day | {"arrival_rate": x * np.array(day["arrival_rate"])}, 25)
        for x in factors
    ]
    model = {key: day[key] for key in day if key.endswith(("_prob", "l_rate", "e_rate", "within"))}
    configuration = {
        "day": {key: day[key] for key in ("interval", "arrival_rate", "agents")},
        "model": model | {"waiting_room": day["room"], "demand_cv": 0.15, "arrival_rate": None},
        "patience": {"family": "exponential", "mean": 2.0},
    }
    result = qj.sweep(configuration)
    assert not result["status"].any() and not result["overall_status"]
    for start in ("", "overall_"):
        offered, level, orbit = (
            np.array([each[start + name] for each in days])
            for name in ("offered_rate", "service_level", "mean_orbit")
        )
        mixed = weights @ (offered * level) / (weights @ offered)
        assert_within(
            result, {f"{start}service_level": mixed, f"{start}mean_orbit": weights @ orbit}
        )


def test_the_published_example_of_ssj():
    result = qj.sweep(SSJ)
    assert not result["overall_status"].any()
    level, abandoned, wait = (
        result[f"overall_{name}"].values
        for name in ("service_level", "abandoned_fraction", "mean_wait")
    )
    assert (level[0].round(3), abandoned[0].round(3)) == (0.925, 0.02) and 4.68 < wait[0] < 4.746
    assert 0.844 < level[1] < 0.862 and 0.0311 < abandoned[1] < 0.0374 and 10.06 < wait[1] < 13.61
    # The same days, each solved alone and mixed by hand.
    np.testing.assert_allclose(level, [0.9251, 0.8552], atol=1e-4)
    np.testing.assert_allclose(abandoned, [0.0198, 0.0364], atol=1e-4)
    np.testing.assert_allclose(wait, [4.689, 12.46], rtol=1e-3)


def test_sensitivity_ranks_it_and_finds_its_elasticity():
    model = {"demand_cv": {"start": 0.1, "stop": 0.3}}
    tables = {"output": {"measures": ["service_level"]}, "sensitivity": {"samples": 16}}
    result = qj.sensitivity(small(model=model, **tables)).squeeze()
    above, below = (over_all_days(4, 0.2 * x, 5, 6, 0.8)["service_level"] for x in (1.001, 0.999))
    assert_within(result, {"elasticity": np.log(above / below) / 0.002})
    assert result["total_order"] > 0.7 and result.attrs["tolerance"] == 1e-4
