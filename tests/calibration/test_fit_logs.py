"""Fits to simulated call logs: a small version of sweeps/coverage.py."""

import numpy as np
import pandas as pd
import pytest

import qbdjax as qj
from qbdjax.calibration.log.lines import counted_lines
from qbdjax.calibration.terms import NUISANCES, Role
from qbdjax.cli.fit import print_summary
from qbdjax.model.centre import read_centre
from sweeps import coverage
from sweeps.report import CONFIGS
from tests.once import once

DURATION = "5 d"


@once
def fits():
    return list(coverage.fits(range(3), DURATION))


@pytest.mark.manual
def test_the_true_parameters_are_recovered_and_covered():
    table = coverage.tally(fits())
    assert table.covered.sum() >= coverage.LEAST_COVERAGE * len(fits()) * len(coverage.TRUTH)
    logged = [name for name in coverage.TRUTH if name not in NUISANCES]
    table = table.sel(parameter=logged)
    np.testing.assert_allclose(table["mean"], table.truth, rtol=0.06)
    assert (table.error < 0.1 * table.truth).all()
    for fit in fits():
        assert fit.estimate.sel(parameter="waiting_room") == 4
        assert (fit.parameter_status.sel(parameter=logged) == Role.FROM_LOG).all()


def test_a_transient_fit_finds_the_centre_and_remembers_its_kind(tmp_path):
    mean = coverage.tally(fits())["mean"].to_series()
    assert 60 * mean.wrap_up_time < 12 and abs(mean.availability - 1) < 0.05
    for fit in fits():
        assert fit.transient == 1 and "carry_over" not in fit.parameter
        assert (fit.status == 0).all() and "--transient" not in fit.fit_notes
    # Busy signals come in bursts, so five days alone vary by more than this.
    fitted, seen = (
        sum(x[f"{kind}_blocked"].sum() for x in fits()) for kind in ("fitted", "observed")
    )
    assert abs(fitted / seen - 1) < 0.06
    fit.to_netcdf(tmp_path / "fit.nc")
    assert read_centre(tmp_path / "fit.nc").is_transient(None)
    swept = qj.sweep({"base": str(tmp_path / "fit.nc"), "model": {"agents": [6, 8]}})
    assert swept.service_level[1] > swept.service_level[0]


@pytest.mark.manual
def test_repeats_are_counted_and_no_caller_id_reaches_the_result(capsys):
    log = qj.simulate(CONFIGS / "simulation.toml", log=True, seed=0, duration=DURATION)
    log["caller"] = [f"zq{number}" for number in log["caller"]]
    fit = qj.fit(log, overrides={"fit.held_out": 0})
    callers = log["caller"].nunique()
    assert fit.repeat_share == pytest.approx(1 - callers / len(log), abs=0.015)
    assert fit.first_attempts.sum() == pytest.approx(callers, rel=0.02)
    assert "call" not in fit.dims and "zq1" not in str(fit.to_dict())
    print_summary(fit)
    printed = capsys.readouterr().out
    assert "counted at the busy signals" in printed and "--transient" in printed


def fourteen_agents(balk_prob):
    centre = {
        "model": {"arrival_rate": "190/h", "service_time": "4 min", "agents": 14},
        "patience": {"family": "exponential", "mean": "3 min", "balk_prob": balk_prob},
    }
    return qj.simulate(centre, log=True, seed=1, duration="4 d").drop(columns="caller")


@pytest.mark.manual
def test_with_the_same_agents_all_day_no_estimate_has_an_error_beyond_its_range(capsys):
    fit = qj.fit(fourteen_agents(0))
    agents = fit.sel(parameter=["availability", "extra_agents"])
    assert Role.NOT_IDENTIFIED in agents.parameter_status and not (agents.standard_error > 1).any()
    assert "patience_balk_prob" not in fit.parameter
    print_summary(fit)
    assert "extra_agents: not identified" in capsys.readouterr().out


@pytest.mark.manual
def test_callers_who_balk_are_found_in_a_log_or_held_at_a_given_share():
    log = fourteen_agents(0.2)
    fit = qj.fit(log)
    found = fit.sel(parameter=["patience_balk_prob", "patience_mean"])
    assert (found.parameter_status == Role.FROM_LOG).all() and fit.patience_family == "exponential"
    assert (abs(found.estimate - [0.2, 3]) < 3 * found.standard_error).all()
    assert abs(fit.fitted_abandoned.sum() / fit.observed_abandoned.sum() - 1) < 0.06
    assert read_centre(fit).at(*np.ones(3)).patience.balk_prob == found.estimate[0].item()
    held = qj.fit(log, {"patience": {"balk_prob": 0.2}}).sel(parameter=found.parameter.values)
    assert held.parameter_status[0] == Role.FIXED and held.value[0] == 0.2
    assert held.estimate[1] == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize(
    ("busy", "holding", "lines"),
    [
        ([1, 2, 3], [2, 2, 2], {"waiting_room": 2}),
        ([1, 2, 3], [3, 2, 1], {"capacity": 4}),
        ([1, 2, 3], [0, 0, 0], {"waiting_room": 0}),
        ([1, 2, 3], [1, 2, 3], {}),
        ([0, 0, 0], [0, 0, 0], {}),
    ],
)
def test_lines_are_counted_at_the_busy_signals(busy, holding, lines):
    rows = [(-3600, "answered", 0, 60)]
    for hour, (served, held) in enumerate(zip(busy, holding, strict=True)):
        rows += [(3600 * hour + n, "answered", 0, 100) for n in range(served)]
        rows += [(3600 * hour + 10 + n, "abandoned", 50, np.nan) for n in range(held)]
        rows += [(3600 * hour + 30, "blocked", 0, np.nan)]
    log = pd.DataFrame(rows, columns=["arrival", "outcome", "wait", "handle_time"])
    log["arrival"] = pd.Timestamp("2024-01-01 08:00") + pd.to_timedelta(log["arrival"], "s")
    assert counted_lines(qj.read_calls(log)) == lines
