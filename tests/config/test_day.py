"""Reading a [day]. Nothing is solved here."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.model.sources import read_configuration
from tests.day_configurations import ROSTER, closed_day, from_table
from tests.sweep_cases import DATA, write_toml

HEADER = "start,calls,handle_time,agents\n"


def day_of(configuration, overrides=()):
    return read_configuration(configuration, overrides).parameters.day


def assert_is_the_closed_day(day):
    assert day.interval == 30
    assert {key: values.tolist() for key, values in day.columns.items()} == {
        "arrival_rate": [0.8, 0.8, 0, 0, 0.8, 0.8],
        "service_time": [4] * 6,
        "agents": [5, 5, 0, 0, 5, 5],
    }


def test_lists_are_intervals_and_only_two_keys_are_axes():
    keys = {"service_time": "240 s", "demand": [1, "200%"], "extra_agents": -2, "start": "23:00"}
    parameters = read_configuration(closed_day(day=keys)).parameters
    assert_is_the_closed_day(parameters.day)
    assert parameters.day.starts[:3].tolist() == ["23:00", "23:30", "00:00"]
    assert list(parameters.varied) == ["demand"] and parameters.solver.tolerance == 1e-5
    center = parameters.center({"demand": np.array([1.0, 2.0])})
    assert center.arrival_rate[:, 0].tolist() == [0.8, 1.6]
    assert center.agents.tolist() == [3, 3, 0, 0, 3, 3]
    assert center.capacity.tolist() == [9, 9, 6, 6, 9, 9]


NO_ROOM = {"waiting_room": None}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"day": {"agents": [5, 5]}}, "day: .*service_time has 6, agents has 2"),
        ({"day": {"agents": [5]}}, "agents has 1"),
        ({"day": {"agents": [5, 5, 0, -1, 5, 5]}}, "day.agents, interval 4: .*not -1"),
        ({"day": {"agents": {"start": 1, "stop": 6}}}, "day.agents: a range does not fit"),
        ({"day": {"agents": None}}, "day.agents: this key is missing"),
        ({"day": {"interval": None}}, "day.interval: this key is missing"),
        ({"day": {"extra_agents": [-6, 0]}}, "extra_agents: -6 leaves fewer .* interval 1"),
        ({"day": {"extra_agents": 0.5}}, "day.extra_agents: it must be a whole number"),
        ({"day": {"demand": 0}}, "day.demand: it must be positive"),
        ({"day": {"start": ["08:00", "07:30"]}}, "day.start: .*use table"),
        ({"day": {"start": "08:00", "clock_changes": [[9, 60]]}}, "day.clock_changes"),
        ({"day": {"waiting_room": 3}}, r"Put it under \[model\]"),
        ({"model": {"demand": 1.1}}, r"Put it under \[day\]"),
        ({"model": {"arrival_rate": 1}}, r"model.arrival_rate: \[day\] gives"),
        ({"model": {"service_rate": 1}}, r"model.service_rate: \[day\] gives service_time"),
        ({"model": NO_ROOM | {"capacity": 4}}, "capacity: 4 lines .* 5 agents of interval 1"),
        ({"model": NO_ROOM | {"capacity": 5}, "day": {"extra_agents": 1}}, "the 6 agents"),
        ({"design": {"table": {"agents": [1, 2]}}}, r"design.table: \[day\] gives agents"),
        ({"solver": {"method": "paper", "orbit_limit": 9}}, "solver.method: .*steady"),
        ({"output": {"gradients": ["extra_agents"]}}, "so it has none"),
        (
            {"day": {"service_time": [4, 4, 4, 4, 4, 5]}, "output": {"gradients": "service_time"}},
            "one handle time for the whole day",
        ),
    ],
)
def test_bad_input_names_its_key(tables, message):
    with pytest.raises(qj.InputError, match=message):
        read_configuration(closed_day(**tables))


def test_a_gap_is_closed_and_the_configuration_needs_no_file(tmp_path):
    configuration = read_configuration(from_table(tmp_path))
    assert_is_the_closed_day(configuration.parameters.day)
    assert configuration.files == (tmp_path / "roster.csv",)
    (tmp_path / "roster.csv").unlink()
    again = day_of(json.loads(json.dumps(configuration.top.table)))
    assert_is_the_closed_day(again)
    assert again.starts[2] == np.datetime64("2026-03-02T09:00")


def test_a_gap_stays_closed_under_keys_beside_the_table(tmp_path):
    calls = "start,calls\n08:00,24\n08:30,24\n10:00,24\n10:30,24\n"
    for agents in (5, [5] * 4):
        assert_is_the_closed_day(day_of(from_table(tmp_path, calls, agents=agents, service_time=4)))
    with pytest.raises(qj.InputError, match="it has gaps"):
        day_of(from_table(tmp_path, calls, service_time=4), {"model.agents": 5})


def test_a_table_from_python_or_out_of_order(tmp_path):
    frame = pd.read_csv(io.StringIO(ROSTER), parse_dates=["start"])
    dataset = xr.Dataset(frame.rename_axis("interval")).set_coords("start").drop_vars("interval")
    for table in (frame, frame.set_index("start"), dataset, frame.iloc[[2, 0, 3, 1]]):
        assert_is_the_closed_day(day_of(closed_day(), {"day.table": table}))


def test_a_stored_plan_is_a_table():
    day = day_of(closed_day(), {"day.table": str(DATA / "plan_format_1.nc")})
    with xr.open_dataset(DATA / "plan_format_1.nc") as plan:
        np.testing.assert_array_equal(day.columns["agents"], plan["agents"])
        np.testing.assert_allclose(day.columns["arrival_rate"] * day.interval, plan["calls"])
        assert 60 * day.columns["service_time"][0] == plan["handle_time"][0]


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        ("2026-03-29", ["01:00", "01:30", "03:00", "03:30"]),
        ("2026-10-25", ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]),
    ],
)
def test_a_change_of_clocks_is_neither_a_gap_nor_an_overlap(tmp_path, date, clock):
    rows = "".join(f"{date} {x},24,240,{n + 5}\n" for n, x in enumerate(clock))
    day = day_of(from_table(tmp_path, HEADER + rows))
    assert day.columns["agents"].tolist() == list(range(5, 5 + len(clock)))
    assert [str(start)[11:16] for start in day.starts] == clock


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (ROSTER.replace("08:30,24,240,5", "08:30,24,240,-5"), {}, "line 3.*agents"),
        (ROSTER.replace("08:30", "08:10"), {"interval": 30}, "line 3 starts 10 min after"),
        (ROSTER.replace("10:30", "10:45"), {"interval": 30}, "gap before 2026-03-02 10:45"),
        (ROSTER.replace("2026-03-02 10:30", "2062-03-02 10:30"), {}, "over 200,000 intervals"),
        ("start,calls,handle_time\n08:00,24,240\n08:30,24,240\n", {}, "no column of agents"),
        (ROSTER, {"agents": 5}, "it gives agents too"),
        (ROSTER, {"reading": {"day_first": "yes"}}, "day.reading: day_first"),
    ],
)
def test_a_bad_table_names_its_row(tmp_path, text, keys, message):
    with pytest.raises(qj.InputError, match=message):
        day_of(from_table(tmp_path, text, **keys))


def test_options_settle_what_a_table_leaves_open(tmp_path):
    text = ROSTER.replace("2026-03-02", "02/03/2026").replace("agents", "Heads")
    reading = {"day_first": True, "columns": {"agents": "Heads"}}
    day = day_of(from_table(tmp_path, text, reading=reading))
    assert_is_the_closed_day(day)
    assert day.starts[0] == np.datetime64("2026-03-02T08:00")


def test_a_day_over_a_base(tmp_path):
    (tmp_path / "roster.csv").write_text(ROSTER)
    write_toml(tmp_path / "base.toml", closed_day())
    hours = write_toml(tmp_path / "hours.toml", {"base": "base.toml", "time_unit": "h"})
    day = day_of(hours)
    assert (day.interval, day.columns["arrival_rate"][0]) == (0.5, 48)
    write_toml(tmp_path / "base.toml", closed_day(day={"agents": 9, "start": "07:00"}))
    child = {"base": "base.toml", "day": {"table": "roster.csv"}}
    assert_is_the_closed_day(day_of(write_toml(tmp_path / "child.toml", child)))


def test_a_fit_gives_way_to_the_day_and_corrects_its_figures():
    terms = {"availability": "90%", "wrap_up_time": "30 s", "extra_agents": 0.25}
    day = day_of({"base": str(DATA / "fit_format_1.nc"), "day": closed_day()["day"], "fit": terms})
    assert day.columns["agents"].tolist() == [4.75, 4.75, 0, 0, 4.75, 4.75]
    assert day.columns["service_time"].tolist() == [4.5] * 6


def test_a_caller_with_its_own_intervals_does_not_read_the_day():
    configuration = closed_day() | {"day": {"table": "not made yet.csv", "demand": [1, 2]}}
    own = ("arrival_rate", "service_time", "agents")
    parameters = read_configuration(configuration, optional=own).parameters
    assert parameters.day is None and not parameters.varied
