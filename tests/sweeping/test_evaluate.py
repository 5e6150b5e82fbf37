from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import qbdjax as qj
from tests.sweep_cases import WORKED_MEASURES, assert_close, erlang_a, worked

CENTER = qj.CallCenter(**worked()["model"], patience=qj.Deterministic(1.0))
ERLANG = replace(CENTER, retrial_prob=0, feedback_prob=0, patience=qj.Exponential(2.0))


def along_x(values, labels):
    return xr.DataArray(values, {"x": labels})


def test_a_centre_is_solved_in_float64_whatever_the_setting():
    with jax.enable_x64(False):
        result = qj.evaluate(CENTER, time_unit="h")
    for name, expected in WORKED_MEASURES.items():
        assert result[name].dtype == np.float64
        assert_close(result[name], expected)
    assert (result.agents, result.patience_mean, result.asa.units) == (3, 1, "h")


def test_fields_broadcast_by_name():
    hours = {"hour": [9, 10], "site": ["north", "south", "west"]}
    rates = xr.DataArray([[0.3, 0.4, 0.5], [0.6, 0.7, 0.8]], hours)
    agents = xr.DataArray([[2, 3], [3, 4], [4, 4]], {"site": hours["site"], "hour": hours["hour"]})
    law = qj.Exponential([1.0, 2.0])
    result = qj.evaluate(replace(ERLANG, arrival_rate=rates, agents=agents, patience=law))
    assert result.sizes == {"hour": 2, "site": 3, "patience_mean": 2}
    point = result.sel(hour=10, site="north", patience_mean=2)
    assert (point.arrival_rate, point.agents) == (0.6, 3)
    assert_close([point.p_block, point.mean_queue], erlang_a(0.6, 0.2, 3, 8, 2))
    assert_close(qj.sweep(result).p_block, result.p_block.values.reshape(6, 2))


def test_a_users_own_labels_are_kept():
    rates = xr.DataArray([0.3, 0.5], {"arrival_rate": [18, 30]})
    result = qj.evaluate(replace(ERLANG, arrival_rate=rates), measures="p_block")
    assert list(result) == ["p_block", "error_estimate", "status"]
    assert "units" not in result.arrival_rate.attrs
    assert_close(result.p_block.sel(arrival_rate=30), erlang_a(0.5, 0.2, 3, 8, 2)[0])


def test_the_list_of_a_mixture_is_no_axis():
    means = xr.DataArray([[1.0, 1.0], [2.0, 2.0]], dims=("case", "group"))
    result = qj.evaluate(replace(ERLANG, patience=qj.Hyperexponential(means, [0.3, 0.7])))
    assert result.p_block.dims == ("case",)
    assert_close(result.p_block, [erlang_a(0.54, 0.2, 3, 8, mean)[0] for mean in (1, 2)])


def survival(t, Rate, means):
    return jnp.exp(-t * Rate / means)


def test_the_parameters_of_a_users_own_law_are_labelled_and_have_gradients(tmp_path):
    law = qj.CustomPatience(survival, {"Rate": [1.0, 2.0, -1.0], "means": along_x([2, 4], [7, 8])})
    with jax.enable_x64(False):
        result = qj.evaluate(replace(ERLANG, patience=law), gradients="patience_Rate")
    assert result.sizes == {"patience_Rate": 3, "x": 2}
    assert (result.status.sel(patience_Rate=-1) == qj.Status.INVALID).all()
    point = result.sel(patience_Rate=2, x=8)
    assert (point.patience, point.patience_means) == ("custom", 4)
    expected = erlang_a(0.54, 0.2, 3, 8, 4 / (2 + 1e-20j))[1]
    assert_close(point.mean_queue, expected.real)
    assert_close(point.d_mean_queue_d_patience_Rate, expected.imag / 1e-20)
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result)


def test_a_users_own_law_is_checked_in_float64_whatever_the_setting():
    law = qj.CustomPatience(survival, {"Rate": 1e60, "means": 2e60})  # both overflow float32
    with jax.enable_x64(False):
        result = qj.evaluate(replace(ERLANG, patience=law), gradients="patience_Rate")
    assert result.status == qj.Status.OK
    assert_close([result.p_block, result.mean_queue], erlang_a(0.54, 0.2, 3, 8, 2))


def test_one_bad_point_gets_a_status():
    result = qj.evaluate(replace(CENTER, arrival_rate=[np.nan, -1, 0.54]))
    assert result.status.values.tolist() == [qj.Status.INVALID] * 2 + [qj.Status.OK]
    assert_close(result.p_loss, [np.nan, np.nan, WORKED_MEASURES["p_loss"]])


def test_no_points_give_an_empty_result():
    assert qj.evaluate(replace(CENTER, arrival_rate=[])).sizes == {"arrival_rate": 0}


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({"arrival_rate": -1}, {}, "arrival_rate must be 0 or more"),
        ({"capacity": 2}, {}, "at least the number of agents"),
        ({"retrial_rate": 0}, {}, "retrial_rate must be positive"),
        ({"patience": qj.Exponential(0)}, {}, "patience_mean must be positive"),
        ({"patience": 2.0}, {}, "patience must be a law"),
        ({"patience": qj.CustomPatience(survival, [1, 2])}, {}, "a dict of its parameters"),
        ({"patience": qj.CustomPatience(jnp.exp)}, {}, "a function that falls"),
        ({"arrival_rate": "600/h"}, {}, "must be a number"),
        ({"arrival_rate": np.ones((2, 2))}, {}, "DataArray"),
        (
            {"agents": along_x([3], [0]), "capacity": along_x([8], [1])},
            {},
            "same length and labels",
        ),
        ({}, {"tolerance": 0}, "tolerance"),
        ({}, {"measures": ["p_los"]}, "Did you mean 'p_loss'"),
        ({}, {"gradients": ["patience_shape"]}, "not one of the choices"),
        ({}, {"method": "paper"}, "method must be"),
        ({}, {"device": "abacus"}, "no device 'abacus'"),
    ],
)
def test_bad_input_is_refused(fields, options, message):
    with pytest.raises(qj.InputError, match=message):
        qj.evaluate(replace(CENTER, **fields), **options)
