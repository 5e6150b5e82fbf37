"""Scenarios from past days, against histories whose errors are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reports import read_history
from qbdjax.model.history import SCENARIOS, history_for
from tests.roster_cases import history, table


def scenarios(past, forecast=None, confidence=None):
    forecast = table([400] * 6) if forecast is None else forecast
    return history_for(read_forecast(forecast), read_history(past), confidence)


def test_the_errors_are_those_that_made_the_history():
    found = scenarios(history(400, bias=1.05, daily=0.1, within=0.06))
    assert found.days == 400 and found.factors.shape == (SCENARIOS, 6) and not found.notes
    assert_allclose(
        [found.bias, found.daily_error, found.interval_error], [0.05, 0.105, 0.055], atol=0.01
    )
    assert_allclose(found.factors.mean(0), 1.05, atol=0.02)
    assert_allclose(found.factors.std(0), 1.05 * np.hypot(0.1, 0.06), rtol=0.12)
    assert np.corrcoef(found.factors.T)[0, 1:].min() > 0.5  # a heavy day is heavy throughout


@pytest.mark.parametrize("calls", [10, 400])
def test_poisson_noise_is_no_error_at_any_size_of_centre(calls):
    past = history(400, calls=calls, daily=0, within=0)
    found = scenarios(past)
    assert found.factors.std() < 0.3 * (past.offered / past.forecast).std()
    assert ("times the calls of the history" in " ".join(found.notes)) == (calls == 10)


def test_a_short_history_follows_the_formula():
    past = history(12, calls=1e6)
    a, f = (past[name].values.reshape(12, 6) for name in ("offered", "forecast"))
    assert_allclose(scenarios(past).factors, a / f, atol=1e-3)


def test_shorter_intervals_add_up_and_longer_ones_are_shared():
    past = history(12, calls=1e6)
    hours = table([800] * 3).assign(start=table().start[::2].values)
    expected = past.offered.values.reshape(12, 3, 2).sum(2) / 2e6
    assert_allclose(scenarios(past, hours).factors, expected, atol=1e-3)

    quarters = table([200] * 4).assign(
        start=pd.date_range("2026-03-02 09:00", periods=4, freq="15min")
    )
    found = scenarios(past, quarters)
    assert_allclose(found.factors, scenarios(past).factors[:, [0, 0, 1, 1]])
    assert "not counted" in found.notes[0]


def test_gaps_zero_forecasts_and_closed_days_are_named_and_left_out():
    past = history(14, calls=1e6, within=0)
    daily = past.offered.values.reshape(14, 6).mean(1) / 1e6
    past.loc[6:11, "offered"], past.loc[12:17, "forecast"], past.loc[20, "forecast"] = 0, 0, 0
    found = scenarios(past.drop([27, 28]), table([400] * 8))
    assert_allclose(found.factors, np.tile(np.delete(daily, [1, 2]), (8, 1)).T, atol=3e-3)
    said = " ".join(found.notes)
    assert "as closed: 2025-01-07." in said and "no calls forecast: 2025-01-08." in said
    assert "1 intervals with calls but none forecast" in said and "time of day of 2 of" in said


def test_with_no_forecast_a_day_is_held_against_six_same_weekdays():
    past = history(56, calls=1e6).drop(columns="forecast")
    calls = past.offered.values.reshape(8, 7, 6)
    expected = np.vstack([calls[week] / calls[week - 6 : week].mean(0) for week in (6, 7)])
    found = scenarios(past)
    assert_allclose(found.factors, expected, atol=1e-3)
    assert "last six same weekdays" in found.notes[0]


@pytest.mark.parametrize(
    ("past", "options", "message"),
    [
        (history(9), {}, "at least 10 open days .* has 9"),
        (history(45).drop(columns="forecast"), {}, "has 3. With no column forecast"),
        (history(12).assign(forecast=20), {}, "times their forecast"),
        (history(12).assign(offered=0), {}, "has 0"),
        (history(12), {"confidence": 0.95}, "at least 20 days"),
        (history(1).assign(start=lambda x: x.start.dt.strftime("%H:%M")), {}, "needs the date"),
        (
            history(12),
            {"forecast": table([9] * 3).assign(start=["09:00", "09:20", "09:40"])},
            "whole number of the other",
        ),
    ],
)
def test_a_history_that_cannot_serve_is_refused(past, options, message):
    with pytest.raises(qj.InputError, match=message):
        scenarios(past, **options)
