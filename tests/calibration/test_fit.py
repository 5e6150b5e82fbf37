"""Fits to interval reports. All but the last two share one compiled program."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calibration.intervals import search
from qbdjax.calibration.intervals.erlang_a import Rows, erlang_a
from qbdjax.calibration.terms import Role
from qbdjax.results.netcdf import write_result
from tests import fit_cases
from tests.cf_check import assert_cf
from tests.fit_cases import PATIENCE, WRAP_UP, exact_day, noisy_report, plain_fit

TRUTH = {"patience_mean": PATIENCE / 60, "wrap_up_time": WRAP_UP / 60}
KNOWN = {"availability": 1, "extra_agents": 0, "carry_over": 0, "held_out": 0}


def fit_with(report=None, **table):
    return qj.fit(noisy_report() if report is None else report, {"fit": KNOWN | table})


def test_patience_and_the_hidden_wrap_up_time_are_recovered():
    fit = plain_fit()
    assert fit.converged and (fit.status == 0).all()
    for name, truth in (TRUTH | {"availability": 1}).items():
        found = fit.sel(parameter=name)
        assert abs(found.estimate - truth) < 3 * found.standard_error < 0.2 * truth, name
    assert_allclose(fit.first_attempts, fit.offered)
    assert fit.fitted_hang_up_rate == pytest.approx(1 / PATIENCE, rel=0.05)
    exact = exact_day()
    assert_allclose(fit.fitted_abandoned[:12], exact.offered * exact.abandoned_fraction, rtol=0.1)


@pytest.mark.manual
def test_intervals_from_the_search_cover_the_truth():
    fits = [fit_with(noisy_report(seed)).sel(parameter=list(TRUTH)) for seed in range(20)]
    truth = list(TRUTH.values())
    covered = np.array([(x.lower <= truth) & (x.upper >= truth) for x in fits])
    assert (covered.mean(0) >= 0.85).all()
    spread = np.std([x.estimate for x in fits], axis=0, ddof=1)
    assert_allclose(np.mean([x.standard_error for x in fits], axis=0), spread, rtol=0.4)


def test_errors_grow_when_the_intervals_of_a_day_err_together():
    together = noisy_report(day_effect=0.25).drop(columns=["asa", "service_level"])
    # The same rows, but each hour's are dealt to other days.
    days = np.random.default_rng(0).permuted(np.arange(120).reshape(10, 12), axis=0)
    apart = together.iloc[days.ravel()].assign(start=together.start.values)
    # Availability acts on all the rows of a day alike. Nothing else is free to stand in for it.
    table = {"availability": "free", "wrap_up_time": "30 s"}
    table["patience_mean"] = {"prior": "150 s", "prior_sd": "0.1 s"}
    a, b = (fit_with(x, **table).sel(parameter="availability") for x in (together, apart))
    assert a.estimate == pytest.approx(b.estimate.item(), rel=1e-3)
    assert a.standard_error > 1.8 * b.standard_error


def test_what_counts_cannot_tell_is_held_and_is_no_estimate():
    repeats = plain_fit().sel(parameter=["retrial_prob", "redial_prob", "feedback_prob"])
    assert (repeats.parameter_status == Role.NOT_IDENTIFIED).all() and (repeats.value == 0).all()
    for name in ("estimate", "standard_error", "lower", "upper", "covariance", "repeat_share"):
        assert repeats[name].isnull().all()
    assert "no busy signals" in repeats.parameter_note[0].item()


def test_of_two_parameters_that_the_data_confound_one_is_held():
    report = noisy_report(days=20).query("agents == 8")
    fit = fit_with(report, availability="free", extra_agents="free", wrap_up_time="30 s")
    assert fit.parameter_status.sel(parameter="extra_agents") == Role.NOT_IDENTIFIED
    assert fit.estimate.sel(parameter="availability") == pytest.approx(1, abs=0.02)


def test_a_parameter_can_be_fixed_or_bounded():
    fixed = fit_with(wrap_up_time="12 s")
    bounded = fit_with(wrap_up_time={"max": "12 s"})
    for fit, role in [(fixed, Role.FIXED), (bounded, Role.AT_BOUND)]:
        wrap_up = fit.sel(parameter="wrap_up_time")
        assert (wrap_up.value, wrap_up.parameter_status) == (pytest.approx(0.2), role)
    assert fixed.estimate.sel(parameter="wrap_up_time").isnull()
    assert_allclose(fixed.value, bounded.value, rtol=0.01)


def test_a_prior_is_weighed_against_the_data():
    report = noisy_report(days=4)[["start", "offered", "handle_time", "agents", "abandoned"]]

    def wrap_up(**prior):
        return fit_with(report, wrap_up_time=prior).sel(parameter="wrap_up_time")

    free = wrap_up()
    mean, error = free.estimate.item(), free.standard_error.item()
    weighed = wrap_up(prior=mean + 2 * error, prior_sd=error)
    # Two normal laws of one width meet halfway.
    assert (weighed.estimate - mean) / error == pytest.approx(1, abs=0.4)
    assert weighed.standard_error < error
    dominant = wrap_up(prior=mean, prior_sd=error / 50)
    assert dominant.parameter_status == Role.NOT_IDENTIFIED and dominant.estimate.isnull()


def test_a_fit_takes_its_tolerance_and_leaves_alone_what_is_for_other_commands():
    others = {"model": {"demand_cv": 0.1}, "output": {"wait_quantiles": [0.9]}}
    fit = qj.fit(noisy_report(), {"fit": KNOWN, "solver": {"tolerance": 1e-4}} | others)
    assert fit.tolerance == 1e-4 and fit_with().tolerance == 1e-3
    assert_allclose(fit.value, fit_with().value, rtol=1e-3)


def test_a_search_that_is_cut_short_says_so(monkeypatch, caplog):
    monkeypatch.setattr(search, "MOST_EVALUATIONS", 1)
    assert not fit_with().converged
    assert "did not converge" in caplog.text


def test_the_check_is_fitted_without_the_days_that_it_predicts():
    fit, spoilt = plain_fit(), noisy_report()
    assert fit.held_out.values.tolist() == [0] * 96 + [1] * 24
    last = fit.isel(interval=slice(96, None))
    for model in ("held_out", "erlang_a"):
        error = abs(last[f"{model}_abandoned"] - last.observed_abandoned).sum()
        assert fit.attrs[f"{model}_score"] == pytest.approx(100 * error / last.offered.sum())
    assert fit.held_out_score < 0.7 * fit.erlang_a_score
    spoilt.loc[96:, "abandoned"] //= 2
    other = qj.fit(spoilt)
    assert_allclose(other.held_out_abandoned, fit.held_out_abandoned, rtol=0.01)
    assert_allclose(other.erlang_a_abandoned, fit.erlang_a_abandoned)


def test_the_yardstick_is_erlang_a():
    day = exact_day()
    rows = Rows(*(x.values for x in (day.offered / 3600, day.handle_time + WRAP_UP, day.agents)))
    measures = {"abandoned": "abandoned_fraction", "asa": "asa", "service_level": "service_level"}
    for outcome, measure in measures.items():
        assert_allclose(erlang_a(rows, outcome, PATIENCE, 20.0), exact_day()[measure], rtol=1e-6)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"fit": {"availabilty": 1}}, "availability"),
        ({"fit": {"waiting_room": "free"}}, r"under \[model\]"),
        ({"model": {"wrap_up_time": "5 s"}}, r"under \[fit\]"),
        ({"model": {"redial_prob": [0.1, 0.2]}}, "one value"),
        ({"fit": {"carry_over": {"min": 0.5, "max": 0.2}}}, "min must be below max"),
        ({"fit": {"carry_over": {"prior": 0.5}}}, "prior_sd"),
        ({"fit": {"patience_shape": "free"}}, "name its law"),
        ({"fit": {"held_out": 0.9}}, "at most half"),
        ({"solver": {"method": "paper", "orbit_limit": 9}}, "paper's method cannot"),
        ({"solver": {"method": "spectral", "modes": [4, 8]}}, "one value"),
        ({"solver": {"tolerence": 1e-4}}, "tolerance"),
    ],
)
def test_bad_settings_are_refused(tables, message):
    with pytest.raises(qj.InputError, match=message):
        qj.fit(noisy_report(), tables)


def test_too_little_data_is_refused():
    with pytest.raises(qj.InputError, match="at least 10 intervals"):
        qj.fit(noisy_report()[:9])
    with pytest.raises(qj.InputError, match="nothing to fit"):
        qj.fit(noisy_report()[["start", "offered", "handle_time", "agents"]])


def test_the_file_follows_cf_and_keeps_the_first_format(tmp_path):
    write_result(plain_fit(), tmp_path / "fit.nc")
    assert_cf(tmp_path / "fit.nc")
    new = xr.load_dataset(tmp_path / "fit.nc")
    old = xr.load_dataset(Path(__file__).parents[1] / "data/fit_format_1.nc")
    assert old.variables.keys() <= new.variables.keys() and old.attrs.keys() <= new.attrs.keys()
    assert json.loads(new.base_configuration).keys() == json.loads(old.base_configuration).keys()


@pytest.mark.manual
def test_busy_signals_in_a_report_give_the_retrials_and_the_first_attempts():
    report = fit_cases.busy_report(repeats=True)
    given = {"retrial_time": "120 s", "redial_prob": 0.3, "feedback_prob": 0.1}
    table = KNOWN | {"wrap_up_time": 0, "retrial_prob": "free"}
    model = given | {"waiting_room": fit_cases.ROOM}
    fit = qj.fit(report.drop(columns="first"), {"model": model, "fit": table})
    found = fit.estimate.sel(parameter=["patience_mean", "retrial_prob"])
    assert_allclose(found, [PATIENCE / 60, fit_cases.REPEATING["retrial_prob"]], rtol=0.03)
    assert_allclose(fit.first_attempts, report["first"], rtol=0.02)
    share = 1 - report["first"].sum() / (report.offered + report.blocked).sum()
    assert fit.repeat_share == pytest.approx(share, abs=0.01)


@pytest.mark.manual
def test_busy_signals_in_a_report_give_the_waiting_room():
    fit = fit_with(fit_cases.busy_report(repeats=False).drop(columns="first"), wrap_up_time=0)
    found = fit.estimate.sel(parameter=["patience_mean", "waiting_room"])
    assert_allclose(found, [PATIENCE / 60, fit_cases.ROOM], rtol=0.01)
