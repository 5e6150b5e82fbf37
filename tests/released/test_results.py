"""The files that 0.2.0 wrote of a changing day open whole, and serve as they did."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from tests.released import record
from tests.sweep_cases import run

RELEASE = Path(__file__).with_name("0.2.0")
# What that release printed of each file, and a column of its table.
FILES = {
    "sweep": (["4 days: 4 ok"], "service_level"),
    "plan": (["85.5%", "4.8%", "90.7"], "agents"),
    "roster": (["76.1%", "8.7%", "70.8"], "abandoned_fraction"),
    "fit": (["176 s", "0.956", "4,883"], "fitted_abandoned"),
    "prediction": (["12 intervals", "84.9%"], "predicted_abandoned"),
    "sensitivity": (["0.7992", "0.684"], "elasticity"),
    "simulation": (["2,329 calls", "0.7668", "0.7657"], "service_level"),
}
MEASURES = ["service_level", "abandoned_fraction", "asa", "occupancy", "mean_orbit"]


def stored(name):
    return xr.load_dataset(RELEASE / f"{name}.nc")


def assert_same_measures(now, before, names=MEASURES):
    for name in names:
        np.testing.assert_allclose(now[name], before[name], rtol=2e-5, atol=2e-9, err_msg=name)


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_shown_drawn_and_exported(name, tmp_path):
    path, (figures, column) = RELEASE / f"{name}.nc", FILES[name]
    shown = run("show", path)
    assert shown.exit_code == 0 and "computed by qbdjax 0.2.0" in shown.output
    assert [figure for figure in figures if figure not in shown.output] == []
    assert run("plot", path, "-o", tmp_path / "out.svg").exit_code == 0
    assert run("export", path, "-o", tmp_path / "out.csv").exit_code == 0
    exported = pd.read_csv(tmp_path / "out.csv")[column]
    np.testing.assert_allclose(np.sort(exported), np.sort(stored(name)[column], None), rtol=1e-12)


def test_a_sweep_of_days_computes_again_from_its_file():
    before, now = stored("sweep"), qj.sweep(RELEASE / "sweep.nc")
    assert set(before.variables) <= set(now.variables)
    assert_same_measures(now, before, [*MEASURES, *(f"overall_{x}" for x in MEASURES)])


def test_a_plan_as_a_roster_delivers_what_it_promised():
    plan, now = stored("plan"), qj.predict(record.CALLERS, RELEASE / "plan.nc", transient=True)
    assert_same_measures(now, plan, ["agents", "service_level", "abandoned_fraction", "occupancy"])


@pytest.mark.parametrize("name", ["plan", "roster"])
def test_the_same_call_gives_every_variable_and_attribute_again(name):
    if name == "plan":
        now = qj.staff(record.ROSTER.drop(columns="agents"), record.CALLERS, transient=True)
    else:
        now = qj.predict(record.CALLERS, record.ROSTER, transient=True)
    before = stored(name)
    assert set(before.variables) <= set(now.variables) and set(before.attrs) <= set(now.attrs)
    assert_same_measures(now, before, ["agents", *MEASURES])


def test_a_fit_plans_and_predicts_through_the_day_with_its_own_values():
    path, fit = RELEASE / "fit.nc", stored("fit")
    value = fit["value"].to_series()
    plan = qj.staff(record.ROSTER.drop(columns="agents"), path)
    assert plan.attrs["transient"] and (plan["service_level"][1:] >= 0.8).all()

    # The same centre, with the fit's values worked in by hand. They are in minutes.
    callers = record.CALLERS | {"patience": {"family": "exponential", "mean": value.patience_mean}}
    roster = record.ROSTER.assign(
        agents=plan["agents"].values * value.availability,
        handle_time=record.ROSTER.handle_time + 60 * value.wrap_up_time,
    )
    by_hand, names = qj.predict(callers, roster, transient=True), MEASURES[:2]
    assert_same_measures(plan, by_hand, names)
    assert_same_measures(qj.predict(path, plan), by_hand, names)


def test_a_fit_predicts_a_report_much_as_it_did():
    before = stored("prediction")
    report = pd.DataFrame({name: before[name] for name in ("start", "offered", "agents")})
    now = qj.predict(RELEASE / "fit.nc", report.assign(handle_time=60 * before["handle_time"]))
    assert {x for x in before.variables if "observed_" not in x} <= set(now.variables)
    # A correction may move it, but by less than the Poisson noise of these 10 hang-ups.
    assert abs(now.predicted_abandoned.sum() - before.predicted_abandoned.sum()) < 1
