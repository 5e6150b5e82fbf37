from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli import main
from tests.cf_check import assert_cf

CONFIG = str(Path(__file__).parents[2] / "configs/simulation.toml")


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


@pytest.mark.parametrize("name", ["calls.csv", "CALLS.CSV.GZ"])
def test_the_file_holds_the_log_that_python_gives(tmp_path, name):
    done = run("simulate", CONFIG, "-o", tmp_path / name, "--seed", 4, "--duration", "5 d")
    written = pd.read_csv(tmp_path / name, parse_dates=["arrival"])
    log = qj.simulate(CONFIG, log=True, seed=4, duration="5 d")
    assert f"{len(log):,} calls" in done.output
    assert set(written["outcome"]) == {"answered", "abandoned", "blocked"}
    assert (written["arrival"] == log["arrival"]).all()
    for column in ("wait", "handle_time", "caller", "agent"):
        np.testing.assert_array_equal(written[column], log[column].astype(float))


@pytest.mark.manual
def test_the_measures_are_stored_and_shown_again(tmp_path):
    output = tmp_path / "simulated.nc"
    done = run("simulate", CONFIG, "-o", output, "--duration", "2 d", "--replications", 5)
    assert "in 5 runs" in done.output
    assert done.output.partition("\n")[2] in run("show", output).output
    assert_cf(output)
    with xr.open_dataset(output) as stored:
        assert stored["service_level_lower"].dims == ("interval",)
        xr.testing.assert_equal(stored, qj.simulate(output))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "calls.xlsx"], "end the name in .csv"),
        (["-o", "calls.csv", "--replications", "3"], "one run"),
        (["-o", "calls.csv", "--duration", "2 fortnights"], "simulation.duration"),
        (["-o", "calls.csv", "--seed", "-1"], "simulation.seed"),
        (["-o", "kept.csv"], "--force"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    Path("kept.csv").write_text("mine")
    done = run("simulate", CONFIG, *options)
    assert done.exit_code == 2
    assert message in done.output
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.csv": "mine"}
