"""Small centres with no orbit, which have closed forms and share their compiled programs."""

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import sobol as salib
from SALib.sample import sobol as salib_design

import qbdjax as qj
from tests.sweep_cases import erlang_a

BOUNDS = {"arrival_rate": [0.4, 1.0], "service_time": [4, 6], "patience_mean": [1, 5]}


def centre(measures=("p_block", "mean_queue"), samples=1024, mean=(1, 5), **model):
    """A pair stands for a range."""
    model = {"arrival_rate": (0.4, 1), "service_time": (4, 6), "agents": 4, "capacity": 8} | model

    def spell(value):
        return {"start": value[0], "stop": value[1]} if isinstance(value, tuple) else value

    return {
        "model": {key: spell(value) for key, value in model.items()},
        "patience": {"family": "exponential", "mean": spell(mean)},
        "output": {"measures": list(measures)},
        "sensitivity": {"samples": samples},
    }


def closed_form(arrival_rate, service_time, patience_mean, agents=4):
    return np.array(erlang_a(arrival_rate, 1 / service_time, agents, 8, patience_mean))


def sources(result):
    status = result.elasticity_status
    return np.array(status.flag_meanings.split())[status.values].tolist()


def test_the_indices_are_those_that_salib_finds_in_the_closed_form():
    result = qj.sensitivity(centre(samples=4096)).sel(parameter=list(BOUNDS))
    problem = {"num_vars": 3, "names": list(BOUNDS), "bounds": list(BOUNDS.values())}
    points = salib_design.sample(problem, 4096, calc_second_order=False, seed=5)
    values = np.array([closed_form(*point) for point in points])
    for name, column in zip(["p_block", "mean_queue"], values.T, strict=True):
        theirs = salib.analyze(problem, column, calc_second_order=False, num_resamples=2, seed=1)
        ours = result.sel(measure=name)
        np.testing.assert_allclose(ours.first_order, theirs["S1"], atol=0.01)
        np.testing.assert_allclose(ours.total_order, theirs["ST"], atol=0.01)
        assert ours["mean"] == pytest.approx(column.mean(), rel=0.01)
    assert (result.points, result.failed_points) == (4096 * 5, 0)


def test_elasticities_are_those_of_the_closed_form_at_the_middle():
    result = qj.sensitivity(centre(samples=8, agents=[3, 4, 5]))
    middle = np.array([0.7, 5, 3])
    np.testing.assert_allclose(result.reference.sel(parameter=list(BOUNDS)), middle)
    for key, step in zip(BOUNDS, np.exp(1e-5 * np.eye(3)), strict=True):
        change = np.log(closed_form(*middle * step) / closed_form(*middle / step)) / 2e-5
        np.testing.assert_allclose(result.elasticity.sel(parameter=key), change, rtol=1e-6)
    slope = (closed_form(*middle, 5) - closed_form(*middle, 3)) / 2
    of_agents = result.sel(parameter="agents")
    np.testing.assert_allclose(of_agents.elasticity, 4 * slope / closed_form(*middle), rtol=1e-6)
    assert sources(of_agents) == ["difference"] * 2


def test_a_constant_measure_has_zeros_and_says_why():
    result = qj.sensitivity(centre(["mean_orbit", "p_block"], samples=8))
    assert result.is_constant.values.tolist() == [1, 0]
    constant = result.sel(measure="mean_orbit")
    for name in ("first_order", "total_order", "total_order_high", "elasticity"):
        assert constant[name].values.tolist() == [0, 0, 0]


def test_a_measure_lost_in_the_tolerance_is_constant_and_its_nan_has_a_reason():
    result = qj.sensitivity(centre(["p_block"], samples=8, arrival_rate=(0.001, 0.002)))
    assert result.is_constant.item() == 1
    assert result.elasticity.isnull().all()
    assert sources(result) == [["measure_too_small"] * 3]


def test_failed_points_are_counted_and_the_reference_moves_off_them():
    # Three of these five numbers of agents, the middle one among them, exceed the capacity.
    result = qj.sensitivity(centre(agents=[6, 7, 9, 10, 11]))
    assert result.failed_points == result.invalid_points == pytest.approx(0.6 * 6144, abs=6)
    assert f"{result.failed_points:,} of 6,144 points failed" in result.failure_handling
    np.testing.assert_allclose(result.samples_used, 0.4**2 * 1024, atol=8)
    assert result.reference.sel(parameter="agents") == 7
    assert np.isfinite(result[["total_order", "first_order", "elasticity"]].to_dataarray()).all()


def test_the_seed_fixes_the_result_whatever_the_order_of_the_keys():
    given = centre(samples=20)
    result = qj.sensitivity(given)
    assert result.samples == 32
    turned = qj.sensitivity({**given, "model": dict(reversed(given["model"].items()))})
    xr.testing.assert_allclose(turned.sel(parameter=result.parameter), result, rtol=1e-9)
    reseeded = qj.sensitivity(given, overrides={"sensitivity.seed": 1})
    assert (reseeded.total_order != result.total_order).all()


def test_a_choice_of_law_has_indices_but_no_elasticity():
    laws = [{"family": "exponential", "mean": mean} for mean in (1, 5)]
    by_law = qj.sensitivity(centre(arrival_rate=0.7, service_time=5) | {"patience": laws})
    np.testing.assert_allclose([by_law.first_order, by_law.total_order], 1, atol=0.01)
    assert sources(by_law) == [["not_a_quantity"]] * 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"sensitivity.sample": 64}, "Did you mean 'samples'"),
        ({"sensitivity.samples": 2**40}, "sensitivity.samples: it must be a whole number from 8"),
        ({"sensitivity.seed": -1}, "sensitivity.seed"),
        ({"sensitivity.confidence": 95}, 'write 0.95 or "95%"'),
        ({"sensitivity.confidence": 1}, "from 0.5 to 0.9999"),
        ({"design.table": {"agents": [3, 4]}}, "vary independently"),
        ({"model.agents": list(range(8, 200))}, "mostly as invalid, which leaves too few"),
    ],
)
def test_bad_input(overrides, message):
    with pytest.raises(qj.InputError, match=message):
        qj.sensitivity(centre(samples=64), overrides=overrides)
