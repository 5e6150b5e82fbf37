"""Sweeps of a [day], against stored values and the plain solver of tests/day_oracle.py."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.sweeping.reading import read_sweep
from tests import day_oracle
from tests.cf_check import assert_cf
from tests.day_configurations import CLOSED_MEASURES, ROSTER, closed_day, from_table
from tests.sweep_cases import run

AXES = {"demand": [1, 1.25], "extra_agents": [-1, 0]}
WITHIN = {"rtol": 1e-5, "atol": 1e-5}


def exact(demand=1.0, extra_agents=0, service_time=4.0, rule="offered"):
    given = closed_day()
    day = given["model"] | {
        "interval": 30,
        "arrival_rate": [demand * x for x in given["day"]["arrival_rate"]],
        "service_rate": 1 / service_time,
        "agents": [x and x + extra_agents for x in given["day"]["agents"]],
        "room": given["model"]["waiting_room"],
        "answer_within": 1 / 3,
        "patience": ("exponential", given["patience"]["mean"]),
    }
    return day_oracle.solve(day, 60, rule=rule)


def assert_exact(found, expected):
    for name in ("overall_service_level", "overall_unresolved_fraction", "mean_orbit"):
        np.testing.assert_allclose(found[name], expected[name], **WITHIN)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Its roster is gone."""
    folder = tmp_path_factory.mktemp("day")
    qj.sweep(from_table(folder, **AXES), folder / "day.nc").close()
    (folder / "roster.csv").unlink()
    return folder / "day.nc"


def test_measures_by_interval_and_overall(stored):
    result = xr.load_dataset(stored)
    assert result["service_level"].dims == ("demand", "extra_agents", "interval")
    assert result["overall_service_level"].dims == ("demand", "extra_agents")
    assert "unresolved_fraction" not in result and result.attrs["tolerance"] == 1e-5
    assert not result["status"].any() and not result["overall_status"].any()
    given = result.sel(demand=1, extra_agents=0).isel(interval=[0, 1, 4, 5])
    for name, values in CLOSED_MEASURES.items():
        np.testing.assert_allclose(given[name], [x for x in values if x is not None], **WITHIN)
    assert_exact(result.sel(demand=1.25, extra_agents=-1), exact(1.25, -1))
    assert result["start"].values[3] == np.datetime64("2026-03-02T09:30")


def test_the_file_is_cf_and_its_own_configuration(stored, tmp_path):
    qj.sweep(stored, tmp_path / "few.nc", overrides={"output.measures": "asa"}).close()
    assert_cf(tmp_path / "few.nc")
    xr.testing.assert_identical(qj.sweep(stored), xr.load_dataset(stored))


def test_show_and_export(stored, tmp_path):
    result, shown = xr.load_dataset(stored), run("show", stored).output
    assert "4 days: 4 ok" in shown and "starting 2026-03-02 08:00 to 2026-03-02 10:30" in shown
    line = next(x for x in shown.splitlines() if "service_level" in x)
    whole, each = result["overall_service_level"], result["service_level"]
    expected = [whole.min(), whole.mean(), whole.max(), each.min(), each.max()]
    np.testing.assert_allclose(np.array(line.split()[1:], float), expected, rtol=1e-3)

    assert qj.export(stored, tmp_path / "all.csv") == 24
    table = pd.read_csv(tmp_path / "all.csv")
    np.testing.assert_allclose(table["service_level"], each.values.ravel())
    assert qj.export(stored, tmp_path / "days.csv", variables="overall_service_level") == 4
    assert set(pd.read_csv(tmp_path / "days.csv")["overall_status"]) == {"ok"}


def test_scenarios_with_a_rule_and_a_handle_time_of_their_own(tmp_path):
    table = {"name": ["a", "b"], "demand": [1, 1.1], "service_time": [4, 4.5]}
    table["service_level_rule"] = ["offered", "answered"]
    configuration = closed_day(day={"service_time": None, "start": "8:00"}, design={"table": table})
    configuration["output"] = {"measures": ["service_level", "unresolved_fraction", "mean_orbit"]}
    with qj.sweep(configuration, tmp_path / "out.nc") as result:
        assert_exact(result.isel(sample=1), exact(1.1, service_time=4.5, rule="answered"))
        assert result["start"].values[1] == "08:30"
    assert_cf(tmp_path / "out.nc")


def test_a_sample_and_a_corner_with_too_few_lines():
    configuration = closed_day(
        model={"waiting_room": None, "capacity": 11},
        day={"demand": {"start": 0.9, "stop": 1.1}, "extra_agents": [0, 7]},
        design={"method": "sobol", "samples": 4},
    )
    result = qj.sweep(configuration)
    assert result["service_level"].dims == ("sample", "interval")
    too_many = (result["extra_agents"] == 7).values
    assert result["overall_status"].values.tolist() == (3 * too_many).tolist() and too_many.any()
    one = result.isel(sample=int(too_many.argmin()))
    expected = exact(float(one["demand"]))["service_level"][:2]  # 11 lines, until it closes
    np.testing.assert_allclose(one["service_level"][:2], expected, **WITHIN)


def test_gradients_are_in_the_keys_as_written():
    output = {"gradients": ["demand", "service_time"], "measures": ["service_level"]}
    result = qj.sweep(closed_day(day={"demand": 1.2}, output=output))
    for key, at in {"demand": 1.2, "service_time": 4.0}.items():
        above, below = (exact(**{"demand": 1.2, key: at + step}) for step in (1e-3, -1e-3))
        for name, rows in (("overall_service_level", ()), ("service_level", [0, 1, 4, 5])):
            slope = np.asarray(above[name] - below[name])[rows] / 2e-3
            np.testing.assert_allclose(result[f"d_{name}_d_{key}"].values[rows], slope, rtol=1e-3)


def test_carrying_on_sees_a_changed_roster(tmp_path):
    class Stop(Exception):
        pass

    def stop(done, total):
        if done >= 2:
            raise Stop

    configuration, output = (
        from_table(tmp_path, **AXES) | {"output": {"chunk_size": 1}},
        tmp_path / "out.nc",
    )
    with pytest.raises(Stop):
        qj.sweep(configuration, output, progress=stop)
    assert "2 days: 2 ok" in run("show", output).output
    from_table(tmp_path, ROSTER.replace("10:30,24", "10:30,25"))
    with pytest.raises(qj.InputError, match=r"value 6 of day\.arrival_rate"):
        qj.sweep(configuration, output)
    from_table(tmp_path)
    done = []
    with qj.sweep(configuration, output, progress=lambda n, _: done.append(n)) as result:
        xr.testing.assert_identical(result, qj.sweep(configuration))
    assert done == [2, 3, 4]


def test_dask_gives_the_same_bits():
    configuration = closed_day(day=AXES, output={"chunk_size": 2})
    here = qj.sweep(configuration)  # first, so that the worker finds its programs in the cache
    xr.testing.assert_identical(qj.sweep(configuration, workers=1), here)


def test_a_longer_day_has_smaller_chunks():
    def days_in_a_chunk(intervals, **output):
        day = {"arrival_rate": [1] * intervals, "service_time": 4, "agents": 5}
        day["demand"] = {"start": 0.5, "stop": 1, "num": 10_000}
        return read_sweep(closed_day(day=day, output=output)).layout.chunks.size[0]

    assert 100 < days_in_a_chunk(48) < 1000
    assert days_in_a_chunk(17_520) == 1
    assert days_in_a_chunk(17_520, chunk_size=10_000) < 200


def test_sensitivity_is_of_the_whole_day():
    configuration = closed_day(
        day={"demand": {"start": 1.1, "stop": 1.3}, "extra_agents": [-1, 0, 1]},
        output={"measures": ["service_level"]},
        sensitivity={"samples": 8},
    )
    found = qj.sensitivity(configuration).sel(measure="service_level")

    def level(*point):
        return exact(*point)["overall_service_level"]

    np.testing.assert_allclose(found["reference_value"], level(1.2), **WITHIN)
    changes = [1.2 * (level(1.201) - level(1.199)) / 2e-3, 5 * (level(1.2, 1) - level(1.2, -1)) / 2]
    np.testing.assert_allclose(found["elasticity"], np.array(changes) / level(1.2), rtol=1e-3)
    assert found["total_order"].argmax("parameter") == 1
