import shutil
from pathlib import Path

import matplotlib as mpl
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.plots.figures import KINDS
from qbdjax.results.netcdf import write_result
from tests.plot_cases import line, sweep
from tests.sweep_cases import DATA, run


@pytest.fixture
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(sweep(agents=[50, 60], arrival_rate=[10.0, 11.0, 12.0]), "grid.nc")
    return "grid.nc"


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_stored_result_draws_with_no_options(tmp_path, kind):
    done = run("plot", shutil.copy(DATA / f"{kind}_format_1.nc", tmp_path / "result.nc"))
    assert done.output == f"Wrote {tmp_path / 'result.png'}.\n"
    assert (tmp_path / "result.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "start"), [("a.svg", b"<?xml"), ("a.PDF", b"%PDF")])
def test_the_command_draws_what_python_draws_and_changes_no_setting(grid, name, start):
    settings = dict(dict.items(mpl.rcParams))
    run("plot", grid, "-o", name, "-m", "asa", "--at", "agents=60", "--title", "Ours")
    qj.plot(grid, f"again-{name}", measures="asa", at={"agents": 60}, title="Ours")
    assert Path(name).read_bytes().startswith(start)
    assert Path(name).read_bytes() == Path(f"again-{name}").read_bytes()
    assert dict(dict.items(mpl.rcParams)) == settings


def test_sobol_bars_are_ranked():
    with xr.open_dataset(DATA / "sensitivity_format_1.nc") as stored:
        totals = stored["total_order"].isel(measure=0).values
        bars = qj.plot(stored, measures=stored["measure"].values[0]).axes[0].containers[0]
    assert bars.datavalues.tolist() == sorted(totals, reverse=True)


def test_a_simulation_stands_beside_the_chain():
    with xr.open_dataset(DATA / "simulation_format_1.nc") as stored:
        axes = qj.plot(stored, measures="mean_busy").axes[0]
        assert line(axes, "chain, as if steady")[1].tolist() == [12, stored["mean_busy_chain"][1]]
        steady = qj.plot(stored.isel(interval=1), measures="mean_busy").axes[0]
        assert line(steady, "chain")[0, 0] == stored["mean_busy_chain"][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.nc"], "does not exist"),
        (["grid.nc", "-o", "a.jpg"], ".png, .svg or .pdf"),
        (["grid.nc", "-o", "kept.png"], "--force"),
        (["grid.nc", "--at", "agents"], "as in --at agents=100"),
        (["grid.nc", "-m", "loss"], "grid.nc: there is no measure 'loss'"),
        (["kept.png", "-o", "a.png"], "not a readable NetCDF file"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(grid, arguments, message):
    Path("kept.png").write_text("mine")
    done = run("plot", *arguments)
    assert done.exit_code == 2
    assert message in done.output
    assert sorted(path.name for path in Path().iterdir()) == ["grid.nc", "kept.png"]
    assert Path("kept.png").read_text() == "mine"
