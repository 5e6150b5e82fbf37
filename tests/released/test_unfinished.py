"""Chunks that a release finished are kept, and carried on by every later one."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.config import output as output_section
from qbdjax.config import parameters
from qbdjax.core.measures import MEASURES
from qbdjax.results.checkpoints import Checkpoints
from qbdjax.sweeping import labels, points, resume
from tests.released import record
from tests.sweep_cases import run

RELEASE = Path(__file__).with_name("0.1.0")
SWEEPS = record.unfinished_sweeps()


def unfinished(name, folder):
    shutil.copytree(RELEASE / f"{name}.nc.partial", folder / "out.nc.partial")
    return folder / "out.nc"


def carry_on(name, output):
    """Finish the sweep, and check that the release's own bytes are in the result."""
    earlier, done = Checkpoints(RELEASE / f"{name}.nc.partial"), []
    begun = earlier.read_record()
    with qj.sweep(SWEEPS[name], output, progress=lambda n, _: done.append(n)) as result:
        result.load()
    assert done[0] >= sum(map(begun.chunks.points_in, earlier.saved())) > 0
    for index in earlier.saved():
        for key, values in earlier.load(begun, index).items():
            found = result[key].values[begun.chunks.slices(index)]
            np.testing.assert_array_equal(found.astype(values.dtype), values)
    return result


@pytest.mark.parametrize("name", SWEEPS)
def test_finished_chunks_are_kept_and_the_rest_is_solved(tmp_path, name):
    output = unfinished(name, tmp_path)
    assert "Finished: " in run("show", output).output
    result, fresh = carry_on(name, output), qj.sweep(SWEEPS[name])
    measures = [key for key in MEASURES if key in result]
    xr.testing.assert_allclose(result[measures], fresh[measures], rtol=2e-6, atol=2e-10)
    assert result.kernel == fresh.kernel
    assert "0.1.0 with the jax kernel" in result.history
    assert f"{qj.__version__} with the {fresh.kernel} kernel" in result.history


def test_through_a_release_between_that_was_stopped_too(tmp_path, monkeypatch):
    output = unfinished("grid", tmp_path)
    with monkeypatch.context() as patch, pytest.raises(qj.InputError):
        patch.setattr(resume, "__version__", "0.1.5")
        patch.setattr(Checkpoints, "save", lambda *_: (tmp_path / "no" / "folder").touch())
        qj.sweep(SWEEPS["grid"], output)
    assert "0.1.5" in carry_on("grid", output).history


def test_a_release_with_other_defaults_and_more_keys_carries_on(tmp_path, monkeypatch):
    @dataclasses.dataclass(frozen=True)
    class Output(parameters.Output):
        checksums: bool = False

    centre = dataclasses.make_dataclass("Centre", [("wrap_up", float, 0.0)])
    coordinates = labels.coordinates
    wrap_up = {"wrap_up": labels.Coordinate((), np.array(0.0), {})}
    monkeypatch.setattr(output_section, "Output", Output)
    monkeypatch.setattr(resume, "CallCenter", centre)
    monkeypatch.setattr(labels, "coordinates", lambda points: coordinates(points) | wrap_up)
    monkeypatch.setattr(points.Points, "_chunk_size", lambda _: 1)
    assert carry_on("laws", unfinished("laws", tmp_path)).wrap_up == 0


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


def test_a_correction_refuses_only_the_sweeps_that_it_affects(tmp_path, monkeypatch):
    corrections = [
        resume.Correction("0.1.0", "everything", lambda _: True),
        resume.Correction("0.2.0", "samples", lambda parameters: parameters.design is not None),
    ]
    monkeypatch.setattr(resume, "CORRECTIONS", corrections)
    with pytest.raises(qj.InputError, match=r"qbdjax 0\.1\.0, and 0\.2\.0 corrected samples"):
        qj.sweep(SWEEPS["sample"], unfinished("sample", tmp_path / "a"))
    carry_on("grid", unfinished("grid", tmp_path / "b"))


def test_an_older_release_does_not_carry_on(tmp_path, monkeypatch):
    monkeypatch.setattr(resume, "__version__", "0.0.9")
    with pytest.raises(qj.InputError, match="Upgrade qbdjax"):
        qj.sweep(SWEEPS["grid"], unfinished("grid", tmp_path))
