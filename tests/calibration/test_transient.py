"""Reports through the day, and what a fit remembers of its kind."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.calibration.prediction import predict
from qbdjax.calibration.transient.timeline import timeline_of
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
    fit = xr.Dataset(attrs={"base_configuration": json.dumps(MODEL), "time_unit": "min"})
    found = predict(fit, data, interval="30 min")
    assert found.transient == 1 and found.status.values.tolist() == [0, 0, qj.Status.INVALID]
    np.testing.assert_allclose(found.arrival_rate[:2], [0.9, 1.6], rtol=1e-4)
    for name in ("abandoned_fraction", "blocked_fraction", "service_level", "asa", "mean_orbit"):
        np.testing.assert_allclose(found[name][:2], exact[name][rows[:2]], rtol=1e-4, atol=1e-5)


def test_dropped_rows_carry_load_and_gaps_are_closed():
    data = report(
        ["08:00", "08:30", "09:00", "11:00"],
        offered=[10, 20, 30, 40],
        handle_time=[100, np.nan, 200, 150],
        agents=[2, 3, 4, 5.5],
    )
    intervals, _, left_out = read_call_data(data)
    timeline = timeline_of(intervals, left_out, with_blocked=True)
    assert timeline.place.tolist() == [0, 2, 4, 1] and timeline.has_luck == (True, True)
    assert timeline.stretches.length.tolist() == [1800, 1800, 1800, 5400, 1800]
    assert timeline.stretches.offered.tolist() == [10, 20, 30, 0, 40]
    assert timeline.stretches.agents.tolist() == [2, 3, 4, 0, 5.5]
    assert timeline.stretches.handle_time[1] == 150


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
    now = predict(DATA / "fit_format_1.nc", data.assign(handle_time=60 * data.handle_time))
    assert now.transient == 0
    for name in ("predicted_abandoned", "asa", "service_level", "first_attempts"):
        np.testing.assert_allclose(now[name], then[name], rtol=1e-6)


def test_what_a_fit_cannot_do_is_refused():
    data = fit_cases.noisy_report()
    with pytest.raises(qj.InputError, match="a transient fit has none"):
        qj.fit(data, overrides={"fit.carry_over": 0.2}, transient=True)
    with pytest.raises(qj.InputError, match="no device 'abacus'"):
        qj.fit(data, device="abacus")
