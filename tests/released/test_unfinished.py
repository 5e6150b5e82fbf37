"""Chunks that a release finished are kept, and carried on by every later one."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.config import output as output_section
from qbdjax.core.measures import MEASURES
from qbdjax.results.checkpoints import Checkpoints
from qbdjax.sweeping import resume
from tests.released import record
from tests.sweep_cases import run

HERE = Path(__file__).parent
SWEEPS = record.unfinished_sweeps()
STEADY = ("grid", "laws", "sample", "scenarios")
KERNELS = {"0.1.0": "jax", "0.2.0": "native"}


def unfinished(name, folder, release="0.1.0"):
    shutil.copytree(HERE / release / f"{name}.nc.partial", folder / "out.nc.partial")
    return folder / "out.nc"


def carry_on(name, output, release="0.1.0"):
    """Finish the sweep, and check that the release's own bytes are in the result."""
    earlier, done = Checkpoints(HERE / release / f"{name}.nc.partial"), []
    begun = earlier.read_record()
    with qj.sweep(SWEEPS[name], output, progress=lambda n, _: done.append(n)) as result:
        result.load()
    assert done[0] >= sum(map(begun.chunks.points_in, earlier.saved())) > 0
    for index in earlier.saved():
        for key, values in earlier.load(begun, index).items():
            found = result[key].values[begun.chunks.slices(index)]
            np.testing.assert_array_equal(found.astype(values.dtype), values)
    return result


@pytest.mark.parametrize(("release", "name"), [*product(KERNELS, STEADY), ("0.2.0", "days")])
def test_finished_chunks_are_kept_and_the_rest_is_solved(tmp_path, release, name):
    output = unfinished(name, tmp_path, release)
    assert "Finished: " in run("show", output).output
    result, fresh = carry_on(name, output, release), qj.sweep(SWEEPS[name])
    measures = [key for key in result if key.removeprefix("overall_") in MEASURES]
    rtol, atol = (2e-6, 2e-10) if name in STEADY else (2e-5, 2e-9)  # twice the tolerance
    xr.testing.assert_allclose(result[measures], fresh[measures], rtol=rtol, atol=atol)
    assert result.kernel == fresh.kernel
    assert f"{release} with the {KERNELS[release]} kernel" in result.history
    assert f"{qj.__version__} with the {fresh.kernel} kernel" in result.history


def test_two_rules_for_a_fraction_of_an_agent_are_never_mixed(tmp_path):
    output = unfinished("fractional_days", tmp_path, "0.2.0")
    with pytest.raises(
        qj.InputError, match=r"0\.2\.0, and 0\.3\.0 corrected .*fraction.*--restart"
    ):
        qj.sweep(SWEEPS["fractional_days"], output)
    assert "Finished: " in run("show", output).output  # nothing is lost


def test_through_a_release_between_that_was_stopped_too(tmp_path, monkeypatch):
    output = unfinished("grid", tmp_path)
    with monkeypatch.context() as patch, pytest.raises(qj.InputError):
        patch.setattr(resume, "__version__", "0.1.5")
        patch.setattr(Checkpoints, "save", lambda *_: (tmp_path / "no" / "folder").touch())
        qj.sweep(SWEEPS["grid"], output)
    assert "0.1.5" in carry_on("grid", output).history


def test_a_measure_that_came_later_is_left_out(tmp_path, monkeypatch):
    earlier = {name: each for name, each in MEASURES.items() if name != "asa"}
    with monkeypatch.context() as patch, pytest.raises(record.Stop):
        patch.setattr(output_section, "MEASURES", earlier)
        qj.sweep(SWEEPS["grid"], tmp_path / "out.nc", progress=record.stop_early)
    with qj.sweep(SWEEPS["grid"], tmp_path / "out.nc") as result:
        assert [name for name in MEASURES if name in result] == list(earlier)


@pytest.mark.parametrize(
    ("name", "overrides", "reason"),
    [
        ("grid", {"model.capacity": 9}, "capacity was 8 and is now 9"),
        ("grid", {"model.service_level_rule": "answered"}, "service_level_rule was not set"),
        ("grid", {"output.measures": ["asa"]}, "output.measures"),
        ("scenarios", {"output.measures": "all"}, "output.measures"),
        ("sample", {"design.seed": 6}, "seed was 5"),
        ("scenarios", {"design.table.agents": [3] * 6999 + [4]}, "table of scenarios differs"),
    ],
)
def test_another_configuration_is_refused(tmp_path, name, overrides, reason):
    output = unfinished(name, tmp_path)
    with pytest.raises(qj.InputError, match=f"{reason}.*--restart"):
        qj.sweep(SWEEPS[name], output, overrides=overrides)
    kept = (tmp_path / "out.nc.partial" / "plan.json").read_text()
    assert json.loads(kept)["version"] == "0.1.0"


def test_an_older_release_does_not_carry_on(tmp_path, monkeypatch):
    monkeypatch.setattr(resume, "__version__", "0.0.9")
    with pytest.raises(qj.InputError, match="Upgrade qbdjax"):
        qj.sweep(SWEEPS["grid"], unfinished("grid", tmp_path))
