"""The labelled result of a sensitivity study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qbdjax.config.keys import KEYS, RULE, RULES, parameter_attributes
from qbdjax.config.parameters import Parameters
from qbdjax.core.status import Status
from qbdjax.results.labels import flags, text, variable
from qbdjax.results.netcdf import set_encoding, variable_attributes
from qbdjax.sensitivities.elasticity import Basis, Elasticities

if TYPE_CHECKING:
    import xarray as xr

_BOTH = ("measure", "parameter")
_ORDERS = {"first_order": "first-order Sobol index", "total_order": "total Sobol index"}
_ENDS = {"": "", "_low": ", lower confidence limit", "_high": ", upper confidence limit"}


class Settings(NamedTuple):
    """The keys of the [sensitivity] table."""

    samples: int
    seed: int
    confidence: float


class Variation(NamedTuple):
    """How the measures vary over the ranges."""

    indices: np.ndarray  # (first order and total, value and both limits, measures, parameters)
    mean: np.ndarray
    deviation: np.ndarray
    is_constant: np.ndarray
    samples_used: np.ndarray  # for each parameter
    statuses: np.ndarray  # the number of points with each status
    failed: int

    @classmethod
    def of_nothing(cls, measures: int, parameters: int) -> Variation:
        """That of a single centre."""
        return cls(
            np.zeros((len(_ORDERS), len(_ENDS), measures, parameters)),
            np.zeros(measures),
            np.zeros(measures),
            np.ones(measures, np.int8),
            np.zeros(parameters, int),
            np.zeros(len(Status), int),
            0,
        )


def sensitivity_dataset(
    parameters: Parameters,
    settings: Settings,
    point: Mapping[str, float],
    variation: Variation,
    local: Elasticities,
    attributes: Mapping[str, Any],
) -> xr.Dataset:
    import xarray as xr

    variables = {
        order + end: variable(_BOTH, values, title + limit, units="1")
        for (order, title), estimate in zip(_ORDERS.items(), variation.indices, strict=True)
        for (end, limit), values in zip(_ENDS.items(), estimate, strict=True)
    }
    mean = variation.mean if settings.samples else local.measures
    variables |= {
        "elasticity": variable(_BOTH, local.values, "elasticity at the reference", units="1"),
        "elasticity_status": flags(_BOTH, local.basis, "source of the elasticity", Basis),
        "mean": variable("measure", mean, "mean over the ranges"),
        "standard_deviation": variable(
            "measure", variation.deviation, "standard deviation over the ranges"
        ),
        "is_constant": variable(
            "measure", variation.is_constant, "1 if the measure varies less than the tolerance"
        ),
        "reference_value": variable("measure", local.measures, "measure at the reference"),
        "reference": variable("parameter", list(point.values()), "parameter at the reference"),
        "samples_used": variable(
            "parameter", variation.samples_used, "samples behind the indices", units="1"
        ),
    }
    measures, unit = parameters.output.measures, parameters.time_unit
    measure_units = [variable_attributes(name, unit)["units"] for name in measures]
    units = [parameter_attributes(key, unit)["units"] if key in KEYS else "1" for key in point]
    coords = {
        "measure": text("measure", measures, "measure"),
        "parameter": text("parameter", list(point), "parameter"),
        "measure_units": text("measure", measure_units, "units of the measure"),
        "parameter_units": text("parameter", units, "units of the parameter"),
    }
    attrs = {**attributes, **settings._asdict()}
    attrs |= {
        "time_unit": unit,
        "tolerance": parameters.solver.stated_tolerance,
        "points": int(variation.statuses.sum()),
        "failed_points": variation.failed,
        **{f"{status.name.lower()}_points": int(variation.statuses[status]) for status in Status},
        "failure_handling": _failure_handling(variation, settings.samples),
        "reference_patience": parameters.laws[int(point.get("patience", 0))].label,
        "reference_rule": parameters.rule or RULES[int(point[RULE])],
        **({RULE: parameters.rule} if parameters.rule else {}),
        "reference_status": local.status.name.lower(),
    }
    result = xr.Dataset(variables, coords, attrs)
    for axis in _BOTH:  # CF allows text on an axis only as characters
        result[axis].encoding["dtype"] = "S1"
    return set_encoding(result)


def _failure_handling(variation: Variation, samples: int) -> str:
    points, counts = variation.statuses.sum(), variation.statuses
    said = "No point failed."
    if variation.failed:
        causes = {status.name.lower(): counts[status] for status in Status if status > 1}
        causes["without a value"] = variation.failed - sum(causes.values())
        listed = ", ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        said = (
            f"{variation.failed:,} of {points:,} points failed ({listed}). Each index leaves out "
            "the samples that need one of them, and rests on at least "
            f"{variation.samples_used.min():,} of the {samples:,}. So the indices describe only "
            "the centres that have a solution, and may be biased: narrow the ranges to be sure."
        )
    if kept := counts[Status.INACCURATE]:
        said += f" {kept:,} points missed the tolerance; the values that they have were used."
    return said
