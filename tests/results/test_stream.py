import numpy as np
import xarray as xr

from qbdjax.results.checkpoints import Checkpoints, Record
from qbdjax.results.chunks import Chunks
from qbdjax.results.stream import Coordinate, Layout, Variable, in_memory, netcdf_writer


def test_a_variable_with_a_trailing_dimension_reaches_memory_checkpoint_and_file(tmp_path):
    values = np.arange(6.0).reshape(3, 2)
    coords = {"interval": Coordinate(("interval",), np.array([0, 30]), {})}
    variables = {"asa": Variable(np.dtype((float, (2,))), {}, trailing=("interval",))}
    layout = Layout(("sample",), Chunks((3,), (2,)), coords, variables, {})
    record, saved = Record("", "", "min", {}, [3], [2], {"asa": "(2,)<f8"}), Checkpoints(tmp_path)
    with netcdf_writer(layout, tmp_path / "out.nc", compress=False) as write:
        for index in range(2):
            saved.save(record, (index, {"asa": values[layout.chunks.slices(index)]}))
            write((index, saved.load(record, index)))
    expected = xr.Dataset({"asa": (("sample", "interval"), values)}, {"interval": [0, 30]})
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc"), expected)
    xr.testing.assert_equal(
        in_memory(layout, ((n, saved.load(record, n)) for n in (0, 1))), expected
    )
