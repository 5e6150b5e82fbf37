"""The public likelihood and its implicit gradients, against the plain solver."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special

import qbdjax as qj
from qbdjax.engine.offered.implicit import at_root
from tests.fit_cases import ROOM, busy_report, chain

# Not the values behind the report, at which the gradient would vanish.
PLACE = {
    "mean": 100.0,
    "retrial_time": 150.0,
    "retrial_prob": 0.4,
    "redial_prob": 0.2,
    "feedback_prob": 0.2,
    "wrap_up_time": 15.0,
}
DISPERSIONS = {"abandoned_dispersion": 2.0, "blocked_dispersion": 3.0, "asa_dispersion": 20.0}


def report():
    return busy_report(repeats=True).drop(columns="first")[1:3]


@cache
def value_and_gradient():
    intervals = qj.read_intervals(report())

    def total(place):
        given = {name: x for name, x in place.items() if name != "mean"} | DISPERSIONS
        given |= {"patience": qj.Exponential(mean=place["mean"]), "waiting_room": ROOM}
        return qj.log_likelihood(given, intervals, modes=12, levels=8)

    return jax.jit(
        jax.value_and_grad(total), compiler_options={"xla_backend_optimization_level": 0}
    )


def binomial_deviance(share, mean):
    y, mu = (0.002 + 0.996 * x for x in (share, mean))
    return 2 * (special.rel_entr(y, mu) + special.rel_entr(1 - y, 1 - mu))


def plain_total(place):
    """The manual's formula, with a root search for each row's first attempts."""
    repeats = {name: x for name, x in place.items() if name not in ("mean", "wrap_up_time")}
    total = 0.0
    for row in report().itertuples():
        attempts, time = row.offered + row.blocked, row.handle_time + place["wrap_up_time"]

        def solved(calls, row=row, time=time):
            return chain(calls / 86400, time, row.agents, ROOM, place["mean"], repeats)

        def gap(calls, attempts=attempts, solved=solved):
            return 86400 * solved(calls)["attempt_rate"] - attempts

        found = solved(optimize.newton(gap, 0.7 * attempts, tol=1e-8))
        y, mu = row.asa + 2, found["asa"] + 2
        deviances = [
            row.offered
            * binomial_deviance(row.abandoned / row.offered, found["abandoned_fraction"]),
            attempts * binomial_deviance(row.blocked / attempts, found["blocked_fraction"]),
            (row.offered - row.abandoned) * 4 * (y**0.5 - mu**0.5) ** 2 / mu**0.5,
        ]
        for deviance, dispersion in zip(deviances, DISPERSIONS.values(), strict=True):
            total -= deviance / (2 * dispersion) + np.log(dispersion) / 2
    return total


def test_the_value_and_the_gradient_are_those_of_the_plain_solver():
    value, gradient = value_and_gradient()(PLACE)
    assert value == pytest.approx(plain_total(PLACE), rel=1e-6)
    for name, x in PLACE.items():
        above, below = (plain_total(PLACE | {name: x * (1 + step)}) for step in (1e-4, -1e-4))
        assert gradient[name] == pytest.approx((above - below) / (2e-4 * x), rel=1e-5), name


@pytest.mark.parametrize("wrong", [{"retrial_prob": 1.2}, {"wrap_up_time": -5.0}, {"mean": -1.0}])
def test_a_value_out_of_range_gives_nan_and_no_exception(wrong):
    value, gradient = value_and_gradient()(PLACE | wrong)
    assert np.isnan(value) and np.isnan(gradient["mean"])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"wrap_up": 1.0}, "wrap_up_time"),
        ({"patience": 100.0}, "a law in seconds"),
        ({"redial_prob": 0.1}, "retrial_time"),
        ({}, "waiting_room or capacity"),
    ],
)
def test_a_mistake_in_the_names_is_refused(parameters, message):
    with pytest.raises(qj.InputError, match=message):
        qj.log_likelihood(
            {"patience": qj.Exponential(mean=100.0)} | parameters, qj.read_intervals(report())
        )


def test_a_root_has_exact_derivatives_of_second_order_under_vmap():
    def cube(x):  # of the root of u + u⁵ = x, which is 1 at x = 2
        def function(u, x):
            return u + u**5 - x, u**3

        return at_root(function, jnp.zeros(1), (jnp.full(1, 9.0), 1e-8), x[None]).outputs[0]

    # u′ = 1/6 and u″ = −20/6³.
    found = jax.jit(jax.vmap(jax.hessian(cube)))(jnp.full(2, 2.0))
    np.testing.assert_allclose(found, 6 / 36 - 3 * 20 / 216, rtol=1e-6)
