import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import qbdjax as qj
from qbdjax.calibration.log.patience import SURVIVAL, fit_laws, kaplan_meier
from qbdjax.cli.summaries.log import print_log_estimates
from qbdjax.core.patience import FAMILIES
from qbdjax.results.netcdf import write_result

DAY = 86400
CHANCES = np.array([0.1, 0.4, 0.7])
DELAY = 300


def censored(law, size=4000, seed=0):
    random = np.random.default_rng(seed)
    patience, offer = law.rvs(size, random_state=random), random.exponential(100, size)
    return np.minimum(patience, offer).round(3), patience < offer, np.arange(size) % 20


def made_log(seed, first_attempts=8000, customers=10**9, chances=CHANCES, delay=DELAY, shown=1.0):
    """Four weeks of office hours. Few ``customers`` call often, some far more than others."""
    random = np.random.default_rng(seed)
    time = DAY * random.integers(28, size=first_attempts)
    time = time + random.uniform(8 * 3600, 17 * 3600, first_attempts)
    caller = 1 + (customers * random.random(first_attempts) ** 2).astype(int)
    parts = []
    while size := len(time):
        outcome = random.choice(3, size, p=[0.6, 0.25, 0.15])
        wait = random.exponential(30, size) * (outcome < 2)
        handling = random.exponential(120, size) * (outcome == 0)
        parts.append(np.column_stack([time, outcome, wait, handling, caller]))
        again = random.random(size) < chances[outcome]
        time = (time + wait + handling + random.exponential(delay, size))[again]
        caller = caller[again]
    time, outcome, wait, handling, caller = np.concatenate(parts).T
    return pd.DataFrame(
        {
            "arrival": np.datetime64("2024-01-01") + time.astype("timedelta64[s]"),
            "outcome": np.array(["answered", "abandoned", "blocked"])[outcome.astype(int)],
            "wait": wait.round(),
            "handle_time": handling.round(),
            "caller": np.where(random.random(len(time)) < shown, caller, np.nan),
        }
    )


def assert_within_errors(found, name, truth, largest_error):
    error = found[f"{name}_se"].values
    assert (abs(found[name].values - truth) < 3 * error).all(), (found[name].values, error)
    assert (error < largest_error).all()


@pytest.mark.parametrize(
    ("family", "parameters"),
    {
        "exponential": {"mean": 90.0},
        "deterministic": {"mean": 90.0},
        "gamma": {"mean": 90.0, "shape": 0.7},
        "weibull": {"mean": 90.0, "shape": 0.7},
        "lognormal": {"mean": 90.0, "sigma": 1.3},
        "uniform": {"low": 20.0, "high": 200.0},
        "hyperexponential": {"means": np.array([10.0, 200.0]), "weights": np.array([0.3, 0.7])},
    }.items(),
)
def test_parameters_mean_what_they_do_in_the_solver(family, parameters):
    times = np.array([1.0, 30.0, 100.0, 500.0])
    in_solver = FAMILIES[family](**parameters).sf(jnp.asarray(times))
    assert_allclose(SURVIVAL[family](times, **parameters), in_solver, rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "truth"),
    [
        ("weibull", stats.weibull_min(0.5, scale=100)),
        ("gamma", stats.gamma(3, scale=30)),
        ("lognormal", stats.lognorm(1.2, scale=80)),
    ],
)
def test_the_true_family_comes_first_with_scipys_estimate(family, truth):
    wait, hung_up, group = censored(truth)
    best = fit_laws(wait, hung_up, group)[0]
    rounded = np.maximum(wait[hung_up, None] + [-0.0005, 0.0005], 0)
    data = stats.CensoredData(interval=rounded, right=wait[~hung_up])
    expected = truth.dist(*truth.dist.fit(data, floc=0))
    assert best.family == family
    assert best.mean == pytest.approx(expected.mean(), rel=1e-3)
    assert abs(best.mean - truth.mean()) < 3 * best.mean_error < 0.3 * truth.mean()


def test_exponential_patience_is_total_wait_over_hang_ups():
    wait, hung_up, group = censored(stats.expon(scale=200))
    law = next(law for law in fit_laws(wait, hung_up, group) if law.family == "exponential")
    assert law.mean == pytest.approx(wait.sum() / hung_up.sum(), rel=1e-3)
    assert law.mean_error == pytest.approx(law.mean / hung_up.sum() ** 0.5, rel=0.4)


def test_laws_with_sharp_ends():
    deadline = fit_laws(*censored(stats.uniform(120, 1e-9)))[0]
    assert (deadline.family, deadline.mean) == ("deterministic", 120)
    spread = fit_laws(*censored(stats.uniform(30, 120)))
    assert (spread[0].family, spread[-1].family) == ("uniform", "deterministic")
    assert spread[0].parameters == pytest.approx({"low": 30, "high": 150}, abs=1)


def test_kaplan_meier_matches_scipy():
    wait, hung_up, _ = censored(stats.gamma(2, scale=50), 300)
    wait, times = wait.round(), np.array([20.0, 50.0, 100.0])
    curve = stats.ecdf(stats.CensoredData.right_censored(wait, ~hung_up)).sf
    with np.errstate(all="ignore"), pytest.warns(RuntimeWarning):
        limits = curve.confidence_interval(method="log-log")
    found = kaplan_meier(wait, hung_up, times)
    for end, expected in {"": curve, "_low": limits.low, "_high": limits.high}.items():
        assert_allclose(found[f"kaplan_meier{end}"], expected.evaluate(times))


@pytest.mark.parametrize(
    "case", [{}, {"customers": 60}, {"shown": 0.5}, {"delay": 3600}], ids=lambda case: str(case)
)
def test_repeats_are_net_of_new_calls_and_of_missing_ids(case):
    found = qj.estimate_from_log(made_log(1, **case))
    delay = case.get("delay", DELAY)
    assert_within_errors(found, "repeat_prob", CHANCES, 0.04)
    assert_within_errors(found, "return_time", delay, 0.08 * delay)
    assert_within_errors(found, "handle_time", 120, 2)


def test_frequent_callers_alone_are_no_repeats():
    found = qj.estimate_from_log(made_log(2, customers=60, chances=np.zeros(3)))
    assert_within_errors(found, "repeat_prob", 0, 0.05)
    assert found.repeat_delay.isnull().all()


def test_a_call_back_is_no_repeat():
    calls = qj.read_calls(made_log(3, 2000))
    calls["callback"] = ("call", pd.Series(calls.caller.values).duplicated().to_numpy())
    assert qj.estimate_from_log(calls).repeat_prob.max() < 1e-6


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("size", [1, 5, 400])
@pytest.mark.parametrize("outcome", ["answered", "abandoned", "blocked", "any"])
def test_what_a_log_cannot_tell_is_nan_with_a_reason(size, outcome, tmp_path, capsys):
    log = made_log(4, 3000)
    log = log[(log.outcome == outcome) | (outcome == "any")].head(size)
    found = qj.estimate_from_log(log.assign(caller=log.caller + 7_770_000_000))
    for name in ("answered", "abandoned", "blocked"):
        if (log.outcome == name).sum() < 20:
            assert found.repeat_prob.sel(after=name).isnull()
            assert name in found.estimate_notes
    assert bool(found.sizes["family"]) == (log.outcome == "abandoned").any()

    write_result(found, tmp_path / "estimates.nc")
    with xr.open_dataset(tmp_path / "estimates.nc", decode_timedelta=False) as stored:
        print_log_estimates(stored)
        assert "7770" not in json.dumps(stored.attrs, default=str)
    assert "Handle time" in (printed := capsys.readouterr().out)
    assert "nan" not in printed
