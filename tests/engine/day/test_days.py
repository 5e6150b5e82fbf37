"""Many days to a tolerance. Most centres fit 32 levels, and so share their compiled programs."""

import dataclasses
import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import qbdjax as qj
from qbdjax.core.center import SERVICE_LEVEL_RULES
from qbdjax.engine.day import segments
from qbdjax.engine.day.days import solve_days
from sweeps.day_accuracy import center_of
from tests import day_oracle, oracle
from tests.day_oracle import EXAMPLE

REFERENCE = json.loads((Path(__file__).parents[2] / "data" / "days.json").read_text())


def solved(day, rule="offered", **options):
    return solve_days(center_of(day, rule), day["interval"], **options)


def assert_right(day, found, exact, tolerance=1e-5):
    assert exact["edge"] < 1e-10
    for prefix in ("", "overall_"):
        assert (found[f"{prefix}status"] == qj.Status.OK).all()
        assert (day_oracle.error(day, found, exact, prefix) <= tolerance).all()


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_the_reference_days(case):
    model, law, day = (dict(case["config"][part]) for part in ("model", "patience", "day"))
    day |= {"room": model.pop("waiting_room"), "patience": tuple(law.values())} | model
    day["service_rate"] = 1 / np.array(day.pop("service_time"))
    found = solved(day)
    assert (found["status"] == qj.Status.OK).all()
    for name, values in case["expected"].items():
        expected = np.array(values, float)
        is_open = ~np.isnan(expected)
        np.testing.assert_allclose(found[name][is_open], expected[is_open], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("rule", SERVICE_LEVEL_RULES)
def test_every_measure_by_interval_and_overall(rule):
    day = EXAMPLE | {
        "interval": [30, 10, 240, 45],
        "service_rate": [0.25, 0.2, 0.3, 0.22],
        "room": [6, 6, 2, 3],
        "retrial_prob": [0.7, 0.2, 0.5, 0.9],
        "redial_prob": [0.1, 0.4, 0.5, 0.3],
    }
    found = solved(day, rule)
    assert_right(day, found, day_oracle.solve(day, 70, rule=rule))
    assert "unresolved_fraction" not in found
    if rule == "answered":
        counted = solved(day, rule, measures=["counted_fraction"])["overall_counted_fraction"]
        assert counted == pytest.approx(1 - found["overall_abandoned_fraction"])
    assert all(np.isfinite(x) for name, x in found.items() if name.startswith("overall_"))


def test_a_long_constant_day_settles():
    case = dict(oracle.EXAMPLE, patience=qj.Deterministic(1.0))
    found = solve_days(qj.CallCenter(**case), np.array([600.0, 1e6]))
    # The steady values of the paper's centre, with an unlimited orbit.
    steady = REFERENCE[-1]["expected"]
    for name, values in steady.items():
        assert found[name][-1] == pytest.approx(values[-1], abs=1e-6)


@pytest.mark.manual
def test_a_queue_that_outgrows_its_table_and_its_window():
    day = EXAMPLE | {
        "arrival_rate": [3.0, 3.0, 0.3, 0.3],
        "agents": [4, 4, 12, 6],
        "room": np.inf,
        "feedback_prob": 0.0,
        "redial_prob": 0.0,
        "patience": ("infinite",),
    }
    found = solved(day)
    assert found["mean_queue"].max() > 80
    assert_right(day, found, day_oracle.solve(day, 1, queue=280))


@pytest.mark.manual
def test_a_thousand_agents():
    day = EXAMPLE | {"interval": [20, 4, 4], "arrival_rate": [255, 260, 130], "room": 30}
    day |= {"agents": [1000, 1000, 500], "retrial_prob": 0, "feedback_prob": 0, "redial_prob": 0}
    assert_right(day, solved(day), day_oracle.solve(day, 1))


def test_calls_with_no_agents_and_agents_with_no_calls():
    day = EXAMPLE | {
        "arrival_rate": [0.0, 0.3, 0.0, 0.5],
        "agents": [3, 0, 2, 0],
        "room": [2, 2, 2, 0],
    }
    found = solved(day)
    assert found["service_level"][[0, 1]].tolist() == [1, 0]
    assert found["abandoned_fraction"][1] == pytest.approx(1)
    assert found["blocked_fraction"][3] == pytest.approx(1)
    assert np.isnan(found["asa"][1])
    assert (found["status"] == qj.Status.OK).all()
    assert day_oracle.error(day, found, day_oracle.solve(day, 70))[1:3].max() < 1e-5


def test_a_method_is_kept_to_and_judged():
    exact = day_oracle.solve(EXAMPLE, 70)
    found = solved(EXAMPLE, method=qj.Truncated(7))
    error = day_oracle.error(EXAMPLE, found, day_oracle.solve(EXAMPLE, 7))
    assert error.max() < 1e-7
    assert day_oracle.error(EXAMPLE, found, exact).min() > 1e-5
    assert (found["status"] == qj.Status.INACCURATE).all()


def test_fractional_agents_match_the_plain_solver():
    day = EXAMPLE | {"agents": [4.3, 2.9, 0, 0.6], "arrival_rate": [1.5, 1.6, 0.0, 0.2]}
    assert_right(day, solved(day), day_oracle.solve(day, 110))


@pytest.mark.parametrize(("agents", "calls", "level"), [(1.5, 7.5, 0.652), (5.5, 33.5, 0.738)])
def test_a_fraction_of_an_agent_gives_what_stored_fits_were_made_with(agents, calls, level):
    day = EXAMPLE | {"arrival_rate": [calls / 30] * 4, "agents": agents, "room": 20}
    found = solved(day | {"feedback_prob": 0, "redial_prob": 0})
    assert found["service_level"][-1] == pytest.approx(level, abs=5e-4)


def test_fractional_agents_lie_between_whole_ones_without_a_jump():
    extra = np.array([-1e-9, 0, 1e-9, 0.25, 0.5, 0.75, 1 - 1e-9, 1])[:, None]
    found = solved(EXAMPLE | {"agents": np.array([5, 7, 6, 4]) + extra * [1, 1, 0, 1]})
    for name in ("service_level", "waited_fraction", "blocked_fraction", "mean_orbit"):
        values = found[name]
        np.testing.assert_allclose(values[[0, 2, 6]], values[[1, 1, 7]], atol=1e-7)
    assert (np.diff(found["service_level"][2:7, [0, 1, 3]], axis=0) > 0).all()


def test_gradients_match_differences_of_the_plain_solver():
    def moved(name, h):
        if name == "demand":
            return {"arrival_rate": np.multiply(EXAMPLE["arrival_rate"], 1 + h)}
        if name == "patience_mean":
            return {"patience": ("exponential", 2 + h)}
        return {name: EXAMPLE[name] + h}

    names = ["demand", "service_rate", "feedback_prob", "patience_mean"]
    found = solved(EXAMPLE, gradients=names, tolerance=1e-4)
    assert (found["status"] == qj.Status.OK).all()
    for name in names:
        above, below = (day_oracle.solve(EXAMPLE | moved(name, h), 70) for h in (1e-5, -1e-5))
        for measure in ("mean_orbit", "overall_service_level", "overall_unresolved_fraction"):
            expected = (above[measure] - below[measure]) / 2e-5
            np.testing.assert_allclose(found[f"d_{measure}_d_{name}"], expected, 1e-5, 1e-5)
    with pytest.raises(qj.InputError, match="Choose from: demand"):
        solved(EXAMPLE, gradients=["agents"])


def test_days_are_independent_of_each_other_and_of_the_threads():
    center, done = center_of(EXAMPLE), []
    demand = np.linspace(-0.1, 1.1, 20).reshape(4, 5, 1)
    many = dataclasses.replace(center, arrival_rate=demand * center.arrival_rate)
    one, two = (solve_days(many, 30, threads=n, advance=done.append) for n in (1, 2))
    np.testing.assert_equal(one, two)
    assert sum(done) == 2 * 20 * 4
    assert one["overall_status"].ravel().tolist() == [qj.Status.INVALID] * 2 + [qj.Status.OK] * 18
    assert np.isnan(one["mean_orbit"][0, :2]).all()
    alone = solve_days(dataclasses.replace(many, arrival_rate=many.arrival_rate[3, 4]), 30)
    np.testing.assert_allclose(one["service_level"][3, 4], alone["service_level"], rtol=1e-12)


@pytest.mark.parametrize("decay", [2, 2000])
def test_a_long_forecast_in_segments_even_if_they_start_too_late(decay, monkeypatch):
    day = EXAMPLE | {name: EXAMPLE[name] * 40 for name in ("arrival_rate", "agents")}
    day |= {"retrial_rate": 0.1, "arrival_rate": day["arrival_rate"] * np.linspace(0.5, 1, 160)}
    three = segments.split(np.full(160, decay), 1e-5, count=3)
    monkeypatch.setattr("qbdjax.engine.day.days.cut", lambda *_: three)
    assert_right(day, solved(day), day_oracle.solve(day, 45))


def test_a_fall_of_agents_past_the_limit_is_refused():
    day = EXAMPLE | {"arrival_rate": [20_000, 20_000], "agents": [90_000, 100]}
    with pytest.raises(qj.InputError, match=r"at most 16,384 agents .* 90,000 to 100 after"):
        solved(day)


@pytest.mark.parametrize(
    "law",
    [
        qj.Hyperexponential([2.0, 2.0], [0.3, 0.7]),
        qj.CustomPatience(lambda t, mean: jnp.exp(-t / mean), {"mean": 2.0}),
    ],
    ids=["lists", "custom"],
)
def test_other_kinds_of_law_that_are_exponential_in_disguise(law):
    found = solve_days(dataclasses.replace(center_of(EXAMPLE), patience=law), 30)
    assert_right(EXAMPLE, found, day_oracle.solve(EXAMPLE, 70))
