"""The quadrature, for every family and for a user's own law."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import qbdjax as qj
from qbdjax.core.patience import FAMILIES
from tests.centers import law_of, reference

RATES = reference("abandonment_rates")
ZETA = np.array([0.01, 0.6, 20.0, 1000.0])


def assert_rates(found, expected, zeta, rtol=1e-9):
    assert np.all(abs(found - expected) <= rtol * abs(expected) + 1e-15 * zeta)


@pytest.mark.parametrize("case", RATES, ids=lambda case: case["patience"]["family"])
def test_reference_rates(case):
    zeta, expected = case["total_service_rate"], case["gamma_at_queue_length"]
    rates = np.asarray(qj.abandonment_rates(law_of(case["patience"]), zeta, 500))
    assert rates[0] == 0
    assert_rates(rates[[int(n) for n in expected]], np.array([*expected.values()]), zeta)


def test_the_reference_has_every_family():
    assert {case["patience"]["family"] for case in RATES} | {"infinite"} == set(FAMILIES)
    assert not qj.abandonment_rates(qj.Infinite(), 3.0, 5).any()


def test_waits_of_deterministic_patience_in_closed_form():
    found = qj.waiting_times(qj.Deterministic(1.3), ZETA, 0.4, 40)
    zeta, n = ZETA[:, None], np.arange(40)
    whole = special.gammainc(n, zeta * 1.3)
    in_time = special.gammainc(n + 1, zeta * 0.4) / whole
    wait = (n + 1) / zeta * special.gammainc(n + 2, zeta * 1.3) / whole
    np.testing.assert_allclose(found.answered_within, in_time, rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(found.answered_wait, wait, rtol=1e-9)


def deadline(t, at):
    return jnp.where(t < at, 1.0, 0.0)


def deadline_rates(at, zeta, places):
    tails = special.gammainc(np.arange(places + 1), zeta * at)
    return zeta * (tails[..., :-1] / tails[..., 1:] - 1)


def test_a_custom_jump_is_found_unaided():
    rates = qj.abandonment_rates(qj.CustomPatience(deadline, {"at": 1.3}), ZETA[:3], 30)
    expected = deadline_rates(1.3, ZETA[:3, None], 30)
    np.testing.assert_allclose(rates[:, 1:], expected, rtol=1e-9, atol=1e-13)


@pytest.mark.manual
def test_custom_kinks_and_a_singular_start_match_the_reference():
    def table(t):
        return jnp.interp(t, jnp.array([0.0, *law["times"]]), jnp.array([1.0, *law["survival"]]))

    def weibull(t):
        return jnp.exp(-((t * special.gamma(1 + 1 / law["shape"]) / law["mean"]) ** law["shape"]))

    for survival in (table, weibull):
        case = next(c for c in RATES if c["patience"]["family"] == survival.__name__)
        law, zeta = case["patience"], case["total_service_rate"]
        rates = np.asarray(qj.abandonment_rates(qj.CustomPatience(survival), zeta, 20))
        expected = [case["gamma_at_queue_length"][n] for n in ("1", "2", "5", "20")]
        assert_rates(rates[[1, 2, 5, 20]], np.array(expected), zeta)


@pytest.mark.manual
def test_a_listed_jump_has_a_derivative_and_an_unlisted_one_says_that_it_has_none():
    def rate(at, jumps):
        return qj.abandonment_rates(qj.CustomPatience(deadline, {"at": at}, jumps), 0.6, 3)[3]

    expected = (deadline_rates(1.3 + 1e-6, 0.6, 3) - deadline_rates(1.3 - 1e-6, 0.6, 3))[2] / 2e-6
    assert jax.grad(rate)(1.3, lambda at: [at]) == pytest.approx(expected, rel=1e-7)
    assert np.isnan(jax.grad(rate)(1.3, None))


def test_a_curve_that_is_no_survival_function_gives_nan():
    law = qj.CustomPatience(lambda t, top: top * jnp.exp(-t), {"top": np.array([1.0, 2.0])})
    rates = qj.abandonment_rates(law, 1.0, 2)
    np.testing.assert_allclose(rates[0], [0, 1, 2], rtol=1e-10)
    assert np.isnan(rates[1, 1:]).all()


@pytest.mark.parametrize("survival", [lambda t: np.exp(-t), lambda t: 1.0 if t < 1 else 0.0])
def test_a_function_that_jax_cannot_trace_gets_a_clear_error(survival):
    with pytest.raises(qj.InputError, match=r"jax\.numpy"):
        qj.abandonment_rates(qj.CustomPatience(survival), 1.0, 2)
