import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calibration.intervals import search
from qbdjax.cli import main
from tests.cf_check import assert_cf
from tests.fit_cases import PATIENCE, WRAP_UP, chain, exact_day, noisy_report, plain_fit

DATA = Path(__file__).parents[1] / "data"
TRUE = {
    "patience.mean": f"{PATIENCE} s",
    "fit.wrap_up_time": f"{WRAP_UP} s",
    "fit.availability": 1,
    "fit.extra_agents": 0,
    "fit.carry_over": 0,
}


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noisy_report().to_csv("report.csv", index=False)


def test_a_fit_is_printed_stored_and_shown_again():
    done = run("fit", "report.csv", "-o", "fit.nc")
    assert done.exit_code == 0, done.output
    assert "retrial_prob: not identified, held at 0" in done.output
    assert "better than Erlang A" in done.output
    report = noisy_report()
    wait = np.average(report.asa, weights=report.offered - report.abandoned)
    assert re.search(rf"speed of answer .* s +{wait:.1f} s", done.output)
    assert done.output.partition("\nWrote")[0] in run("show", "fit.nc").output
    assert_allclose(xr.load_dataset("fit.nc").value, plain_fit().value, atol=1e-6)


def test_a_fit_that_did_not_converge_exits_1_and_its_predictions_warn(monkeypatch):
    monkeypatch.setattr(search, "MOST_EVALUATIONS", 1)
    done = run("fit", "report.csv", "-o", "fit.nc")
    assert done.exit_code == 1 and "DID NOT CONVERGE" in done.output
    assert "did not converge" in run("predict", "fit.nc", "report.csv").output


def test_a_prediction_keeps_every_row_in_the_order_of_the_file():
    order = np.random.default_rng(0).permutation(12)
    report = noisy_report(days=1).iloc[order].reset_index(drop=True).astype({"agents": float})
    report.loc[0, ["offered", "abandoned"]], report.loc[1, "agents"] = 0, np.nan
    report.to_csv("other.csv", index=False)
    settings = [f"--set={key}={value}" for key, value in TRUE.items()]
    done = run("predict", DATA / "fit_format_1.nc", "other.csv", "-o", "out.nc", *settings)
    assert "invalid: 1 of 12" in done.output
    assert_cf("out.nc")
    found, exact = xr.load_dataset("out.nc"), exact_day().iloc[order[2:]]
    assert (found.start == report.start).all()
    assert found.status.values.tolist() == [0, qj.Status.INVALID] + [0] * 10
    assert found.service_level[0] == 1 and found.service_level[1].isnull()
    for name, unit in {"abandoned_fraction": 1, "service_level": 1, "asa": 60}.items():
        assert_allclose(unit * found[name][2:], exact[name], rtol=1e-6)
    errors = exact.offered * exact.abandoned_fraction - report.abandoned[2:].values
    assert found.score == pytest.approx(100 * abs(errors).sum() / exact.offered.sum(), rel=1e-5)


def test_a_prediction_does_not_look_at_the_outcomes():
    report = noisy_report(days=1)
    bare = qj.predict(plain_fit(), report[["start", "offered", "handle_time", "agents"]])
    assert_allclose(bare.predicted_abandoned, plain_fit().fitted_abandoned[:12], rtol=1e-3)
    assert (qj.predict(plain_fit(), report.assign(blocked=9)).asa == bare.asa).all()


def test_fractional_agents_and_the_interval_before_act_as_documented():
    report = noisy_report(days=1)[:2].assign(offered=[40, 90], handle_time=150, agents=[4, 5.3125])
    changes = {"fit.availability": 0.8, "fit.extra_agents": 0.5, "fit.carry_over": 0.25}
    found = qj.predict(plain_fit(), report, overrides=TRUE | changes).abandoned_fraction[1]
    time = 180 * ((40 / 3.7) / (90 / 4.75)) ** 0.25
    below, above = (chain(90 / 3600, time * s / 4.75, s)["abandoned_fraction"] for s in (4, 5))
    assert found == pytest.approx(0.25 * below + 0.75 * above, rel=1e-6)


def test_a_fit_is_the_base_of_a_sweep():
    Path("what_if.toml").write_text(
        f"base = '{DATA / 'fit_format_1.nc'}'\n[model]\narrival_rate = 2\nagents = [6, 8]\n"
    )
    swept, fit = qj.sweep("what_if.toml"), xr.load_dataset(DATA / "fit_format_1.nc")
    patience, wrap_up = 60 * fit.value.sel(parameter=["patience_mean", "wrap_up_time"]).values
    time = 60 * np.average(fit.handle_time, weights=fit.offered) + wrap_up
    expected = [chain(2 / 60, time, s, patience=patience)["service_level"] for s in (6, 8)]
    assert_allclose(swept.service_level, expected, rtol=1e-6)


def test_files_of_the_first_format_are_shown():
    assert "patience_mean" in run("show", DATA / "fit_format_1.nc").output
    assert "Prediction for 12 intervals" in run("show", DATA / "prediction_format_1.nc").output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.csv", "-o", "out.nc"], "absent.csv"),
        (["fit", "report.csv", "-o", "kept.nc"], "--force"),
        (["fit", "report.csv", "-o", "out.nc", "--set", "model.redial_prob=80"], "redial_prob"),
        (["predict", "report.csv", "report.csv", "-o", "out.nc"], "report.csv"),
        (["predict", DATA / "sweep_format_1.nc", "report.csv", "-o", "out.nc"], "single centre"),
        (
            ["predict", DATA / "fit_format_1.nc", "report.csv", "--set", "model.redial_prob=0.3"],
            "retrial_time",
        ),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(arguments, message):
    Path("kept.nc").write_text("mine")
    done = run(*arguments)
    assert done.exit_code == 2 and message in done.output
    assert {path.name for path in Path().iterdir()} == {"kept.nc", "report.csv"}
    assert Path("kept.nc").read_text() == "mine"
