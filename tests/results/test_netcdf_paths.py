"""Paths that netCDF-C mishandles, with a library that refuses them as it does on Windows."""

import errno
import os
import pickle
import shutil
import tempfile
from types import SimpleNamespace

import netCDF4
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.results.netcdf import open_result, result_attributes, write_result
from tests.sweep_cases import worked

GRID = worked(model={"arrival_rate": [0.3, 0.4, 0.54]}, output={"chunk_size": 2})


def denied(*_, **__):
    raise PermissionError(errno.EACCES, "Permission denied")


def small_result():
    return xr.Dataset({"asa": ("x", [1.0, 2.0])}, attrs=result_attributes("sweep"))


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user's home, which is the working folder and holds the temporary one."""
    real = netCDF4.Dataset

    class AsOnWindows(type):
        def __instancecheck__(cls, instance):
            return isinstance(instance, real)

        def __call__(cls, name, *args, **options):
            return (real if os.path.abspath(name).isascii() else denied)(name, *args, **options)

    (home := tmp_path / "José 中").mkdir()
    monkeypatch.setattr(netCDF4, "Dataset", AsOnWindows("Dataset", (), {}))
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    monkeypatch.chdir(home)
    return home


@pytest.mark.parametrize("lacking", [(), ("symlink",), ("symlink", "link")])
def test_a_sweep_is_written_and_read_under_any_name(home, monkeypatch, lacking):
    for name in lacking:
        monkeypatch.setattr(os, name, denied)
    if "link" not in lacking:
        monkeypatch.setattr(shutil, "copyfile", denied)
    expected = qj.sweep(GRID)
    with qj.sweep(GRID, "größe.nc") as result:
        assert result.encoding["source"] == str(home / "größe.nc")
    xr.testing.assert_identical(pickle.loads(pickle.dumps(result)), expected)  # opens it again
    write_result(expected, "copy.nc")
    xr.testing.assert_identical(qj.sweep("copy.nc"), expected)
    assert qj.export("copy.nc", "out.csv") == 3
    left = {path.name for path in home.parent.rglob("*")}
    assert left == {home.name, "größe.nc", "copy.nc", "out.csv"}


def test_opening_reads_no_values(home):
    write_result(small_result(), "out.nc")
    with open_result("out.nc") as result:
        assert "..." in repr(result)  # how xarray shows values that are not loaded


@pytest.mark.skipif(os.name != "posix", reason="elsewhere it separates folders")
def test_a_backslash_stays_in_the_name(tmp_path):
    write_result(small_result(), tmp_path / "a\\b.nc")
    with open_result(tmp_path / "a\\b.nc") as result:
        assert result.asa.values.tolist() == [1, 2]


@pytest.mark.parametrize(("free", "message"), [(10**9, "NetCDF library failed"), (0, "Free some")])
def test_a_full_disk_is_blamed_only_when_it_is_full(tmp_path, monkeypatch, free, message):
    monkeypatch.setattr(xr.Dataset, "to_netcdf", denied)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with pytest.raises(qj.InputError, match=message) as caught:
        write_result(small_result(), tmp_path / "out.nc")
    assert ("space" in str(caught.value)) == (not free)
    assert not list(tmp_path.iterdir())
