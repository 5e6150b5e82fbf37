"""The commands init, sweep and show, and the example configurations."""

import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from qbdjax.sweeping.reading import read_sweep
from tests.sweep_cases import CONFIGS, DATA, run, worked, write_toml


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def points(name):
    return read_sweep(CONFIGS / name).layout.chunks.points


def test_the_starter_runs_quietly_and_show_repeats_its_summary():
    assert run("init").exit_code == 0
    swept = run("sweep", "qbdjax.toml", "-o", "out.nc")
    assert (swept.exit_code, swept.stderr) == (0, "")
    assert "93 points: 93 ok." in swept.stdout
    assert run("show", "out.nc").stdout.splitlines()[1:] == swept.stdout.splitlines()[1:]
    asa = xr.load_dataset("out.nc").asa.values
    printed = re.search(r"\n  asa +(\S+) +(\S+) +(\S+) +min", swept.stdout).groups()
    np.testing.assert_allclose(np.float64(printed), [asa.min(), asa.mean(), asa.max()], rtol=1e-3)


def test_the_starter_reads_with_its_options_switched_on(tmp_path):
    run("init", "c.toml")
    text = (tmp_path / "c.toml").read_text()
    text = re.sub(r"(?m)^# (?=\w+ = |\[\w+\]$)", "", text)
    (tmp_path / "c.toml").write_text(re.sub(r"(?s)\[day\].*?\n\n", "", text))
    parameters = read_sweep("c.toml").points.parameters
    assert (parameters.design.size, parameters.output.float32) == (1024, True)
    day = re.sub(
        r"(?m)^(arrival_rate|service_time|agents) = .*", "", text.split("[design]")[0], count=3
    )
    (tmp_path / "c.toml").write_text(re.sub(r"(?m)^gradients = .*", "", day))
    assert read_sweep("c.toml").points.parameters.day is not None


def test_the_papers_example_needs_no_heavy_import():
    code = (
        "import sys; from qbdjax.cli import main; main(standalone_mode=False); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, "sweep", CONFIGS / "paper_example.toml", "-o", "out.nc"]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"xarray", "pandas", "dask", "matplotlib", "scipy.stats"} & set(words)
    np.testing.assert_allclose(xr.load_dataset("out.nc").p_loss, 0.29157460898702, rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "size", "overrides"),
    [
        ("quickstart.toml", 105_000, ["model.arrival_rate=1000/h", "model.agents=100"]),
        (
            "large_grid.toml",
            10**8,
            [
                "model.arrival_rate=0.5",
                "model.redial_prob=0",
                "model.feedback_prob=0.1",
                "patience.mean=1",
            ],
        ),
        ("design.toml", 4096, ["design.samples=8"]),
    ],
)
def test_an_example_runs(name, size, overrides):
    assert points(name) == size
    swept = run("sweep", CONFIGS / name, "-o", "out.nc", *(f"--set={each}" for each in overrides))
    assert re.search(r"([\d,]+) points: \1 ok", swept.output)


def test_the_summary_explains_each_status(tmp_path):
    write_toml(tmp_path / "c.toml", worked(model={"capacity": [2, 8]}))
    output = run("sweep", "c.toml", "-o", "out.nc").output
    assert "2 points: 1 ok, 1 invalid." in output
    assert "invalid: A parameter is out of range" in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sweep", "missing.toml", "-o", "out.nc"], "no file missing.toml"),
        (["sweep", "c.toml", "-o", "out.nc", "--set", "model.agnets=5"], "Did you mean 'agents'"),
        (["sweep", "c.toml", "-o", "out.nc", "--set", "agents"], "model.agents=5"),
        (["sweep", "c.toml", "-o", "out.nc", "--device", "abacus"], "no device 'abacus'"),
        (["sweep", "c.toml", "-o", "nowhere/out.nc"], "no folder nowhere"),
        (["sweep", "c.toml", "-o", "."], "is a folder"),
        (["sweep", "c.toml", "-o", "new/"], "is a folder"),
        (["sweep", "c.toml", "-o", "x" * 250 + ".nc"], "Choose another name"),
        (["sweep", "~missing.toml", "-o", "out.nc"], "no file ~missing.toml"),
        (["show", "x" * 300], "does not exist"),
        (["sweep", "c.toml", "-o", "c.toml", "--force"], "also an input"),
        (["sweep", "c.toml", "-o", "cut.nc"], "--force"),
        (["sweep", "c.toml", "-o", "out.csv"], "qbdjax export"),
        (["init", "c.toml"], "--force"),
        (["show", "c.toml"], "not a readable NetCDF"),
        (["show", "cut.nc"], "damaged or cut short"),
        (["show", "missing.nc"], "does not exist"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_touches_nothing(tmp_path, arguments, message):
    write_toml(tmp_path / "c.toml", worked())
    (tmp_path / "cut.nc").write_bytes((DATA / "sweep_format_1.nc").read_bytes()[:9000])
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    result = run(*arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert len(result.output.splitlines()) == 1
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_tilde_is_the_home_folder_only_before_a_slash(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "home").mkdir()
    write_toml(tmp_path / "~c.toml", worked())
    run("sweep", "~c.toml", "-o", "~out.nc")
    run("sweep", "~out.nc", "-o", "~/again.nc")
    assert "1 ok" in run("show", "~out.nc").output
    assert "1 ok" in run("show", tmp_path / "home" / "again.nc").output


def test_show_reads_a_file_of_format_1():
    assert "4 points: 4 ok." in run("show", DATA / "sweep_format_1.nc").output


def test_show_refuses_a_newer_format():
    xr.load_dataset(DATA / "sweep_format_1.nc").assign_attrs(format_version=2).to_netcdf("new.nc")
    assert "Upgrade qbdjax" in run("show", "new.nc").stderr
