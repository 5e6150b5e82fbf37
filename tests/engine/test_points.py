"""The method auto: reference values, textbook cases, edges and properties."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import qbdjax as qj
from qbdjax.core.measures import MEASURES
from qbdjax.engine.sizes import fine_levels
from qbdjax.engine.steady.points import solve_points
from tests import oracle
from tests.centers import center_of, error, reference, stack


@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
@pytest.mark.parametrize("case", reference("measures"), ids=lambda case: case["name"])
@pytest.mark.both_kernels
def test_reference_measures(case, tolerance):
    config = case["config"]
    found = qj.sweep(config | {"solver": {"tolerance": tolerance}})
    true = error(found, case["expected"], config["model"]["service_rate"])
    assert found.status == qj.Status.OK
    assert true <= tolerance
    assert true <= found.error_estimate + 1e-11  # the reference's own accuracy


def test_erlang_a():
    center = qj.CallCenter(
        arrival_rate=[48, 1000, 10],
        service_rate=1,
        agents=[50, 1000, 400],
        patience=qj.Exponential(2),
    )
    found = solve_points(center, tolerance=1e-10)
    assert not found["status"].any()
    expected = [0.030912249162, 0.010450542896, 0]
    np.testing.assert_allclose(found["abandoned_fraction"], expected, atol=1e-12)
    np.testing.assert_allclose(found["service_level"][::2], [0.943018954747, 1], atol=1e-11)
    assert 60 * found["mean_wait"][0] == pytest.approx(3.709469899, abs=1e-9)


def test_erlang_c_is_right_up_to_its_limit_and_unstable_past_it():
    rates, agents = [10 / 3, 10 / 3, 15.9 / 3, 0, 0.999 / 3], [13, 14, 14, 5, 1]
    found = solve_points(qj.CallCenter(arrival_rate=rates, service_rate=1 / 3, agents=agents))
    assert found["status"].tolist() == [0, 0, qj.Status.UNSTABLE, 0, 0]
    expected = [0.795594788418, 0.888350019179, np.nan, 1]
    np.testing.assert_allclose(found["service_level"][:4], expected, rtol=1e-6)
    assert found["occupancy"][3] == 0
    assert found["mean_in_system"][4] == pytest.approx(999, rel=1e-6)


def test_an_unlimited_room_with_feedback_at_a_load_of_999_in_1000():
    # Nobody is lost, so this is a Jackson network: M/M/1 beside an infinite-server orbit.
    center = qj.CallCenter(
        arrival_rate=0.999 * 0.8, service_rate=1, agents=1, feedback_prob=0.2, retrial_rate=0.01
    )
    found = solve_points(center)
    assert found["status"] == qj.Status.OK
    assert found["mean_in_system"] == pytest.approx(999, rel=1e-6)
    assert found["mean_orbit"] == pytest.approx(0.999 * 0.2 / 0.01, rel=1e-6)


@pytest.mark.both_kernels
def test_erlang_b_with_5000_agents():
    loads = np.array([4900.0, 15000.0])
    blocked = np.ones(2)
    for n in range(1, 5001):
        blocked = loads * blocked / (n + loads * blocked)
    found = solve_points(
        qj.CallCenter(arrival_rate=loads, service_rate=1, agents=5000, capacity=5000)
    )
    assert not found["status"].any()
    np.testing.assert_allclose(found["p_block"], blocked, rtol=1e-6)


def test_no_arrivals_give_the_limits():
    found = solve_points(center_of(oracle.EXAMPLE | {"arrival_rate": 0}))
    assert found["status"] == qj.Status.OK
    assert {name: found[name] for name in MEASURES if found[name]} == {"service_level": 1}


def test_quick_redials_by_nearly_everyone_fall_back_to_counting():
    case = oracle.EXAMPLE | {"retrial_prob": 0.99, "retrial_rate": 5.0, "capacity": 3}
    found = solve_points(center_of(case), tolerance=1e-9)
    assert found["status"] == qj.Status.OK
    assert error(found, oracle.measures(case, 150), 0.2) < 1e-9


@pytest.mark.parametrize(
    ("numbers", "patience", "tolerance"),
    [
        ((22.6418, 17, 30, 9.01817, 0.98224, 0.194196, 0.488984, 0.061694), 6.16279, 1e-6),
        ((7.06301, 5, 9, 10.8079, 0.988384, 0.309967, 0.397907, 0.047674), 1.827, 1e-3),
    ],
)
def test_modes_that_stall_in_a_jammed_centre_are_not_trusted(numbers, patience, tolerance):
    names = "arrival_rate agents capacity retrial_rate retrial_prob feedback_prob redial_prob"
    case = dict(zip([*names.split(), "answer_within"], numbers, strict=True))
    case |= {"service_rate": 1.0, "patience": {"family": "deterministic", "mean": patience}}
    found = solve_points(center_of(case), tolerance=tolerance)
    assert found["status"] == qj.Status.OK
    assert error(found, oracle.measures(case, 200), 1.0) < tolerance


@pytest.mark.parametrize(
    ("numbers", "method", "tolerance", "service_level"),
    [
        (
            "5.0107255595997415 6 15 0.14629601661438232 0.9797244058266832 0.2733897555492918 "
            "0.8040757090109447 0.05061324275346816 1.6835902636671876",
            qj.Truncated(511),
            1e-11,
            1.4792898894204202e-05,
        ),
        (
            "40.48426228562484 37 56 0.17677404207950367 0.9640245013468008 0 "
            "0.04735823314344015 0.1589936958860834 2.5484136794140193",
            qj.Spectral(64),
            1e-9,
            5.0951581535499545e-05,
        ),
    ],
    ids=["rounding", "slow modes"],
)
def test_a_tiny_service_level_is_within_a_tight_tolerance_or_flagged(
    numbers, method, tolerance, service_level
):
    """The service levels are from a banded solve of the generator, polished in long doubles."""
    names = "arrival_rate agents capacity retrial_rate retrial_prob feedback_prob redial_prob"
    *values, patience = map(float, numbers.split())
    case = dict(zip([*names.split(), "answer_within"], values, strict=True))
    case |= {"service_rate": 1.0, "patience": {"family": "deterministic", "mean": patience}}
    found = solve_points(center_of(case), method, tolerance=tolerance)
    missed = abs(found["service_level"] - service_level) / (service_level + 1e-4)
    assert missed <= tolerance or found["status"] == qj.Status.INACCURATE
    assert max(missed, found["error_estimate"]) < 1e-8


def test_rare_busy_signals_count_in_a_slow_orbit():
    patience = {"family": "deterministic", "mean": 5.0}
    case = oracle.EXAMPLE | {"agents": 36, "capacity": 36, "patience": patience}
    case |= {"feedback_prob": 0.0, "retrial_rate": 1e-6}
    cases = [case | {"arrival_rate": rate} for rate in (1.1, 1.2, 1.3, 1.4, 1.5)]
    found = solve_points(stack(cases))
    for n, case in enumerate(cases):  # Erlang B, with Little's law for the orbit
        load, blocked = case["arrival_rate"] / 0.2, 1
        for agents in range(1, 37):
            blocked = load * blocked / (agents + load * blocked)
        orbit = 0.8 * case["arrival_rate"] * blocked / 1e-6
        assert abs(found["mean_orbit"][n] - orbit) <= 1e-6 * (orbit + 1e-4)
    assert not found["status"].any()


@pytest.mark.both_kernels
def test_a_bad_point_spoils_no_neighbour():
    cases = [oracle.EXAMPLE | {"arrival_rate": x} for x in (0.54, np.nan, -1, np.inf, 1e300, 0.54)]
    found = solve_points(stack(cases))
    assert found["status"][[0, 1, 2, 3, 5]].tolist() == [0, 3, 3, 3, 0]
    ends = {name: x[[0, -1]] for name, x in found.items()}
    assert error(ends, oracle.measures(oracle.EXAMPLE), 0.2).max() < 1e-6


CASES = st.builds(
    lambda agents, room, load, mean, **rest: {
        "arrival_rate": load * agents,
        "service_rate": 1.0,
        "agents": agents,
        "capacity": agents + room,
        "answer_within": 0.1,
        "patience": {"family": "deterministic", "mean": mean},
        **rest,
    },
    agents=st.integers(1, 9),
    room=st.integers(0, 6),
    load=st.floats(0.01, 3),
    mean=st.floats(0.02, 20),
    retrial_rate=st.floats(0.002, 5),
    retrial_prob=st.floats(0, 0.9),
    feedback_prob=st.floats(0, 0.5),
    redial_prob=st.floats(0, 0.7),
)


@given(CASES)
def test_flows_balance_and_shares_are_shares(case):
    found = solve_points(center_of(case))
    assert found["status"] == qj.Status.OK
    resolved = (1 - case["feedback_prob"]) * found["mean_busy"] / case["arrival_rate"]
    assert found["unresolved_fraction"] == pytest.approx(1 - resolved, abs=2e-6)
    answered = found["offered_rate"] * (1 - found["abandoned_fraction"])
    assert answered == pytest.approx(found["mean_busy"], rel=1e-5)
    assert all(0 <= found[name] <= 1 for name, declared in MEASURES.items() if declared.is_share)


@given(CASES, st.sampled_from([1 / 300, 288.0]))
def test_the_time_unit_does_not_matter(case, unit):
    other = case | {name: case[name] * unit for name in case if name.endswith("_rate")}
    other["answer_within"] /= unit
    other["patience"] = case["patience"] | {"mean": case["patience"]["mean"] / unit}
    found = solve_points(stack([case, other]))
    back = {"number": 1, "rate": 1 / unit, "time": unit}
    converted = {name: found[name][1] * back[m.dimension] for name, m in MEASURES.items()}
    assert error(converted, {name: found[name][0] for name in MEASURES}, 1.0) < 2e-6


COUNTING = """
import json, jax.monitoring, numpy as np, qbdjax as qj
from qbdjax.engine import cache
from qbdjax.engine.steady.points import solve_points
from tests import oracle
from tests.centers import center_of

asked, compiled, load = [], [], cache.load
cache.load = lambda *x: asked.append(1) or load(*x)
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: compiled.append(name))

def evaluate(agents, room, solve=qj.evaluate):
    asked.clear(), compiled.clear()
    case = {"agents": agents, "capacity": agents + room, "arrival_rate": 0.15 * agents}
    found = solve(center_of(oracle.EXAMPLE | case))
    assert not found["status"].any()
    return len(asked), len(compiled), np.ravel(found["mean_orbit"]).tolist()

few = [evaluate(agents, room) for room in (10, 100) for agents in (5, 1, 12, 40, 120, 200)]
print(json.dumps([few, evaluate(np.arange(1, 501), 10, solve_points)]))
"""


def test_another_number_of_agents_compiles_nothing_and_500_take_few_programs():
    root = Path(__file__).parents[2]
    script = f"import sys; sys.path.append({str(root)!r}){COUNTING}"
    (first, *others), many = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert first[0] == 3  # the window, the wait tables and the solve
    assert [counts for *counts, _ in others] == [[0, 0]] * 11
    assert many[0] <= 9
    expected = oracle.measures(oracle.EXAMPLE | {"agents": 20, "capacity": 30, "arrival_rate": 3})
    assert many[2][19] == pytest.approx(expected["mean_orbit"], rel=1e-6)


@pytest.mark.parametrize(
    ("heights", "points", "counts"),
    [
        ([60, 90, 110], 30_000, (128,)),
        ([60, 90, 110], 10**7, (64, 96, 128)),
        ([9, 100, 100, 3000], 30_000, (9, 128, 3072)),
    ],
)
def test_a_level_count_gets_programs_only_if_that_saves_time(heights, points, counts):
    assert fine_levels(np.array(heights), points) == counts


@pytest.mark.parametrize(("sweep", "counts"), [(0, (96,)), (100_000, (128,)), (10**7, (96,))])
def test_the_chunks_of_a_short_sweep_round_up_to_share_programs(sweep, counts):
    assert fine_levels(np.array([80, 90]), 50_000, sweep) == counts


def test_fully_optimised_programs_give_the_same_answers(tmp_path):
    output, config = tmp_path / "out.nc", Path(__file__).parents[2] / "configs/paper_example.toml"
    rates = "model.arrival_rate={start = 0.1, stop = 0.54, num = 5000}"
    command = ["sweep", config, "-o", output, "--set", rates, "--set", "solver={}"]
    environment = os.environ | {"XLA_FLAGS": ""}
    subprocess.run([sys.executable, "-m", "qbdjax", *command], env=environment, check=True)
    found = xr.load_dataset(output)
    assert found.attrs["method"] == "auto" and not found.status.any()
    for n in (0, 777, 4999):
        point = found.isel(arrival_rate=n)
        expected = oracle.measures(oracle.EXAMPLE | {"arrival_rate": point.arrival_rate.item()})
        assert error(point, expected, 0.2) < 1e-6


def test_an_unknown_device_is_refused():
    with pytest.raises(qj.InputError, match="no device 'quantum'"):
        solve_points(center_of(oracle.EXAMPLE), device="quantum")
