import numpy as np
import pytest

import qbdjax as qj
from qbdjax.results.netcdf import write_result
from tests.cf_check import assert_cf
from tests.day_configurations import CLOSED_MEASURES, closed_day, from_table
from tests.sweep_cases import run


def test_a_day_is_played_from_empty_beside_the_chain(tmp_path):
    names = ["service_level", "mean_orbit"]  # few, since the check of CF is slow with many
    result = qj.simulate(from_table(tmp_path) | {"output": {"measures": names}}, replications=128)
    for name in names:
        found = result.isel(interval=[0, 1, 4, 5])
        expected = np.array([x for x in CLOSED_MEASURES[name] if x is not None])
        np.testing.assert_allclose(found[f"{name}_chain"], expected, rtol=1e-5, atol=1e-5)
        assert (abs(found[name] - expected) < found[f"{name}_upper"] - found[f"{name}_lower"]).all()
    assert abs(result["overall_service_level"] - result["overall_service_level_chain"]) < 0.02
    write_result(result, tmp_path / "out.nc")
    assert_cf(tmp_path / "out.nc")
    assert "each from an empty centre" in run("show", tmp_path / "out.nc").output
    (tmp_path / "roster.csv").unlink()
    log = qj.simulate(tmp_path / "out.nc", log=True)
    assert log["arrival"].between("2026-03-02 08:00", "2026-03-02 11:00").all() and len(log) > 60


def test_the_last_agents_stay_for_those_who_hold():
    day = {"interval": 30, "arrival_rate": [0, 1], "service_time": 4, "agents": [9, 1]}
    log = qj.simulate({"day": day}, log=True)
    assert set(log["agent"]) == {1} and log["wait"].max() > 1800


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"simulation": {"duration": "1 week"}}, "simulation.duration: each run plays"),
        ({"simulation": {"agents": [1, 2]}}, r"simulation.agents: \[day\] gives"),
        ({"day": {"demand": [1, 2]}}, "--set day.demand=VALUE"),
        ({"day": {"agents": [5, 5.5, 0, 0, 5, 5]}}, "whole agents, and interval 2 has 5.5"),
    ],
)
def test_what_cannot_be_played(tables, message):
    with pytest.raises(qj.InputError, match=message):
        qj.simulate(closed_day(**tables))
