"""The labelled layer for a centre built in Python."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.config.checks import RETURN_PROBABILITIES, must_be
from qbdjax.config.configuration import TOLERANCE
from qbdjax.config.files import plain
from qbdjax.config.keys import CV, MODEL_KEYS, SIZE_KEYS, parameter_coordinate
from qbdjax.config.output import read_output
from qbdjax.config.section import Section
from qbdjax.core.center import CallCenter, rules
from qbdjax.core.methods import MIXTURE_TOLERANCE, Method, default_tolerance
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.errors import InputError
from qbdjax.results.netcdf import result_attributes, set_encoding
from qbdjax.results.quantiles import quantile_coordinate
from qbdjax.sweeping.columns import solve_center
from qbdjax.sweeping.labelled_center import LabelledCenter
from qbdjax.sweeping.labels import result_variables, rule_coordinate, settings
from qbdjax.sweeping.sweep import require_memory


def evaluate(
    center: CallCenter,
    method: Method | None = None,
    *,
    demand_cv: Any = 0.0,
    tolerance: float | None = None,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] = (),
    wait_quantiles: Sequence[float] = (),
    time_unit: str = "min",
    device: str | None = None,
) -> xr.Dataset:
    """Solve a centre to ``tolerance`` (by default 1e-6), in float64, and label the result.

    Any field, or parameter of the law, may be a DataArray, and they broadcast by name. A plain
    list is an axis named after its field. A field that is out of range at every point raises
    `InputError`; at some, it gives those points the status ``invalid``.

    Without a ``method``, each point gets the one that it needs. ``gradients`` names parameters,
    such as "arrival_rate" or "patience_mean". ``time_unit`` is the unit that the centre's numbers
    are in: it labels them, and converts nothing.

    ``demand_cv`` and ``wait_quantiles`` are the keys of a configuration. The first broadcasts like
    a field, and above 0 its default tolerance is 1e-4.
    """
    if not isinstance(method, Method | None):
        raise InputError(
            f"evaluate: method must be None (auto) or such as qj.Spectral(12), not {method!r}."
        )
    given = {"tolerance": tolerance, "time_unit": time_unit}
    options = Section({key: value for key, value in given.items() if value is not None}, "evaluate")
    time_unit = options.unit("time_unit", "min")
    tolerance = options.quantity("tolerance", TOLERANCE, default_tolerance(method))
    labelled = LabelledCenter(center, demand_cv)
    is_mixed = "tolerance" not in options and labelled.demand_cv.any()
    stated = MIXTURE_TOLERANCE if is_mixed else tolerance
    wanted: dict[str, Any] = {"gradients": _names(gradients)}
    wanted |= {"wait_quantiles": plain(wait_quantiles)} if np.size(wait_quantiles) else {}
    wanted |= {} if measures is None else {"measures": _names(measures)}
    patience_keys = [key for key in labelled.numbers if key not in MODEL_KEYS]
    output = read_output(Section(wanted, "evaluate"), patience_keys, tolerance)
    _check(labelled, output.gradients)

    variables = result_variables(output, time_unit, labelled.custom)
    bytes_per_point = sum(each.dtype.itemsize for each in variables.values())
    require_memory(labelled.size, bytes_per_point, "Use qj.sweep with an output")
    device = choose_device(device, labelled.size)
    solved = solve_center(
        labelled.center,
        labelled.demand_cv,
        method,
        output,
        tolerance=tolerance,
        mixture_tolerance=stated,
        device=device,
    )
    solver = _solver_table(method)
    solver |= {} if is_mixed else {"tolerance": tolerance}
    configuration = labelled.configuration()
    if configuration is not None:
        configuration |= {"time_unit": time_unit, "solver": solver, "output": wanted}
    coords = labelled.coordinates(time_unit)
    for key in SIZE_KEYS.keys() & solver.keys():
        coords[key] = xr.Variable((), *parameter_coordinate(key, solver[key], time_unit))
    rule = center.service_level_rule
    labels = rule_coordinate(rule) | quantile_coordinate(output.wait_quantiles)
    coords |= {key: xr.Variable(*label) for key, label in labels.items()}
    attributes = result_attributes("sweep", configuration, find_devices(device)[0].platform)
    result = xr.Dataset(
        {k: (labelled.dims + x.trailing, solved[k], x.attrs) for k, x in variables.items()},
        coords,
        attributes | settings(time_unit, solver["method"], stated, rule),
    )
    return set_encoding(result)


def _names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _check(labelled: LabelledCenter, gradients: tuple[str, ...]) -> None:
    with np.errstate(all="ignore"):
        broken = [rule for rule in rules(labelled.center) if not np.any(rule.holds)]
    if broken and labelled.size:
        raise InputError(f"evaluate: {broken[0].name} {must_be(broken[0])}")
    if labelled.size and not CV.contains(labelled.demand_cv).any():
        raise InputError("evaluate: demand_cv must be from 0 to 2.")
    for key in RETURN_PROBABILITIES:
        if key in gradients and not np.all(labelled.center.retrial_rate):
            raise InputError(f"evaluate: a gradient in {key} needs a retrial_rate above 0.")


def _solver_table(method: Method | None) -> dict[str, Any]:
    if method is None:
        return {"method": "auto"}
    fields = {k: int(v) if k in SIZE_KEYS else v for k, v in dataclasses.asdict(method).items()}
    return {"method": type(method).__name__.lower(), **fields}
