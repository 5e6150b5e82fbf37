from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qbdjax as qj
from qbdjax.planning.targets import read_targets
from tests.roster_cases import CALLS, MODEL, as_fit, counted, table


def plan_for(calls=CALLS, model=MODEL, **options):
    return qj.staff(table(calls), model, interval="30 min", **{"transient": True} | options)


@pytest.mark.parametrize(
    ("targets", "rule"),
    [
        (["service_level>=80%"], "offered"),
        (["service_level>=80%"], "answered"),
        (["service_level>=90%", "occupancy<=55%"], "count_early_hangups"),
        (["asa<=10s", "p_block<=0.01%"], "offered"),
        (["p_loss<=4%"], "offered"),
    ],
)
def test_each_interval_has_the_fewest_agents_for_the_callers_it_inherits(targets, rule):
    calls = CALLS[1:4]
    plan = plan_for(calls, targets=targets, overrides={"model.service_level_rule": rule})
    assert (plan.status == 0).all() and plan.service_level_rule == rule
    agents = plan.agents.values.astype(int).tolist()

    def meets(roster):
        found = counted(calls[: len(roster)], roster, rule)
        found["asa"] = 60 * found["asa"]
        return all(each.accepts(found[each.measure][-1]) for each in read_targets(targets, "s"))

    for n, number in enumerate(agents):
        assert meets([*agents[:n], number]) and not meets([*agents[:n], number - 1])
    exact = counted(calls, agents, rule)
    assert_allclose(plan.service_level, exact["service_level"], atol=2e-5)
    assert_allclose(plan.asa, 60 * exact["asa"], atol=3e-3)
    assert plan.overall_service_level == pytest.approx(exact["overall_service_level"], abs=2e-5)


def test_a_closed_interval_stays_closed_and_passes_its_callers_on():
    plan = plan_for(shrinkage="50%")
    assert_array_equal(plan.agents > 0, np.array(CALLS) > 0)
    assert_array_equal(plan.scheduled, 2 * plan.agents)
    assert plan.service_level[4].isnull() and plan.limiting_target[4] == ""
    assert_allclose(plan.mean_orbit, counted(CALLS, plan.agents)["mean_orbit"], 2e-5, 2e-5)
    spare = (plan.agents - plan.agents_unrounded).values[plan.agents > 0]
    assert ((spare > 0) & (spare < 1)).all()


def test_a_gap_is_a_closed_interval_and_rows_may_come_in_any_order():
    whole = plan_for()
    shuffled = qj.staff(table().iloc[[5, 2, 1, 3]], MODEL, transient=True)
    assert_array_equal(shuffled.start, whole.start[[1, 2, 3, 5]])
    assert_allclose(shuffled.service_level, whole.service_level[[1, 2, 3, 5]], atol=1e-5)


def test_overlapping_rows_are_refused_by_line():
    forecast = table()
    forecast.loc[3, "start"] -= timedelta(minutes=10)
    with pytest.raises(qj.InputError, match=r"line 5 starts 20 min after .* line 4"):
        qj.staff(forecast, MODEL, transient=True)


def test_callers_who_give_up_are_held_to_the_target_over_the_whole_day_too():
    plan = plan_for(CALLS[1:4], targets="unresolved_fraction<=5%")
    exact = counted(CALLS[1:4], plan.agents)["overall_unresolved_fraction"]
    assert plan.overall_unresolved_fraction == pytest.approx(exact, abs=2e-5)
    assert 0.02 < exact <= 0.05 and (plan.unresolved_fraction <= 0.05).all()


def test_the_day_goes_on_after_an_unreachable_interval():
    plan = plan_for([48, 3, 48], targets=["service_level>=80%", "occupancy>=55%"])
    assert plan.status.values.tolist() == [0, 2, 0]
    assert plan.limiting_target[1] == "occupancy>=55%" and plan.service_level[1].isnull()
    assert "overall_service_level" not in plan.attrs
    assert (plan_for([24], targets="service_level>=1").status == 2).all()


def test_a_long_forecast_gives_the_plan_of_its_days_one_by_one():
    # It is searched in segments side by side, and the nights are long enough to forget a day.
    calls = np.random.default_rng(0).uniform(5, 45, (17, 24)).round()
    days = [
        table(row).assign(start=lambda x, n=n: x.start + timedelta(days=n))
        for n, row in enumerate(calls)
    ]
    whole = qj.staff(pd.concat(days), MODEL, transient=True)
    assert (whole.status == 0).all()
    for n in (0, 9, 16):
        alone, part = (
            qj.staff(days[n], MODEL, transient=True),
            whole.isel(interval=slice(24 * n, 24 * n + 24)),
        )
        assert_array_equal(part.agents, alone.agents)
        assert_allclose(part.service_level, alone.service_level, atol=1e-4)


def test_a_centre_that_forgets_slowly_is_planned_as_one_run():
    # Where nearly everyone calls again, segments start from a wrong state, which must be found.
    model = {"model": {"waiting_room": 0, "retrial_time": "1 h", "retrial_prob": 1}}
    forecast = table(np.tile([4.0, 9.0, 14.0, 6.0], 110))
    plan = qj.staff(forecast, model, transient=True, targets="occupancy<=60%")
    fewer = qj.predict(
        model, forecast.assign(agents=plan.agents - (np.arange(440) == 222)), transient=True
    )
    assert (plan.status == 0).all() and (plan.occupancy <= 0.6).all() and fewer.occupancy[222] > 0.6


def test_a_fit_is_planned_as_it_was_made_and_keeps_its_unseen_agents():
    fit, plain = as_fit(wrap_up_time="30 s", extra_agents=2, transient=True), plan_for()
    fitted = qj.staff(table(handle_time=210), fit)
    assert fitted.transient == 1
    assert_array_equal(fitted.agents, np.maximum(plain.agents - 2, 0))
    assert_allclose(fitted.service_level, plain.service_level, atol=1e-5)


def test_the_available_agents_of_a_fit_may_be_fractional():
    four, five = (counted([24], [agents])["service_level"][0] for agents in (4, 5))
    plan = plan_for([24], as_fit(availability=0.5), targets=f"service_level>={four + 0.01}")
    assert plan.agents.item() == 9
    assert plan.service_level.item() == pytest.approx((four + five) / 2, abs=0.02)
