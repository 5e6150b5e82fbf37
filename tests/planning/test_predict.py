import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calldata.kinds import Kind, kind_of
from tests.cf_check import assert_cf
from tests.roster_cases import CALLS, MODEL, counted, table
from tests.sweep_cases import DATA, run

AGENTS = [0, 5, 7, 4, 2, 0]  # open with no calls, and closed with some
ERLANG_C = {}
TOML = """
[model]
waiting_room = 6
retrial_time = "20 min"
retrial_prob = 0.7
feedback_prob = 0.2
redial_prob = 0.4
[patience]
family = "exponential"
mean = "2 min"
"""


@pytest.mark.parametrize("rule", ["offered", "ignore_early_hangups"])
def test_a_roster_through_the_day(rule):
    overrides = {"model.service_level_rule": rule}
    found = qj.predict(MODEL, table(agents=AGENTS)[::-1], transient=True, overrides=overrides)
    exact = counted(CALLS, AGENTS, rule)
    assert (found.status == 0).all()
    for name in ("service_level", "abandoned_fraction", "asa", "mean_orbit"):
        assert_allclose(found[name][1:5], exact[name][1:5], 5e-5, 5e-5)
        assert found.attrs[f"overall_{name}"] == pytest.approx(exact[f"overall_{name}"], abs=1e-4)
    assert_allclose(found.predicted_offered, 30 * exact["offered_rate"], 1e-4, 1e-4)
    assert found.service_level[5] < 1e-9 and found.asa.units == "min"


def test_a_steady_roster_is_erlang_c_or_says_why_not():
    found = qj.predict(
        ERLANG_C,
        table([100, 100, 100, 100, 0], agents=[14, 13.5, 10, 0, 3]).assign(handle_time=180),
    )
    assert found.service_level[0] == pytest.approx(0.888350019179, abs=1e-11)
    assert 0.7956 < found.service_level[1] < 0.888
    assert found.occupancy[1] == pytest.approx(10 / 13.5)
    assert found.status.values.tolist() == [0, 0, 2, 3, 0]
    assert found.service_level[2:4].isnull().all()


def test_a_plan_is_a_roster_in_each_of_its_forms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(TOML)
    table().assign(start=lambda rows: rows.start.dt.strftime("%H:%M")).to_csv("f.csv", index=False)
    done = run("staff", "f.csv", "--model", "model.toml", "--transient", "-o", "plan.nc")
    assert done.output.partition("\n")[2] in run("show", "plan.nc").output
    run("export", "plan.nc", "-o", "plan.csv")
    plan = xr.load_dataset("plan.nc")
    for data in (plan, "plan.nc", "plan.csv"):
        found = qj.predict("model.toml", data, transient=True)
        assert_allclose(found.service_level, plan.service_level, atol=1e-9)

    done = run("predict", "model.toml", "plan.csv", "--transient", "--device", "cpu", "-o", "p.nc")
    assert f"service level {plan.overall_service_level:.1%}" in done.output
    assert done.output.partition("\nWrote")[0] in run("show", "p.nc").output
    for name in ("plan", "p"):
        assert_cf(f"{name}.nc")
        assert run("plot", f"{name}.nc", "-o", f"{name}.png").exit_code == 0
    run("export", "p.nc", "-o", "p.csv")
    assert Path("p.csv").read_text().startswith("start,calls,handle_time,agents,service_level,")


def test_a_plan_of_several_days_with_no_starts_keeps_every_row():
    plan = qj.staff({"calls": [0] * 5, "handle_time": [180] * 5}, ERLANG_C, interval="12 h")
    assert qj.predict(ERLANG_C, plan).sizes["interval"] == 5


def test_a_plan_of_format_1_is_a_roster():
    found = qj.predict(ERLANG_C, DATA / "plan_format_1.nc")
    assert found.service_level[0] == pytest.approx(0.888350019179, abs=1e-11)


@pytest.mark.parametrize(
    ("volume", "more", "options", "kind"),
    [
        ("calls", {}, {}, Kind.CALLS),
        ("Volume", {}, {}, Kind.OTHER),
        ("calls", {"service_level": 0.8}, {}, Kind.OTHER),
        ("Forecast calls", {}, {}, Kind.ROSTER),
        ("first_attempts", {"service_level": 0.8}, {}, Kind.ROSTER),
        ("calls", {"service_level": 0.8, "erlang_c_agents": 3}, {}, Kind.ROSTER),
        ("Calls Offered", {}, {"columns": {"calls": "Calls Offered"}}, Kind.ROSTER),
        ("Calls Offered", {}, {}, Kind.REPORT),
        ("calls", {"abandoned": 1}, {}, Kind.REPORT),
        ("calls", {}, {"columns": {"offered": "calls"}}, Kind.REPORT),
    ],
)
def test_a_roster_is_told_from_a_report(volume, more, options, kind):
    assert kind_of(table(agents=AGENTS, **more).rename(columns={"calls": volume}), options) is kind


def test_a_table_that_could_be_either_says_how_it_was_read():
    stored = {"base_configuration": json.dumps({"fit": {"extra_agents": 1}}), "time_unit": "s"}
    fit = xr.Dataset(attrs={"result_kind": "fit", "format_version": 1, **stored})
    found = qj.predict(fit, table([0, 0], agents=3))
    assert "read as a roster" in found.prediction_notes
    found = qj.predict(fit, table([0, 0], agents=3).rename(columns={"calls": "Volume"}))
    assert "read as a report" in found.prediction_notes and "offered" in found


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        (table(agents=[0, 5, -1, 4, 2, 1]), MODEL, "line 4.* not a number of agents"),
        (table(agents=[0, 5, np.nan, 4, 2, 1]), MODEL, "line 4.* not a number of agents"),
        (table(), MODEL, "needs a column of agents"),
        (table(agents=AGENTS), {"model": {"capacity": 6}}, "10:00: 7 agents .* capacity of 6"),
        (table(agents=AGENTS, abandoned=0), MODEL, "needs a fit"),
        (table(agents=AGENTS), {"model": {"capacity": [8, 9]}}, "needs a single centre"),
        (DATA / "sweep_format_1.nc", MODEL, "a plan"),
    ],
)
def test_bad_input(data, model, message):
    with pytest.raises(qj.InputError, match=message):
        qj.predict(model, data, transient=True)
