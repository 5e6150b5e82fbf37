import csv
import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli import main
from qbdjax.results import export
from qbdjax.results.csv_files import write_csv
from qbdjax.results.netcdf import result_attributes, variable_attributes, write_result

RESULTS = sorted((Path(__file__).parents[1] / "data").glob("*_format_1.nc"))


@pytest.fixture
def grid(tmp_path):
    values = np.random.default_rng(0).random((3, 4, 5))
    status = (values > 0.8).astype(np.int8) * 2
    dims = ("patience", "agents", "arrival_rate")
    result = xr.Dataset(
        {
            "asa": (dims, np.where(status, np.nan, values), variable_attributes("asa", "min")),
            "p_loss": (dims[::-1], values.T.astype(np.float32)),
            "status": (dims, status, variable_attributes("status", "min")),
        },
        {
            "patience": ["short", "längre", "a,b"],
            "agents": [1, 2, 3, 4],
            "arrival_rate": [1.0, 2.0, 3.0, 4.0, 4.5],
            "capacity": np.inf,
        },
        result_attributes("sweep", {"model": {}}),
    )
    write_result(result, tmp_path / "grid.nc")
    return result


def read_back(path):
    if path.suffix == ".parquet":
        return pd.read_parquet(path)
    return pd.read_csv(path, sep="\t" if ".tsv" in path.name else ",", engine="pyarrow")


@pytest.mark.parametrize("chunk", [3, 7, 1000])
@pytest.mark.parametrize("name", ["out.csv", "out.tsv.gz", "out.parquet"])
def test_one_row_for_each_point_with_every_digit(grid, tmp_path, monkeypatch, name, chunk):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", chunk)
    assert qj.export(tmp_path / "grid.nc", tmp_path / name) == 60
    found = read_back(tmp_path / name).astype({"p_loss": "float32", "status": object})
    expected = grid.to_dataframe(["patience", "agents", "arrival_rate"]).reset_index()
    expected["status"] = expected["status"].map({0: "ok", 2: "unstable"}).astype(object)
    assert list(found)[:4] == ["patience", "agents", "arrival_rate", "capacity"]
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_exact=True)


def test_parquet_keeps_units_and_configuration(grid, tmp_path):
    qj.export(grid, tmp_path / "out.parquet", variables="asa")
    schema = pq.read_schema(tmp_path / "out.parquet")
    assert schema.names[-2:] == ["asa", "status"]
    assert "p_loss" not in schema.names
    assert schema.field("asa").metadata[b"units"] == b"min"
    assert json.loads(schema.metadata[b"configuration"]) == {"model": {}}


def test_a_file_is_streamed_through_a_small_cache_and_the_setting_restored(grid, tmp_path):
    usual = netCDF4.get_chunk_cache()
    with export.open_to_stream(tmp_path / "grid.nc"):
        assert netCDF4.get_chunk_cache()[0] < 5e6
    assert netCDF4.get_chunk_cache() == usual


def test_a_single_point_and_no_point(grid, tmp_path):
    assert qj.export(grid.isel(patience=0, agents=1, arrival_rate=0), tmp_path / "one.csv") == 1
    assert read_back(tmp_path / "one.csv")["agents"].tolist() == [2]
    for name in ("none.csv", "none.parquet"):
        assert qj.export(grid.isel(agents=[]), tmp_path / name) == 0
        assert "asa" in read_back(tmp_path / name)


def test_text_is_no_formula_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+44", "-x", "@SUM(A1)", " =1", "\t=1", 'a;=1 "b"\nc', None]
    write_csv(pd.DataFrame({"=name": texts, "value": -1.5}), tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="") as stream:
        names, values = zip(*csv.reader(stream), strict=True)
    assert names == ("'=name", *(f"'{text}" for text in texts[:6]), texts[6], "")
    assert set(values[1:]) == {"-1.5"}


def test_intervals_have_plain_times_and_whole_counts(tmp_path):
    start = np.array(["2024-01-01T00:00", "2024-01-01T00:30"], "datetime64[ns]")
    plan = xr.Dataset(
        {"agents": ("interval", [14.0, np.nan]), "value": ("parameter", [0.5]), "score": 1.5},
        {"start": ("interval", start)},
        result_attributes("plan"),
    )
    qj.export(plan, tmp_path / "plan.csv")
    expected = "start,agents\n2024-01-01 00:00:00,14\n2024-01-01 00:30:00,\n"
    assert (tmp_path / "plan.csv").read_text() == expected
    qj.export(plan, tmp_path / "plan.csv", along="parameter", force=True)
    assert (tmp_path / "plan.csv").read_text() == "value\n0.5\n"
    with pytest.raises(qj.InputError, match="value lies along parameter"):
        qj.export(plan, tmp_path / "both.csv", variables=["agents", "value"])


@pytest.mark.parametrize("file", RESULTS, ids=lambda file: file.stem)
def test_every_table_of_every_kind_of_result(file, tmp_path):
    with xr.open_dataset(file) as result:
        sizes = dict(result.sizes)
    for name in ("out.csv", "out.parquet"):
        run = CliRunner().invoke(main, ["export", str(file), "-o", str(tmp_path / name)])
        assert run.exit_code == 0, run.output
        rows = len(read_back(tmp_path / name))
        assert rows == sizes.get("shift", sizes.get("interval", np.prod(list(sizes.values()))))
        for dim, size in sizes.items():
            qj.export(file, tmp_path / name, along=dim, force=True)
            assert len(read_back(tmp_path / name)) == size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("grid.nc -o out.xlsx", "end the name in .csv"),
        ("grid.nc -o out.csv --variable p_los", "Did you mean 'p_loss'"),
        ("grid.nc -o out.csv --along agent", "Did you mean 'agents'"),
        ("grid.nc -o kept.csv", "--force"),
        ("grid.nc -o grid.nc --force", "also an input"),
        ("kept.csv -o out.csv", "not a readable NetCDF"),
    ],
)
def test_bad_input_writes_nothing(grid, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("kept.csv").write_text("kept")
    run = CliRunner().invoke(main, ["export", *arguments.split()])
    assert run.exit_code == 2
    assert message in run.output
    assert sorted(path.name for path in tmp_path.iterdir()) == ["grid.nc", "kept.csv"]
    assert Path("kept.csv").read_text() == "kept"
