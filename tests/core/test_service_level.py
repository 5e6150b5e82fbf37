"""The four rules against Erlang A, whose waits have a closed form."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import special

import qbdjax as qj

CENTER = qj.CallCenter(
    arrival_rate=0.9, service_rate=0.2, agents=4, capacity=12, patience=qj.Exponential(1.5)
)


def erlang_a(rule, threshold=1 / 3, mean=1.5):
    """With u = e^(−t/θ), the wait behind n others is a beta law: u ~ Beta(ζθ, n + 1)."""
    level, a = np.arange(13), 0.8 * mean
    down = 0.2 * np.minimum(level, 4) + np.maximum(level - 4, 0) / mean
    offered = np.cumprod(np.r_[1, 0.9 / down[1:]])[:-1]
    n, u = np.arange(8), np.exp(-threshold / mean)
    answered = a / (a + n + 1)
    in_time = answered * special.betaincc(a + 1, n + 1, u)
    early = 1 - in_time - u * special.betainc(a, n + 1, u)
    free, whole = offered[:4].sum(), offered.sum()
    in_time, early = free + offered[4:] @ in_time, offered[4:] @ early
    return {
        "offered": in_time / whole,
        "answered": in_time / (free + offered[4:] @ answered),
        "ignore_early_hangups": in_time / (whole - early),
        "count_early_hangups": (in_time + early) / whole,
    }[rule]


@pytest.mark.parametrize(
    "rule", ["offered", "answered", "ignore_early_hangups", "count_early_hangups"]
)
def test_each_rule_matches_the_closed_form(rule):
    center = dataclasses.replace(CENTER, service_level_rule=rule)
    found = qj.solve(center, qj.Spectral(1))
    assert found.measures.service_level == pytest.approx(erlang_a(rule), rel=1e-11)


def test_early_hangups_have_first_and_second_derivatives():
    rule = "ignore_early_hangups"

    def level(x):
        moved = {"answer_within": x[0], "patience": qj.Exponential(x[1])}
        center = dataclasses.replace(CENTER, service_level_rule=rule, **moved)
        return qj.solve(center, qj.Spectral(1)).measures.service_level

    at, steps = np.array([1 / 3, 1.5]), 1e-4 * np.eye(2)

    def slope(x):
        return np.array([erlang_a(rule, *x + h) - erlang_a(rule, *x - h) for h in steps]) / 2e-4

    second, first = jax.jit(jax.jacfwd(lambda x: (jax.jacfwd(level)(x),) * 2, has_aux=True))(at)
    np.testing.assert_allclose(first, slope(at), rtol=1e-6)
    expected = [(slope(at + h) - slope(at - h)) / 2e-4 for h in steps]
    np.testing.assert_allclose(second, expected, rtol=1e-4)


def test_an_unknown_rule_is_refused():
    with pytest.raises(qj.InputError, match="one of offered, answered"):
        dataclasses.replace(CENTER, service_level_rule="strict")
