import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.core.measures import MEASURES

# Rows here are separate cases, so what they deliver as one day is of no interest.
pytestmark = pytest.mark.filterwarnings("ignore:Through the day")

ERLANG_C = {}
ERLANG_A = {"model": {"capacity": 14}, "patience": {"family": "exponential", "mean": "2 min"}}


def forecast(calls, handle_time=180):
    starts = pd.date_range("2026-03-02 09:00", periods=len(calls), freq="30min")
    return pd.DataFrame({"start": starts, "calls": calls, "handle_time": handle_time})


def plan_for(calls, model=ERLANG_C, handle_time=180, **options):
    return qj.staff(forecast(calls, handle_time), model, interval="30 min", **options)


def textbook_service_level(load, agents, within):
    """Erlang C by the recursion of Erlang B. ``within`` is in handle times."""
    if agents <= load:
        return 0.0
    blocked = 1.0
    for n in range(1, agents + 1):
        blocked = load * blocked / (n + load * blocked)
    waits = blocked / (1 - load / agents * (1 - blocked))
    return 1 - waits * math.exp(-(agents - load) * within)


def test_the_textbook_case():
    row = plan_for([100], shrinkage="30%").isel(interval=0)
    assert (row.agents, row.scheduled, row.erlang_c_agents, row.status) == (14, 20, 14, 0)
    assert row.service_level == pytest.approx(0.888350019179, abs=1e-11)
    share = (0.8 - 0.795594788418) / (0.888350019179 - 0.795594788418)
    assert row.agents_unrounded == pytest.approx(13 + share)
    assert row.scheduled_unrounded == pytest.approx((13 + share) / 0.7)


def test_the_textbook_case_with_a_cap_on_occupancy():
    targets = ["service_level>=80%", "occupancy<=70%"]
    row = plan_for([100], shrinkage=0.3, targets=targets).isel(interval=0)
    assert (row.agents, row.scheduled, row.limiting_target) == (15, 22, "occupancy<=70%")


@pytest.mark.parametrize("model", [ERLANG_C, ERLANG_A])
def test_no_calls_need_no_agents(model):
    plan = plan_for([0, 0], model, handle_time=[np.nan, 180], shrinkage=0.3)
    for name in ("agents", "scheduled", "agents_unrounded", "erlang_c_agents", "status"):
        assert plan[name].values.tolist() == [0, 0]
    assert (plan.service_level == 1).all() and (plan.occupancy == 0).all()


def test_erlang_c_from_a_fraction_of_a_call_to_thousands_of_agents():
    calls = [0.01, 3, 159, 1000, 49_999.5]
    plan = plan_for(calls)
    for load, agents in zip(np.array(calls) / 10, plan.agents.values.astype(int), strict=True):
        assert textbook_service_level(load, agents, 1 / 9) >= 0.8
        assert textbook_service_level(load, agents - 1, 1 / 9) < 0.8


@pytest.mark.parametrize(
    ("target", "shrinkage", "agents", "scheduled"),
    [
        ("occupancy<=0.5", 0, 20, 20),
        ("occupancy<0.5", 0.3, 21, 30),  # 21/0.7 is 30.000000000000004
        ("abandoned_fraction<=0", 0, 11, 11),  # ten erlangs on ten agents never settle
        ("ASA ≤ 0.5 min", 0, 13, 13),
        ("Service level > 88.8%", 0, 14, 14),
    ],
)
def test_ties_and_spellings(target, shrinkage, agents, scheduled):
    plan = plan_for([100], targets=target, shrinkage=shrinkage)
    assert (plan.agents.item(), plan.scheduled.item()) == (agents, scheduled)


@pytest.mark.parametrize("target", ["service_level>=1", "asa<=0", "occupancy<=0", "occupancy>=99%"])
def test_what_no_number_of_agents_gives_is_unreachable(target):
    plan = plan_for([100], targets=target)
    assert plan.status.flag_meanings.split()[plan.status.item()] == "unreachable"
    assert plan.agents.isnull() and plan.scheduled.isnull() and plan.service_level.isnull()


def test_an_unreachable_row_names_its_target_and_spares_the_others():
    # With all 14 lines staffed, Erlang B blocks 5.7% of 10 erlangs, and hang-ups cannot halve that.
    targets = ["service_level>=0.8", "p_loss<=2.5%"]
    plan = plan_for([30, 100, 40], ERLANG_A, targets=targets)
    assert plan.status.values.tolist() == [0, 2, 0]
    assert plan.limiting_target[1] == "p_loss<=2.5%"
    assert plan.erlang_c_agents[1] == 14
    alone = plan_for([30, 40], ERLANG_A, targets=targets)
    np.testing.assert_array_equal(plan.agents[[0, 2]], alone.agents)


def test_the_measures_are_in_seconds_and_the_configured_demand_is_ignored():
    own = {"model.arrival_rate": ["1/h", "2/h"], "model.service_rate": 9, "model.agents": 2}
    plan = plan_for([60], ERLANG_A, overrides={"time_unit": "h", **own}).isel(interval=0)
    center = qj.CallCenter(
        arrival_rate=60 / 1800,
        service_rate=1 / 180,
        agents=plan.agents.item(),
        capacity=14,
        patience=qj.Exponential(120.0),
        answer_within=20.0,
    )
    expected = qj.evaluate(center)
    for name in MEASURES:
        assert plan[name].item() == pytest.approx(expected[name].item(), rel=1e-6), name
    assert (plan.asa.units, plan.attempt_rate.units) == ("s", "s-1")


def as_fit(**nuisances):
    """What a fit keeps of its model, in a dataset as `qj.fit` gives."""
    stored = json.dumps({**ERLANG_A, "fit": nuisances})
    return xr.Dataset(
        attrs={"result_kind": "fit", "format_version": 1, "base_configuration": stored}
    )


def test_a_fit_adds_its_wrap_up_time_and_its_unseen_agents():
    threshold = {"model.answer_within": "5 s"}
    fit = as_fit(wrap_up_time="30 s", extra_agents=2)
    fitted = plan_for([40, 60], fit, handle_time=150, overrides=threshold)
    plain = plan_for([40, 60], ERLANG_A, overrides=threshold)
    np.testing.assert_array_equal(fitted.agents, plain.agents - 2)
    np.testing.assert_allclose(fitted.service_level, plain.service_level, rtol=1e-6)
    assert (fitted.model_kind, fitted.answer_within_seconds) == ("fit", 5)


def test_a_fit_may_need_more_agents_than_there_are_lines(tmp_path):
    as_fit(availability=0.5).to_netcdf(tmp_path / "fit.nc")
    (tmp_path / "mine.toml").write_text('base = "fit.nc"')
    for model in ("fit.nc", "mine.toml"):
        # Nobody waits only once all 14 lines are staffed.
        assert plan_for([60], tmp_path / model, targets="service_level>=1").agents == 28


def test_the_closed_form_of_erlang_c_has_the_measures_of_the_solver():
    roomy = {"model": {"capacity": 15}}  # at 0.1 erlangs, it is full once in 1e15
    names = list(MEASURES)
    xr.testing.assert_allclose(plan_for([1])[names], plan_for([1], roomy)[names], 1e-6, 1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": "service_level"}, "in quotes"),
        ({"targets": "service_level=0.8"}, "<= or >="),
        ({"targets": "servce_level>=0.8"}, "Did you mean 'service_level'"),
        ({"targets": "abandonment<=3%"}, "Did you mean 'abandoned_fraction'"),
        ({"targets": "service_level>=80"}, '"80%"'),
        ({"targets": "asa<=20"}, 'Write "asa<=20s"'),
        ({"targets": "asa<=-1s"}, "asa<=-1s"),
        ({"targets": []}, "at least one target"),
        ({"shrinkage": 30}, '"30%"'),
        ({"shrinkage": "100%"}, "nobody on the phones"),
        ({"overrides": {"model.waiting_room": [5, 9]}}, "--set model.waiting_room=VALUE"),
        (
            {"handle_time": 1.8e7, "units": {"handle_time": "s"}, "totals": {"handle_time": False}},
            "interval 1: .* limit of 100,000 agents",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(qj.InputError, match=message):
        plan_for([100], **options)


def test_callers_who_all_hang_up_in_time_need_not_spoil_the_service_level():
    hasty = {"capacity": 14, "service_level_rule": "count_early_hangups"}
    model = {"model": hasty, "patience": {"family": "deterministic", "mean": "10 s"}}
    assert plan_for([30], model, targets="service_level>=1", transient=True).agents == 1
