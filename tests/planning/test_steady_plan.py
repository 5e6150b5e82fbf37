import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from tests.roster_cases import CALLS, MODEL, counted, table


def test_a_steady_plan_says_what_it_delivers_and_warns():
    rows = [5, 1, 3, 2]  # out of order, and with a gap
    with pytest.warns(UserWarning, match=r"misses service_level>=0.8 .* 2026-03-02 10:30, with"):
        plan = qj.staff(table().iloc[rows], MODEL, targets=["service_level>=0.8", "asa<=1min"])
    assert plan.calls.values.tolist() == [CALLS[n] for n in rows]
    agents = np.zeros(len(CALLS))
    agents[rows] = plan.agents
    exact = counted(CALLS, agents)
    for name, unit in {"service_level": 1, "abandoned_fraction": 1, "asa": 60}.items():
        assert_allclose(plan[f"transient_{name}"] / unit, exact[name][rows], atol=5e-5)
    assert (plan.service_level >= 0.8).all() and exact["service_level"][3] < 0.78
    assert len(json.loads(plan.delivery_warnings)) == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_even_day_gets_no_warning_and_settles_to_its_promise():
    last = qj.staff(table([30] * 14), MODEL).isel(interval=-1)
    assert last.transient_service_level == pytest.approx(last.service_level.item(), abs=1e-4)


def test_a_very_large_centre_still_gets_its_steady_plan():
    plan = qj.staff(table([90_000, 100]), {})
    assert (plan.status == 0).all() and plan.transient_service_level.isnull().all()
    assert "predict --transient" in plan.delivery_notes


@pytest.mark.parametrize("options", [{}, {"timezone": "Europe/Berlin"}])
@pytest.mark.parametrize("night", ["2026-03-29", "2026-10-25"])
def test_a_change_of_clocks_is_no_gap_and_no_overlap(night, options):
    starts = pd.date_range(night, periods=10, freq="30min", tz="Europe/Berlin").tz_localize(None)
    forecast = read_forecast(table(np.arange(10), start=starts), **options)
    assert forecast.elapsed.values.tolist() == list(range(0, 18_000, 1800))
