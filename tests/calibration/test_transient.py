"""Reports through the day, and what a fit remembers of its kind."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.calldata.reports import read_call_data
from tests import day_oracle, fit_cases

DATA = Path(__file__).parents[1] / "data"
RULE = "ignore_early_hangups"
MODEL = {
    "model": {
        "waiting_room": 6,
        "retrial_time": 20,
        "retrial_prob": 0.7,
        "feedback_prob": 0.2,
        "redial_prob": 0.4,
        "service_level_rule": RULE,
    },
    "patience": {"family": "exponential", "mean": 2},
    "fit": {"transient": True, "wrap_up_time": 1, "availability": 0.5},
}


def fit_of(**tables):
    """A stand-in for a fit with these values."""
    base = {name: MODEL.get(name, {}) | tables.get(name, {}) for name in MODEL | tables}
    return xr.Dataset(attrs={"base_configuration": json.dumps(base), "time_unit": "min"})


def report(times, **columns):
    return pd.DataFrame({"start": pd.to_datetime([f"2024-01-01 {x}" for x in times]), **columns})


def test_a_report_of_means_is_predicted_as_the_plain_solver_has_it():
    exact = day_oracle.solve(day_oracle.EXAMPLE, limit=50, rule=RULE)
    # Newest first, with no row for the closed interval, and no handle time in the first.
    rows = [3, 1, 0]
    data = report(
        ["09:30", "08:30", "08:00"],
        offered=30 * exact["offered_rate"][rows],
        handle_time=[180, 180, np.nan],
        agents=[8, 14, 10],
    )
    found = qj.predict(fit_of(), data, interval="30 min")
    assert found.transient == 1 and found.status.values.tolist() == [0, 0, qj.Status.INVALID]
    np.testing.assert_allclose(found.arrival_rate[:2], [0.9, 1.6], rtol=1e-4)
    for name in ("abandoned_fraction", "blocked_fraction", "service_level", "asa", "mean_orbit"):
        np.testing.assert_allclose(found[name][:2], exact[name][rows[:2]], rtol=1e-4, atol=1e-5)


HOURS = ["08:00", "08:30", "09:00", "09:30", "10:00"]
COUNTS = {"offered": [30.0] * 5, "handle_time": [150, 200, np.nan, 180, 190], "agents": 9.0}


@pytest.mark.parametrize(
    "last", [{"offered": 30.01}, {"handle_time": 900}, {"agents": 3}, {"offered": 0, "agents": 0}]
)
@pytest.mark.parametrize("times", [COUNTS["handle_time"], [180] * 5, [150, 200, 9, np.nan, 180]])
def test_no_row_depends_on_a_later_one(last, times):
    data = report(HOURS, **COUNTS | {"handle_time": np.array(times, float)})
    before = qj.predict(fit_of(), data)
    data.loc[4, list(last)] = list(last.values())
    after = qj.predict(fit_of(), data)
    for name in ("service_level", "asa", "mean_orbit", "first_attempts"):
        np.testing.assert_allclose(after[name][:4], before[name][:4], rtol=2e-5, atol=2e-5)
    assert after.service_level[4] != before.service_level[4]


def test_calls_inherited_from_the_row_before_keep_their_handle_time():
    """With agents to spare, the mean number in a call is that of M/M/∞, which has a formula.

    Too small a share for the row before shows in a fit as wrap-up time that is not there.
    """
    plain = fit_of(model=dict.fromkeys(["retrial_prob", "feedback_prob", "redial_prob"], 0))
    changes = {"fit.wrap_up_time": 0, "fit.availability": 1}

    def busy(before):
        times = [before - 0.2, before - 0.1, before, 240]
        data = report(HOURS[:4], offered=60, handle_time=times, agents=20)
        return 20 * qj.predict(plain, data, overrides=changes).occupancy[3].item()

    def inherited(time):
        return 60 / 1800 * time * time * -np.expm1(-1800 / time) / 1800

    assert busy(260) - busy(220) == pytest.approx(inherited(260) - inherited(220), rel=0.03)


def test_a_prediction_says_which_rows_it_takes_as_counts():
    def notes(offered):
        data = report(HOURS, offered=offered, handle_time=180, agents=9)
        return qj.predict(fit_of(), data).prediction_notes

    assert "are whole numbers" in notes([30] * 5) and "have fractions" in notes([30.5] * 5)
    assert "2 of the 5 rows" in notes([30, 30, 30.5, 30, 29.5])
    assert "get a busy signal" in notes([90] * 5) and "busy signal" not in notes([3] * 5)


def test_a_row_that_lacks_a_figure_takes_the_last_one_and_loads_the_next():
    lacking = report(HOURS, offered=30.5, handle_time=[150, 200, np.nan, 180, 190], agents=9)
    found, filled = (qj.predict(fit_of(), x) for x in (lacking, lacking.ffill()))
    assert found.status[2] == qj.Status.INVALID
    np.testing.assert_allclose(found.asa[3:], filled.asa[3:], rtol=1e-5)


@pytest.mark.parametrize(
    ("starts", "options"),
    [
        (["23:00", "23:30", "00:00", "00:30"], {}),
        (
            [f"2024-03-31 {x}" for x in ("01:00", "01:30", "03:00", "03:30")],
            {"timezone": "Europe/Paris"},
        ),
    ],
)
def test_the_queue_lasts_through_midnight_and_the_spring_clock_change(starts, options):
    columns = {"offered": [30.5, 60.5, 10.5, 10.5], "handle_time": 180, "agents": 9}
    plain = qj.predict(fit_of(), report(HOURS[:4], **columns))
    found = qj.predict(fit_of(), pd.DataFrame({"start": starts, **columns}), **options)
    assert plain.service_level[2] < plain.service_level[3] - 0.01
    np.testing.assert_allclose(found.service_level, plain.service_level, rtol=1e-5)


def test_the_solvers_settings_hold_in_a_prediction():
    data = report(HOURS, offered=30.5, handle_time=180, agents=9)
    usual = qj.predict(fit_of(), data)
    loose = qj.predict(fit_of(), data, overrides={"solver.tolerance": 1e-2})
    assert loose.tolerance == 1e-2 and (loose.error_estimate > usual.error_estimate).all()
    short = {"solver.method": "truncated", "solver.orbit_limit": 3}
    assert (qj.predict(fit_of(), data, overrides=short).status[1:] == qj.Status.INACCURATE).all()
    with pytest.raises(qj.InputError, match="paper's method"):
        qj.predict(fit_of(), data, overrides=short | {"solver.method": "paper"})


@pytest.mark.parametrize(
    ("rule", "share"),
    [("offered", 2 / 6), ("answered", 2 / 3), (RULE, 2 / 5), ("count_early_hangups", 3 / 6)],
)
def test_a_logs_service_level_follows_the_rule(rule, share):
    log = pd.DataFrame(
        {
            "arrival": pd.date_range("2024-01-01 08:00", periods=6, freq="min"),
            "outcome": ["answered"] * 3 + ["abandoned"] * 3,
            "wait": [0, 10, 30, 5, 25, 40],
            "handle_time": [100, 120, 140, 0, 0, 0],
        }
    )
    assert read_call_data(log, rule=rule).intervals.service_level.item() == pytest.approx(share)


def test_a_fit_of_the_first_release_predicts_as_it_did():
    then = xr.load_dataset(DATA / "prediction_format_1.nc")
    data = then[["offered", "handle_time", "agents"]].to_dataframe()
    now = qj.predict(DATA / "fit_format_1.nc", data.assign(handle_time=60 * data.handle_time))
    assert now.transient == 0
    for name in ("predicted_abandoned", "asa", "service_level", "first_attempts"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-6)


def test_what_a_fit_cannot_do_is_refused():
    data = fit_cases.noisy_report()
    with pytest.raises(qj.InputError, match="a transient fit has none"):
        qj.fit(data, overrides={"fit.carry_over": 0.2}, transient=True)
    with pytest.raises(qj.InputError, match="no device 'abacus'"):
        qj.fit(data, device="abacus")
