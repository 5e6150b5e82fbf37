import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import qbdjax as qj
from qbdjax.cli import main
from qbdjax.model.centre import read_centre
from qbdjax.planning.problem import DemandOptions, read_problem
from qbdjax.planning.shifts import search
from tests.cf_check import assert_cf
from tests.once import once
from tests.plot_cases import words
from tests.roster_cases import MODEL, counted, history, table

pytestmark = pytest.mark.filterwarnings("ignore:Callers are turned away")

CALLS = [12, 24, 30, 20, 14, 9]
LONG = {"name": "=long", "length": "3 h", "cost": 2.5}
LONG["breaks"] = [{"length": "30 min", "after": ["1 h", "1.5 h"]}]
SHORT = {"name": "$short$", "length": "1.5 h", "starts": ["09:30", "10:30"]}
SHIFTS = {"shift": [LONG, SHORT]}
# One person in each of the four ways to work, and the cost.
WAYS = np.array([[1, 1, 0, 1, 1, 1], [1, 1, 1, 0, 1, 1], [0, 1, 1, 1, 0, 0], [0, 0, 0, 1, 1, 1]])
COSTS = np.array([2.5, 2.5, 1.5, 1.5])
DAILY = {"daily_targets": "service_level>=80%"}


def schedule(shifts=SHIFTS, forecast=None, **options):
    return qj.schedule(table(CALLS) if forecast is None else forecast, MODEL, shifts, **options)


usual = once(schedule)


@once
def every_schedule():
    """The cost, and the service levels of the day and its intervals, of all that cost up to 18."""
    people = np.array(list(itertools.product(range(8), range(8), range(13), range(13))))
    people = people[(people @ COSTS <= 18) & (people @ WAYS > 0).all(1)]
    problem = read_problem(table(CALLS), read_centre(MODEL), "asa<=1s", True, DemandOptions(), {})
    records, overall, _ = problem.deliver(1.0 * people @ WAYS)
    return people @ COSTS, overall["service_level"], records["service_level"].min(1)


@pytest.fixture(params=["proved", "searched"])
def is_proved(request, monkeypatch):
    """A larger case has only the search, which must do as well on these."""
    if request.param == "searched":
        monkeypatch.setattr(search, "_MOST_LISTED", 0)
    return request.param == "proved"


def listed_on_duty(found):
    """From the rows of shifts alone."""
    now = found["start"]
    works = (found.shift_start <= now) & (now < found.shift_end)
    rests = (found.break_1_start <= now) & (now < found.break_1_end)
    return (found.people * (works & ~rests)).sum("shift")


@pytest.mark.parametrize(
    ("options", "floor", "level"),
    [
        ({}, 0.8, 0),
        ({"targets": "service_level>=55%"}, 0.55, 0),
        (DAILY, 0.6, 0.8),
        ({"daily_targets": "service_level>=60%"}, 0.45, 0.6),
        (DAILY | {"targets": "service_level>=0"}, 0, 0.8),
    ],
)
def test_no_schedule_that_meets_the_targets_is_cheaper(options, floor, level, is_proved):
    cost, overall, lowest = every_schedule()
    found = schedule(**options)
    assert found.cost == cost[(lowest >= floor) & (overall >= level)].min()
    assert found.proved_best == is_proved and found.cost == found.shift_cost.sum()
    assert found.service_level.min() >= floor and found.overall_service_level >= level
    assert_array_equal(listed_on_duty(found), found.agents)


@pytest.mark.parametrize(
    ("budget", "targets"), [(11, None), (14.2, None), (12, "service_level>=0")]
)
def test_no_schedule_within_the_budget_serves_better(budget, targets, is_proved):
    cost, overall, lowest = every_schedule()
    found = schedule(budget=budget, targets=targets)
    floor = float(found.targets.removeprefix("service_level>=").removesuffix("%")) / 100
    assert (0 < floor <= 0.6) == (targets is None) == found.default_floor
    best = overall[(cost <= budget) & (lowest >= floor)].max()
    assert found.cost <= budget and found.proved_best == is_proved
    assert found.overall_service_level == pytest.approx(best, abs=1e-4)


def test_the_promise_is_what_a_plain_solver_and_the_simulator_find():
    found = usual()
    exact = counted(CALLS, found.agents.values)
    assert_allclose(found.service_level, exact["service_level"], atol=2e-5)
    assert found.overall_service_level == pytest.approx(exact["overall_service_level"], abs=2e-5)
    day = {"arrival_rate": np.divide(CALLS, 30), "agents": listed_on_duty(found).values}
    day = {key: np.pad(values, (0, 42)) for key, values in day.items()}
    day["interval"] = "30 min"
    played = qj.simulate(
        MODEL | {"simulation": day}, duration="400 d", overrides={"model.service_time": 4}
    )
    assert_allclose(played.service_level[:6], found.service_level, atol=0.025)


def test_the_cover_of_erlang_c_is_the_cheapest():
    found = usual()
    people = np.array(list(itertools.product(range(9), repeat=4)))
    # Erlang C for 80% in 20 s, at 1.6, 3.2, 4, 2.67, 1.87 and 1.2 erlangs.
    assert_array_equal(found.erlang_c_needed, [4, 6, 7, 5, 4, 3])
    cheapest = (people @ COSTS)[(people @ WAYS >= found.erlang_c_needed.values).all(1)].min()
    assert found.erlang_c_cost == found.erlang_c_cost_bound == cheapest
    assert found.erlang_c_meets_targets == (found.erlang_c_lowest_service_level >= 0.8)


def test_the_same_input_gives_the_same_schedule():
    xr.testing.assert_identical(schedule(), usual())


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {"shifts": {"shift": [LONG | {"most": 2}, SHORT | {"most": 1}]}},
            "too few people are allowed, with at most 2 on '=long', 1 on .* No schedule meets",
        ),
        ({"budget": 3}, "No schedule meets the need for somebody .* costs 4\\."),
        ({"budget": 9, "targets": "service_level>=80%"}, "the targets within the budget of 9\\."),
        ({"targets": "service_level>=1"}, "09:00, no number of agents .* is in the way"),
    ],
)
def test_no_schedule_comes_with_the_reason(options, said):
    with pytest.raises(qj.InputError, match=said):
        schedule(**options)


def test_the_most_people_holds_for_each_day():
    later = table(CALLS).assign(start=lambda day: day.start + np.timedelta64(1, "D"))
    found = schedule({"shift": [LONG, SHORT | {"most": 1}]}, pd.concat([table(CALLS), later]))
    short = found.people.values * (found.shift_name.values == SHORT["name"])
    assert np.bincount(found.shift_start.dt.day, short)[2:].tolist() == [1, 1]
    assert found.date.values.tolist() == ["2026-03-02", "2026-03-03"]
    assert found.service_level.min() >= 0.8
    assert_array_equal(listed_on_duty(found), found.agents)


def test_the_time_limit_gives_a_valid_schedule():
    with pytest.warns(UserWarning, match="reached its time limit"):
        found = schedule(time_limit=0, **DAILY)
    assert found.search_ending == "time limit" and not found.proved_best
    assert found.cost == found.erlang_c_cost and found.overall_service_level >= 0.8


def test_ctrl_c_gives_the_best_so_far_if_there_is_one(monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(search, "Response", interrupt)
    with pytest.warns(UserWarning, match="was interrupted"):
        found = schedule(**DAILY)
    assert found.overall_service_level >= 0.8 and not found.proved_best
    monkeypatch.setattr(search, "solve", interrupt)
    with pytest.raises(KeyboardInterrupt):
        schedule()


def test_shrinkage_scales_the_people_on_duty():
    found = schedule(shrinkage="50%", shifts={"shift": [SHORT | {"starts": ["09:00", "10:30"]}]})
    assert_array_equal(found.agents, found.on_duty / 2)
    assert found.service_level.min() >= 0.8
    for fewer in np.repeat(np.eye(2), 3, axis=1) / 2:
        roster = table(CALLS, agents=found.agents.values - fewer)
        assert qj.predict(MODEL, roster, transient=True).service_level.min() < 0.8


@pytest.mark.manual
def test_a_confidence_is_met_on_that_share_of_the_past_days(monkeypatch):
    monkeypatch.setattr(search, "_MOST_LISTED", 0)
    found = schedule(history=history(20, daily=0.2), confidence="90%", **DAILY)
    assert found.days_meeting_targets >= 0.9 and found.cost > usual(**DAILY).cost
    assert found.targets == "service_level>=60%" and found.daily_targets == "service_level>=80%"


@pytest.mark.manual
def test_offered_calls_are_those_of_the_final_schedule():
    found = schedule(offered=True, shifts={"shift": [SHORT | {"starts": ["09:00", "10:30"]}]})
    exact = counted(found.calls.values, found.agents.values)
    assert_allclose(30 * exact["offered_rate"], CALLS, rtol=1e-3)
    assert exact["service_level"].min() >= 0.8


def test_a_centre_that_never_closes_hands_its_last_shift_and_callers_to_the_first_interval():
    calls = [60, 90, 150, 180, 180, 240]
    day = table(calls).assign(start=[f"{hour:02}:00" for hour in range(0, 24, 4)])
    kind = {"name": "a", "length": "8 h", "starts": ["04:00", "12:00", "20:00"]}
    found = schedule({"shift": [kind]}, day)
    assert found.never_closes and found.shift_end.values.tolist() == ["12:00", "20:00", "04:00"]
    agents = found.people.values[[2, 0, 0, 1, 1, 2]]
    assert_array_equal(found.agents, agents)
    exact = counted([calls[-1], *calls], [agents[-1], *agents], minutes=240.0)
    assert_allclose(found.mean_orbit, exact["mean_orbit"][1:], rtol=1e-3)
    again = qj.predict(MODEL, found, transient=True)
    assert_allclose(again.service_level, found.service_level, atol=1e-9)
    bars = [(bar.get_x(), bar.get_width()) for bar in qj.plot(found).axes[0].patches]
    assert bars == [(-0.5, 2), (1.5, 2), (3.5, 2), (5.5, 2)]


def test_the_command_and_those_that_take_its_result(tmp_path, monkeypatch):
    def run(*arguments):
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return " ".join(result.output.split())

    monkeypatch.chdir(tmp_path)
    table(CALLS).to_csv("calls.csv", index=False)
    (tmp_path / "model.toml").write_text(_toml(MODEL))
    (tmp_path / "shifts.toml").write_text(
        '[[shift]]\nname = "=long"\nlength = "3 h"\ncost = 2.5\n'
        'breaks = [{ length = "30 min", after = ["1 h", "1.5 h"] }]\n'
        '[[shift]]\nname = "$short$"\nlength = "1.5 h"\nstarts = ["09:30", "10:30"]\n'
    )
    files = "calls.csv", "--model", "model.toml", "--shifts", "shifts.toml"
    said = run("schedule", *files, "--daily-target", "service_level>=80%", "-o", "out.nc")
    assert "service_level>=60%, which is the default floor" in said
    assert "It is the cheapest" in said and "cheapest cover of Erlang C's needs" in said
    assert run("show", "out.nc").endswith(said.removeprefix("Wrote out.nc."))
    assert_cf("out.nc")

    found = usual(**DAILY)
    run("export", "out.nc", "-o", "shifts.csv")
    rows = pd.read_csv("shifts.csv", keep_default_na=False)
    assert rows.people.tolist() == found.people.values.tolist()
    assert set(rows.shift_name) == {"'=long", "$short$"}
    assert ((rows.break_1_start == "") == (rows.shift_name == "$short$")).all()
    level = f"service level {found.overall_service_level:.1%}"
    assert level in run("predict", "model.toml", "out.nc", "--transient")
    assert r"\$short\$" in words(qj.plot("out.nc", "out.png"))


def _toml(tables):
    lines = (
        line
        for name, keys in tables.items()
        for line in (f"[{name}]", *(f"{key} = {value!r}" for key, value in keys.items()))
    )
    return "\n".join(lines)
