"""The key service_level_rule, wherever a configuration or a centre is solved."""

import numpy as np
import pytest
import xarray as xr

import qbdjax as qj
from tests.sweep_cases import assert_close, worked

RULES = ["answered", "offered", "count_early_hangups", "ignore_early_hangups"]
ONE_LINE = {"arrival_rate": 0.5, "service_rate": 0.4, "agents": 1, "capacity": 2}


def one_line(rule, **tables):
    model = ONE_LINE | {"answer_within": 1, "service_level_rule": rule}
    return {"model": model, "patience": {"family": "exponential", "mean": 2}} | tables


def expected(rule, arrival_rate=0.5):
    """With one agent and one place, a caller who waits races two exponential clocks."""
    waits = arrival_rate / (arrival_rate + 0.4)
    served, gone = 0.4 / 0.9 * waits, 0.5 / 0.9 * waits
    soon = 1 - np.exp(-0.9)
    in_time, early = 1 - waits + served * soon, gone * soon
    return {
        "offered": in_time,
        "answered": in_time / (1 - gone),
        "ignore_early_hangups": in_time / (1 - early),
        "count_early_hangups": in_time + early,
    }[rule]


def test_a_list_of_rules_is_an_axis_that_is_stored_and_has_gradients(tmp_path):
    output = {"measures": ["service_level"], "gradients": ["arrival_rate"]}
    with qj.sweep(one_line(RULES[::3], output=output), tmp_path / "out.nc") as result:
        assert result.service_level_rule.values.tolist() == RULES[::3]
        slopes = [expected(rule, 0.5 + 1e-20j).imag / 1e-20 for rule in RULES[::3]]
        assert_close(result.d_service_level_d_arrival_rate, slopes)
        xr.testing.assert_identical(qj.sweep(tmp_path / "out.nc"), result)


@pytest.mark.parametrize(
    "given",
    [
        one_line(RULES),
        one_line(RULES, design={"method": "sobol", "samples": 8}),
        one_line("offered", design={"table": {"Service level rule": RULES}}),
    ],
    ids=["grid", "sample", "scenarios"],
)
def test_each_point_follows_its_own_rule(given):
    result = qj.sweep(given)
    assert set(result.service_level_rule.values) == set(RULES)
    assert_close(result.service_level, list(map(expected, result.service_level_rule.values)))
    xr.testing.assert_identical(qj.sweep(result), result)


def test_evaluate_keeps_the_rule_of_its_centre():
    law = qj.Exponential(2.0)
    center = qj.CallCenter(**ONE_LINE, answer_within=1, patience=law, service_level_rule="answered")
    for result in (qj.evaluate(center), qj.sweep(qj.evaluate(center))):
        assert_close(result.service_level, expected("answered"))
        assert result.attrs["service_level_rule"] == result["service_level_rule"] == "answered"


def test_a_sensitivity_study_varies_the_rule():
    tables = {"output": {"measures": ["service_level"]}, "sensitivity": {"samples": 8}}
    result = qj.sensitivity(one_line(RULES, **tables))
    assert_close(result["mean"], np.mean(list(map(expected, RULES))))
    assert_close(result.reference_value, expected(result.reference_rule))
    assert np.isnan(result.elasticity).all()


@pytest.mark.parametrize("rule", RULES)
def test_the_simulator_counts_by_the_rule(rule):
    result = qj.simulate(one_line(rule), duration=10_000, replications=16)
    margin = result.service_level_upper - result.service_level
    assert abs(result.service_level - expected(rule)) < 2 * margin < 0.015
    assert_close(result.service_level_chain, expected(rule))
    assert result.attrs["service_level_rule"] == rule


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"model": {"service_level_rule": "answerd"}}, "Did you mean 'answered'"),
        ({"model": {"service_level_rule": []}}, "the list is empty"),
        ({"solver": {"service_level_rule": "answered"}}, r"under \[model\]"),
        ({"output": {"gradients": "service_level_rule"}}, "not one continuous number"),
        ({"design": {"table": {"service_level_rule": ["all"]}}}, "row 1.* names no rule"),
    ],
)
def test_a_wrong_rule_is_refused(tables, message):
    with pytest.raises(qj.InputError, match=message):
        qj.sweep(worked(**tables))


def test_a_simulation_takes_one_rule():
    with pytest.raises(qj.InputError, match=r"model\.service_level_rule: .* single centre"):
        qj.simulate(one_line(RULES))
