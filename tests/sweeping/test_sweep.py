import json

import numpy as np
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

import qbdjax as qj
from qbdjax.sweeping.reading import read_sweep
from tests.sweep_cases import DATA, WORKED_MEASURES, assert_close, erlang_a, worked, write_toml

NO_ORBIT = {"retrial_prob": 0, "feedback_prob": 0}
LAWS = [
    {"family": "deterministic", "mean": 1},
    {"family": "exponential", "mean": 2, "name": "Größe / 2"},
]
RATES = {"start": 0.3, "stop": 0.54, "num": 5}
SCENARIOS = {"name": ["=1+1", "Zürich"], "agents": [3, 4], "patience": ["deterministic"] * 2}
KINDS = {
    "point": worked(),
    "grid": worked(model={"arrival_rate": RATES, "agents": [4, 3]}, output={"chunk_size": 4}),
    "laws": worked(model={"arrival_rate": RATES}, patience=LAWS),
    "sample": worked(
        model={"arrival_rate": {"start": 0.3, "stop": 0.6}, "agents": {"start": 2, "stop": 4}},
        patience=LAWS,
        design={"method": "sobol", "samples": 11},
        output={"chunk_size": 4, "float32": True, "compress": True},
    ),
    "scenarios": worked(model={"arrival_rate": RATES}, design={"table": SCENARIOS}),
}


def assert_erlang_a(result):
    names = ("arrival_rate", "service_rate", "agents", "capacity", "patience_mean")
    columns = [
        column.values.ravel() for column in xr.broadcast(result.status, *map(result.get, names))
    ]
    expected = np.array([erlang_a(*point) for point in zip(*columns[1:], strict=True)])
    assert_close(result.p_block.values.ravel(), expected[:, 0])
    assert_close(result.mean_queue.values.ravel(), expected[:, 1])


def test_a_point_of_a_grid_has_the_reference_measures_and_its_labels():
    result = qj.sweep(KINDS["grid"])
    point = result.sel(arrival_rate=0.54, agents=3)
    for name, expected in WORKED_MEASURES.items():
        assert_close(point[name], expected)
    assert result.p_loss.dims == ("arrival_rate", "agents")
    assert (point.capacity, point.patience, point.patience_mean) == (8, "deterministic", 1)
    assert (result.asa.units, result.arrival_rate.units) == ("min", "min-1")
    assert result.status.flag_meanings == "ok inaccurate unstable invalid"
    assert not result.status.any()


def test_every_point_of_a_chunked_grid_is_in_its_place():
    model = {"arrival_rate": [0.3, 0.5, 0.9], "agents": [2, 3], "capacity": [6, 7, 8], **NO_ORBIT}
    patience = {"family": "exponential", "mean": [1, 2]}
    assert_erlang_a(qj.sweep(worked(model=model, patience=patience, output={"chunk_size": 5})))


def test_each_sampled_point_is_solved_under_its_own_law():
    laws = [{"family": "exponential", "mean": mean} for mean in (1, 2)]
    given = {**KINDS["sample"], "patience": laws, "output": {"chunk_size": 4}}
    result = qj.sweep(given, overrides={f"model.{key}": 0 for key in NO_ORBIT})
    assert_erlang_a(result)
    assert set(result.agents.values) == {2, 3, 4}
    assert set(zip(result.patience.values, result.patience_mean.values, strict=True)) == {
        ("exponential_1", 1),
        ("exponential_2", 2),
    }


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_a_seed_gives_the_same_points_in_chunks_of_any_size(method):
    small, large = (
        qj.sweep(KINDS["sample"], overrides={"design.method": method, "output.chunk_size": size})
        for size in (3, 100)
    )
    assert small.coords.equals(large.coords)


def test_the_orbit_limit_is_an_axis():
    result = qj.sweep(worked(solver={"method": "paper", "orbit_limit": [1, 5]}))
    published = 0.19485737706694
    np.testing.assert_allclose(result.mean_orbit.sel(orbit_limit=5), published, rtol=1e-10)
    assert result.status.sel(orbit_limit=1) == qj.Status.INACCURATE


def test_a_bad_corner_of_a_grid_spoils_no_other_point():
    result = qj.sweep(worked(model={"capacity": [2, 8]}))
    assert result.status.values.tolist() == [qj.Status.INVALID, qj.Status.OK]
    assert_close(result.p_loss, [np.nan, WORKED_MEASURES["p_loss"]])


def test_gradients_match_differences_of_the_birth_death_chain():
    model = {"service_rate": None, "service_time": 5, **NO_ORBIT}
    output = {"measures": ["mean_queue"], "gradients": ["service_time", "patience_mean"]}
    result = qj.sweep(worked(model=model, patience={"family": "exponential"}, output=output))
    step = 1e-20j

    def slope(time, patience):
        return erlang_a(0.54, 1 / time, 3, 8, patience)[1].imag / step.imag

    assert_close(result.d_mean_queue_d_service_time, slope(5 + step, 1))
    assert_close(result.d_mean_queue_d_patience_mean, slope(5, 1 + step))
    assert result.d_mean_queue_d_service_time.units == "min-1"


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_is_cf_equals_the_result_in_memory_and_computes_itself_again(tmp_path, kind):
    path, expected = tmp_path / "out.nc", qj.sweep(KINDS[kind])
    qj.sweep(KINDS[kind], path).close()
    assert [file.name for file in tmp_path.iterdir()] == ["out.nc"]
    xr.testing.assert_identical(xr.load_dataset(path), expected)
    for source in (path, expected, json.loads(expected.configuration)):
        xr.testing.assert_identical(qj.sweep(source), expected)
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(path), ["cf:1.11"], 0, "normal", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()


def test_storage_options_reach_the_file(tmp_path):
    with qj.sweep(KINDS["sample"], tmp_path / "out.nc") as result:
        assert result.asa.dtype == np.float32
        assert result.asa.encoding["zlib"]
        assert result.asa.encoding["chunksizes"] == (4,)
        assert (result.status.dtype, result.arrival_rate.dtype) == (np.int8, np.float64)


def test_a_long_table_of_scenarios_is_computed_again_without_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr("qbdjax.sweeping.reading._MAX_RECORDED_CELLS", 1)
    (tmp_path / "s.csv").write_text("name,service_time (s)\na,300\nb,280\n")
    path = write_toml(tmp_path / "c.toml", worked(design={"table": "s.csv"}))
    with qj.sweep(path, tmp_path / "out.nc") as first:
        (tmp_path / "s.csv").unlink()
        xr.testing.assert_identical(qj.sweep(tmp_path / "out.nc"), first)
        assert_close(first.p_loss[0], WORKED_MEASURES["p_loss"])


def test_the_kernel_is_that_of_the_device_that_solved(monkeypatch):
    monkeypatch.setattr("qbdjax.sweeping.jobs.kernel_name", lambda platform: f"for {platform}")
    assert qj.sweep(worked(), device="cpu").kernel == "for cpu"


def test_progress_counts_up_to_the_total():
    reports = []
    qj.sweep(KINDS["grid"], progress=lambda *counts: reports.append(counts))
    assert reports == [(0, 10), (4, 10), (8, 10), (10, 10)]


def test_progress_moves_within_a_chunk():
    done, rates = [], {**RATES, "num": 400}
    configuration = worked(model={"arrival_rate": rates}, output={"chunk_size": 200})
    qj.sweep(configuration, progress=lambda count, _: done.append(count))
    assert done == sorted(set(done))
    assert {0, 200, 400} < set(done) <= set(range(401))


@pytest.mark.parametrize(
    ("tables", "points"),
    [
        ({}, 65_536),
        ({"model": {"agents": [3, 1600], "capacity": None}}, 16_384),
        ({"model": {"capacity": None}, "design": {"table": {"agents": [3, 1600]}}}, 16_384),
        ({"output": {"gradients": ["arrival_rate", "feedback_prob"]}}, 32_768),
        ({"solver": {"method": "spectral", "modes": 64}}, 8_192),
    ],
)
def test_costly_points_go_in_smaller_chunks(tables, points):
    overrides = {"model.answer_within": {"start": 0, "stop": 1, "num": 2**17}}
    chunks = read_sweep(worked(**tables), overrides).layout.chunks
    assert chunks.points_in(0) == points


def long_axes(*lengths):
    keys = ("arrival_rate", "service_rate", "retrial_rate")
    return {k: {"start": 1, "stop": 2, "num": n} for k, n in zip(keys, lengths, strict=False)}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": long_axes(10**4, 10**4, 10**4)}, "1,000,000,000,000 points .* limit"),
        ({"model": long_axes(10**5, 10**5)}, "of memory"),
        ({"model": long_axes(2000, 1000), "output": {"chunk_size": 1}}, "2,000,000 chunks"),
        ({"model": {"agents": {"start": 1, "stop": 3}}}, "model.agents: add num or step"),
        ({"design": {"method": "sobol", "samples": 8}}, "nothing to sample"),
    ],
)
def test_what_cannot_be_swept_is_refused_at_once(tables, message):
    with pytest.raises(qj.InputError, match=message):
        qj.sweep(worked(**tables))


def test_a_file_of_format_1_opens_whole_and_computes_again():
    stored = xr.load_dataset(DATA / "sweep_format_1.nc")
    assert stored.format_version == 1
    point = stored.sel(arrival_rate=0.54, patience="deterministic")
    for name, expected in WORKED_MEASURES.items():
        assert_close(point[name], expected)
    again = qj.sweep(DATA / "sweep_format_1.nc")
    assert again.coords.equals(stored.coords)
    for name in WORKED_MEASURES:
        np.testing.assert_allclose(again[name], stored[name], rtol=2e-6, atol=2e-10)
