"""Made-up results for the tests of pictures, which solve nothing, and ways to read a figure."""

import numpy as np
import xarray as xr
from matplotlib.text import Text

from qbdjax.config.keys import KEYS, parameter_attributes
from qbdjax.results.netcdf import result_attributes, variable_attributes


def _result(kind, variables, coords, **attrs):
    result = xr.Dataset(variables, coords, result_attributes(kind) | {"time_unit": "min"} | attrs)
    for name in ("service_level", "asa", "status"):
        if name in result:
            result[name].attrs = variable_attributes(name, "min")
    for name in set(result.coords) & set(KEYS):
        result[name].attrs = parameter_attributes(name, "min")
    return result


def sweep(**axes):
    """A grid in which ``asa`` counts the points, so that each value tells where it came from."""
    dims, shape = list(axes), [len(values) for values in axes.values()]
    count = np.arange(np.prod(shape), dtype=float).reshape(shape)
    variables = {
        "service_level": (dims, 1 / (2 + count)),
        "asa": (dims, count),
        "status": (dims, np.zeros(shape, np.int8)),
    }
    return _result("sweep", variables, {"service_time": 5.0, **axes})


def design(size):
    rates, agents = np.random.default_rng(0).uniform((5, 40), (9, 60), (size, 2)).T
    result = sweep(sample=range(size)).drop_vars("sample")
    coords = {"arrival_rate": ("sample", rates), "agents": ("sample", agents.round())}
    return _result("sweep", dict(result.data_vars), coords)


def fail(result, status, **places):
    result["status"][places] = status
    if status > 1:
        result["asa"][places] = result["service_level"][places] = np.nan
    return result


def intervals(kind, days, **attrs):
    """A plan, fit or prediction of three hours a day, with 100, 200 and 300 calls on day 1."""
    hours = (24 * np.arange(days)[:, None] + [9, 10, 11]).ravel()
    calls = np.outer(np.arange(1.0, days + 1), [100, 200, 300]).ravel()
    columns = {
        "status": np.zeros(calls.size, np.int8),
        "service_level": np.tile([0.9, 0.6, 0.3], days),
        "agents": calls / 10,
    }
    coords = {"start": ("interval", np.datetime64("2024-01-01", "ns") + hours.astype("m8[h]"))}
    other = {}
    if kind == "plan":
        columns |= {"calls": calls, "scheduled": calls / 5, "erlang_c_agents": calls / 8}
        columns |= {"attempt_rate": calls / 3600, "blocked_fraction": 0 * calls}
        attrs = {
            "targets": "service_level>=0.2",
            "shrinkage": 0.5,
            "time_unit": "s",
            "interval_seconds": 3600,
        } | attrs
    else:
        model = "fitted" if kind == "fit" else "predicted"
        columns |= {"offered": calls, "first_attempts": 0.8 * calls, "held_out": hours > 24 * 7}
        columns |= {"observed_abandoned": calls / 20, f"{model}_abandoned": calls / 25}
    if kind == "fit":
        coords["wait"] = ("wait", [0.0, 1.0, 2.0], {"units": "min"})
        other = {
            "patience_survival": ("wait", [1, 0.6, 0.3]),
            "kaplan_meier": ("wait", [1, 0.5, 0.4]),
        }
        coords["parameter"] = ["patience_mean", "redial_prob"]
        other["estimate"] = ("parameter", [np.nan, 0.3])
        attrs = {"converged": 1, "patience_family": "weibull"} | attrs
    variables = {name: ("interval", values) for name, values in columns.items()}
    return _result(kind, variables | other, coords, **attrs)


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def line(axes, label):
    """The points of the line with that label."""
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found.get_xydata()


def levels(axes, label):
    """The height of each step of a line."""
    return line(axes, label)[::3, 1].tolist()
