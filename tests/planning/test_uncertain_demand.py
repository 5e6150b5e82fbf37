"""Plans and rosters under a history or a gamma factor, against single days mixed by hand."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import qbdjax as qj
from tests.cf_check import assert_cf
from tests.once import once
from tests.roster_cases import MODEL, history, table
from tests.sweep_cases import run

pytestmark = pytest.mark.filterwarnings("ignore:Through the day", "ignore:Callers are")
CALLS = np.array([24.0, 48, 9])
PAST = history(12, calls=1e8, daily=0.2)  # so many calls that they have no noise
FACTORS = (PAST.offered / PAST.forecast).values.reshape(12, 6)[:, :3]
CV = 0.2
GAMMA = stats.gamma(CV**-2, scale=CV**2)
both_ways = pytest.mark.parametrize("transient", [False, True])


def single_days(agents, factors, transient):
    """The offered calls and the service level of each day and interval, from an exact sweep."""
    found = []
    for rates in CALLS * factors / 30 if transient else ():
        day = {"interval": 30, "arrival_rate": rates, "service_time": 4, "agents": agents}
        found.append(qj.sweep(MODEL | {"day": day}))
    if transient:
        return [np.array([x[name] for x in found]) for name in ("offered_rate", "service_level")]
    rates, agents = np.broadcast_arrays(CALLS * factors / 30, agents)
    points = {
        "arrival_rate": rates.ravel(),
        "agents": agents.ravel(),
        "service_time": 4 + 0 * rates.ravel(),
    }
    swept = qj.sweep(MODEL | {"design": {"table": points}})
    return [swept[name].values.reshape(rates.shape) for name in ("offered_rate", "service_level")]


def one_fewer(agents):
    return [agents - (np.arange(3) == n) for n in range(3)]


@once
def plan_with_history(transient, confidence=None):
    return qj.staff(table(CALLS), MODEL, history=PAST, transient=transient, confidence=confidence)


@both_ways
def test_the_targets_hold_over_all_the_calls_of_all_past_days(transient):
    plan = plan_with_history(transient)
    agents = plan.agents.values
    offered, level = single_days(agents, FACTORS, transient)
    assert (plan.status == 0).all() and (plan.service_level >= 0.8).all()
    assert_allclose(plan.service_level, np.average(level, 0, offered), atol=2e-4)
    assert plan.overall_service_level == pytest.approx(np.average(level, weights=offered), abs=2e-4)
    for percent in (10, 90):
        expected = np.percentile(level, percent, 0, method="hazen")
        assert_allclose(plan[f"service_level_p{percent}"], expected, atol=2e-4)
    assert plan.days_meeting_targets == np.mean(np.average(level, 1, offered) >= 0.8)
    for n, fewer in enumerate(one_fewer(agents)):
        offered, level = single_days(fewer, FACTORS, transient)
        assert np.average(level, 0, offered)[n] < 0.8


@both_ways
def test_the_plan_that_ignores_the_errors_stands_beside_it(transient):
    plan, exact = plan_with_history(transient), qj.staff(table(CALLS), MODEL, transient=transient)
    assert_array_equal(plan.exact_plan_agents, exact.agents)
    promised = np.average(exact.service_level, weights=exact.offered_rate)
    offered, level = single_days(exact.agents.values, FACTORS, transient)
    assert plan.exact_plan_service_level_if_exact == pytest.approx(promised, abs=2e-5)
    assert plan.exact_plan_service_level == pytest.approx(
        np.average(level, weights=offered), abs=2e-4
    )


@both_ways
def test_with_a_confidence_each_interval_meets_them_on_that_share_of_past_days(transient):
    plan = plan_with_history(transient, "75%")
    offered, level = single_days(plan.agents.values, FACTORS, transient)
    assert ((level >= 0.8).sum(0) >= 9).all()
    assert_allclose(plan.service_level, np.average(level, 0, offered), atol=2e-4)
    for n, fewer in enumerate(one_fewer(plan.agents.values)):
        assert (single_days(fewer, FACTORS, transient)[1][:, n] >= 0.8).sum() < 9


@both_ways
def test_a_gamma_factor(transient):
    plan = qj.staff(table(CALLS), MODEL, transient=transient, overrides={"model.demand_cv": CV})
    factors = np.linspace(0.2, 2.4, 23)[:, None]
    density = GAMMA.pdf(factors)
    offered, level = single_days(plan.agents.values, factors, transient)
    assert (plan.status == 0).all() and (plan.service_level >= 0.8).all()
    assert_allclose(plan.service_level, np.average(level, 0, offered * density), atol=2e-4)
    turn = np.interp(-0.8, -np.average(level, 1, offered), factors[:, 0])
    assert plan.days_meeting_targets == pytest.approx(GAMMA.cdf(turn), abs=0.01)
    heavy = single_days(plan.agents.values, GAMMA.ppf([[0.9]]), transient)[1][0]
    assert_allclose(plan.service_level_p10, heavy, atol=2e-4)
    for n, fewer in enumerate(one_fewer(plan.agents.values)):
        found = qj.predict(
            MODEL,
            table(CALLS, agents=fewer),
            transient=transient,
            overrides={"model.demand_cv": CV},
        )
        assert found.service_level[n] < 0.8


@both_ways
def test_a_confidence_under_a_gamma_factor_is_the_plan_for_that_quantile(transient):
    uncertain = {"overrides": {"model.demand_cv": CV}, "confidence": 0.9}
    plan = qj.staff(table(CALLS), MODEL, transient=transient, **uncertain)
    heavy = qj.staff(table(CALLS * GAMMA.ppf(0.9)), MODEL, transient=transient)
    assert_array_equal(plan.agents, heavy.agents)
    assert plan.days_meeting_targets >= 0.9 and (plan.service_level > heavy.service_level).all()


def test_days_with_no_steady_state_count_as_missed_and_leave_the_waits_empty():
    plan = qj.staff(table([750, 750]), {"model": {"demand_cv": 0.1}}).isel(interval=0)
    factors = np.linspace(0.5, 1.7, 2401)
    load, agents = 100 * factors, int(plan.agents)
    waits = stats.poisson.pmf(agents, load) * agents / np.maximum(agents - load, 1e-9)
    waits /= waits + stats.poisson.cdf(agents - 1, load)
    level = np.where(load < agents, 1 - waits * np.exp((load - agents) / 12), 0)
    expected = np.average(level, weights=factors * stats.gamma.pdf(factors, 100, scale=0.01))
    assert plan.service_level == pytest.approx(expected, abs=2e-4) and 0.8 < expected < 0.83
    assert plan.status == 3 and plan.asa.isnull()


@both_ways
def test_offered_calls_give_the_first_attempts_that_bring_them(transient):
    plan = qj.staff(table(CALLS), MODEL, transient=transient, offered=True)
    again = qj.predict(MODEL, plan, transient=transient)
    assert (plan.status == 0).all() and (plan.calls < CALLS).all()
    assert_allclose(again.predicted_offered, CALLS, 1e-4)
    assert_allclose(again.service_level, plan.service_level, atol=1e-4)
    for n, fewer in enumerate(one_fewer(plan.agents.values)):
        found = qj.predict(MODEL, table(CALLS, agents=fewer), transient=transient, offered=True)
        assert_allclose(found.predicted_offered, CALLS, 1e-4)
        assert found.service_level[n] < 0.8 <= plan.service_level[n]


def test_repeats_alone_may_exceed_a_small_forecast_of_offered_calls():
    plan = qj.staff(table([48, 0.5]), MODEL, transient=True, offered=True, history=PAST)
    assert plan.calls[1] == 0 and plan.offered_rate[1] > 0.5 / 1800
    assert (plan.service_level >= 0.8).all() and (plan.status == 0).all()


def test_a_header_that_says_offered_warns_of_the_double_count():
    model = {"model": {"feedback_prob": 0.2, "retrial_time": 5}}
    forecast = table(CALLS).rename(columns={"calls": "Calls Offered"})
    with pytest.warns(UserWarning, match=r"Calls Offered.* adds 25\.0% more calls.* --offered"):
        qj.staff(forecast, model)
    assert_allclose(qj.staff(forecast, model, offered=True).calls, 0.8 * CALLS, 1e-5)
    assert json.loads(qj.staff(forecast, {}).demand_warnings) == []


def test_the_command_says_what_the_errors_cost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(CALLS).to_csv("f.csv", index=False)
    PAST.to_csv("past.csv", index=False)
    qj.sweep(
        MODEL,
        "model.nc",
        overrides={"model.arrival_rate": 1, "model.service_time": 4, "model.agents": 5},
    )
    staff = "staff", "f.csv", "--model", "model.nc", "--transient"
    assert "taken as exact. To allow for its errors, add --history." in run(*staff).output
    said, plan = run(*staff, "--history", "past.csv", "-o", "p.nc").output, plan_with_history(True)
    assert "12 days of past.csv" in said and "on 8 days of 10" in said
    assert f"cost {float((plan.agents - plan.exact_plan_agents).sum()) / 2:.1f} agent hours" in said
    assert said.partition("\n")[2] in run("show", "p.nc").output
    assert_cf("p.nc")
    assert "8 days of 10" in [x.get_text() for x in qj.plot("p.nc").legends[0].texts]

    run("export", "p.nc", "-o", "p.csv")
    again = qj.predict(MODEL, "p.csv", transient=True, history="past.csv")
    assert_allclose(again.service_level, plan.service_level, atol=1e-6)
    assert again.days_meeting_targets == plan.days_meeting_targets


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": "90%"}, "taken as exact. Add --history"),
        ({"confidence": 90, "history": PAST}, 'write 0.9 or "90%"'),
        ({"confidence": 1, "history": PAST}, "below 100%"),
        ({"history": "absent.csv"}, "The history: .*absent.csv"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qj.InputError, match=message):
        qj.staff(table(CALLS), MODEL, **options)


def test_a_volume_that_the_lines_cannot_carry_is_refused():
    with pytest.raises(qj.InputError, match=r"09:30: .* 2 agents and their lines cannot"):
        qj.predict(MODEL, table([10, 400], agents=2), transient=True, offered=True)
