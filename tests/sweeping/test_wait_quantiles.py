"""Quantiles of the wait of answered calls, against the chain of one tagged caller."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import linalg, optimize

import qbdjax as qj
from tests import day_oracle, oracle
from tests.centers import center_of
from tests.cf_check import assert_cf
from tests.demand_oracle import over_all_days
from tests.sweep_cases import run, worked
from tests.sweeping.test_demand_cv import small

QUANTILES = [0.3, 0.9, 0.99]
ASKED = {"wait_quantiles": QUANTILES}


def tagged_quantiles(arrivals, agents, service_rate, patience):
    """``arrivals`` is the flow of calls that find each level, of those with a line.

    The caller's state is their place in the queue, and 0 is an answer. Those ahead are served or
    hang up, and the caller may hang up too, which leaves the chain.
    """
    start = np.r_[arrivals[:agents].sum(), arrivals[agents:]]
    moves_up = agents * service_rate + np.arange(len(start) - 1) / patience
    q = np.diag(moves_up, -1) - np.diag(np.r_[0, moves_up + 1 / patience])

    def gap(time, quantile):
        return start @ (linalg.expm(q * time) - quantile * linalg.expm(q * 1e4))[:, 0]

    return [optimize.brentq(gap, 0, 1e3, (x,)) if gap(0, x) < 0 else 0 for x in QUANTILES]


def test_they_are_those_of_the_tagged_callers_chain():
    case = oracle.EXAMPLE | {"redial_prob": 0.3, "patience": {"family": "exponential", "mean": 2}}
    pi = oracle.probabilities(case, 40)
    arrivals = pi @ (case["arrival_rate"] + case["retrial_rate"] * np.arange(41))
    expected = tagged_quantiles(arrivals[:-1], 3, 0.2, 2)
    result = qj.evaluate(center_of(case), wait_quantiles=QUANTILES)
    assert expected[0] == 0 and result["status"] == 0
    np.testing.assert_allclose(result["wait_quantile"], expected, rtol=1e-6)
    assert qj.sweep(result)["wait_quantile"].equals(result["wait_quantile"])


def test_through_the_day_they_are_of_the_calls_that_arrive_in_each_interval():
    day = day_oracle.EXAMPLE | {"arrival_rate": [0.5, 1.0], "agents": 3, "interval": 10.0}
    state, arrivals = np.eye(10 * 26)[0], []
    for now in day_oracle.intervals(day):
        state, mean = day_oracle.uniformise(day_oracle.generator(now, 10, 25), state, 10.0)
        rates = now["arrival_rate"] + now["retrial_rate"] * np.arange(26)
        arrivals.append(mean.reshape(10, 26)[:-1] @ rates)
    model = {key: day[key] for key in day if key.endswith(("_prob", "l_rate", "e_rate"))}
    result = qj.sweep(
        {
            "day": {key: day[key] for key in ("interval", "arrival_rate", "agents")},
            "model": model | {"waiting_room": day["room"], "arrival_rate": None},
            "patience": {"family": "exponential", "mean": 2.0},
            "output": ASKED,
        }
    )
    expected = [tagged_quantiles(x, 3, 0.25, 2) for x in (*arrivals, sum(arrivals))]
    assert result["wait_quantile"].dims == ("interval", "quantile") and not result["status"].any()
    np.testing.assert_allclose(result["wait_quantile"], expected[:2], rtol=1e-4)
    np.testing.assert_allclose(result["overall_wait_quantile"], expected[2], rtol=1e-4)


def test_under_an_uncertain_demand_they_are_of_all_days():
    result = qj.sweep(small(model={"demand_cv": 0.3}, output={"wait_quantiles": [0.9, 0.99]}))
    for quantile, wait in result["wait_quantile"].to_series().items():
        days = over_all_days(4, 0.3, 5, 6, 0.8, within=wait)
        share = days["service_level"] / (1 - days["abandoned_fraction"])
        assert 1 - share == pytest.approx(1 - quantile, rel=1e-3)


def test_erlang_c_and_centres_with_no_wait_or_no_steady_state():
    model = {"arrival_rate": [0, 0.8, 1.2], "service_time": 1, "agents": 1}
    result = qj.sweep({"model": model, "output": ASKED})
    assert result["status"].values.tolist() == [0, 0, qj.Status.UNSTABLE]
    one_agent = np.log(0.8 / (1 - np.array(QUANTILES))) / 0.2
    np.testing.assert_allclose(result["wait_quantile"], [[0] * 3, one_agent, [np.nan] * 3], 1e-5)


def test_a_file_is_shown_exported_and_drawn(tmp_path):
    laws = [{"family": "deterministic", "mean": 1}, {"family": "exponential", "mean": 1}]
    output = {"wait_quantiles": ["99%", 0.9], "measures": ["asa"], "chunk_size": 1}
    qj.sweep(worked(patience=laws, output=output), tmp_path / "in.nc").close()
    written = run("sweep", tmp_path / "in.nc", "-o", path := tmp_path / "out.nc").output
    assert "wait_quantile_0.99" in written
    assert written.partition("\n")[2] in run("show", path).output
    assert_cf(path)
    assert qj.export(path, tmp_path / "out.csv") == 2
    table = pd.read_csv(tmp_path / "out.csv")[["wait_quantile_0.9", "wait_quantile_0.99"]]
    with xr.open_dataset(path) as result:
        np.testing.assert_allclose(table, result["wait_quantile"])
        assert result["wait_quantile"][0].max() < 1  # nobody is answered after the deadline
    assert len(qj.plot(path, measures="wait_quantile").axes) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [(90, 'write 0.9 or "90%"'), ([0.5, 1], "at most 0.9999"), ([0], "above 0"), (["p90"], "p90")],
)
def test_what_is_no_quantile(given, message):
    with pytest.raises(qj.InputError, match=f"output.wait_quantiles: .*{message}"):
        qj.sweep(small(output={"wait_quantiles": given}))
