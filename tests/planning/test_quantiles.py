"""Quantiles of the wait in plans and rosters. Each is the threshold that gives its share."""

import numpy as np
import pytest

import qbdjax as qj
from qbdjax.results.netcdf import write_result
from tests.cf_check import assert_cf
from tests.roster_cases import MODEL, history, table
from tests.sweep_cases import run

pytestmark = pytest.mark.filterwarnings("ignore:Through the day", "ignore:Callers are")
ASKED = {"output.wait_quantiles": [0.9]}
PAST = history(12, calls=1e8, daily=0.2)


@pytest.mark.parametrize("transient", [False, True])
def test_of_a_roster_under_a_history(transient):
    roster = table([24.0, 48, 9]).assign(agents=[4, 6.5, 2])
    options = {"transient": transient, "history": PAST}
    result = qj.predict(MODEL, roster, overrides=ASKED, **options).sel(quantile=0.9)
    assert not result["wait_quantile_status"].any()

    def within(wait):
        rule = {"model.service_level_rule": "answered", "model.answer_within": float(wait)}
        return qj.predict(MODEL, roster, overrides=rule, **options)

    assert within(result["wait_quantile"][1])["service_level"][1] == pytest.approx(0.9, abs=1e-4)
    overall = within(result["overall_wait_quantile"]).attrs["overall_service_level"]
    assert overall == pytest.approx(0.9, abs=1e-4)


def test_of_a_plan_by_erlang_c_in_seconds(tmp_path):
    plan = qj.staff(table([24.0, 0, 48]), {"output": {"wait_quantiles": 0.99}})
    drain = (plan["agents"] / plan["handle_time"] - plan["calls"] / 1800).values[::2]
    expected = np.log(plan["waited_fraction"].values[::2] / 0.01) / drain
    np.testing.assert_allclose(plan["wait_quantile"][:, 0], np.insert(expected, 1, 0), rtol=1e-5)
    write_result(plan, path := tmp_path / "plan.nc")
    assert_cf(path)
    assert "The wait of answered calls: 99% within" in run("show", path).output
    assert qj.export(path, tmp_path / "plan.csv") == 3
    assert "wait_quantile_0.99" in (tmp_path / "plan.csv").read_text()


def test_callers_who_only_balk_are_not_taken_for_erlang_c():
    model = {"patience": {"family": "infinite", "balk_prob": 0.2}}
    result = qj.predict(model, table([24.0, 48]).assign(agents=8))
    np.testing.assert_allclose(result["abandoned_fraction"], 0.2 * result["waited_fraction"], 1e-5)
