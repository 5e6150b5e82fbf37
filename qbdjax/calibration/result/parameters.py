"""The table of parameters in a fit's result."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from qbdjax.calibration.intervals.uncertainty import Covariance
from qbdjax.calibration.terms import Role, SharedParameter, Terms, per_second
from qbdjax.results.labels import Variable, flags, text, variable
from qbdjax.tables.units import cf_units

CONFIDENCE = 0.95
_PRIOR_ALONE = 0.9  # a standard error this near the prior's has learnt nothing


def classified(terms: Terms, covariance: Covariance, room_was_sought: bool) -> Terms:
    """The terms with the roles that their final values and errors earn."""
    errors, verdicts = covariance.errors(), dict(terms)
    for name, term in terms.items():
        if term.role != Role.ESTIMATED:
            continue
        low, high = term.declared.low, term.declared.high
        if term.prior and errors[name] > _PRIOR_ALONE * term.prior[1]:
            verdicts[name] = term.held("the data add little to its prior", term.value)
        elif min(term.value - low, high - term.value) <= 1e-6 * errors[name]:
            verdicts[name] = replace(term, role=Role.AT_BOUND)
    if room_was_sought:
        note = "the best whole number, which the other errors take as known"
        verdicts["waiting_room"] = replace(terms["waiting_room"], role=Role.ESTIMATED, note=note)
    return verdicts


def _interval(term: SharedParameter, reach: float) -> np.ndarray:
    """Symmetric on the scale of the search, and within the bounds."""
    steps = np.array([-reach, reach])
    with np.errstate(over="ignore"):
        ends = (
            term.value * np.exp(steps / term.value) if term.declared.is_log else term.value + steps
        )
    return ends.clip(term.declared.low, term.declared.high)


def parameter_variables(
    terms: Terms, covariance: Covariance, time_unit: str
) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The variables and the coordinates. What is not an estimate has NaN for one."""
    names, each = list(terms), list(terms.values())
    parameters = [term.declared.parameter for term in each]
    scale = np.array([1 / per_second(parameter, time_unit) for parameter in parameters])
    roles = np.array([term.role for term in each])
    is_estimate = roles <= Role.AT_BOUND

    matrix = np.full((len(names), len(names)), np.nan)
    places = [names.index(name) for name in covariance.names]
    matrix[np.ix_(places, places)] = covariance.matrix
    matrix[~is_estimate] = matrix[:, ~is_estimate] = np.nan
    errors = np.sqrt(np.diag(matrix))
    reach = errors.copy()
    reach[places] *= stdtrit(np.array(covariance.groups) - 1, (1 + CONFIDENCE) / 2)
    lower, upper = np.array(list(map(_interval, each, reach))).T
    values = np.array([term.value for term in each])

    def scaled(numbers: np.ndarray, long_name: str) -> Variable:
        return variable("parameter", numbers * scale, long_name)

    variables = {
        "value": scaled(values, "value in the model, whether estimated or held"),
        "estimate": scaled(np.where(is_estimate, values, np.nan), "estimate"),
        "standard_error": scaled(errors, "standard error, clustered by day"),
        "lower": scaled(lower, f"lower end of the {CONFIDENCE:.0%} interval"),
        "upper": scaled(upper, f"upper end of the {CONFIDENCE:.0%} interval"),
        "covariance": variable(
            ("parameter", "other_parameter"),
            matrix * np.outer(scale, scale),
            "covariance of the estimates",
        ),
        "parameter_status": flags("parameter", roles, "source of the value", Role),
        "parameter_note": text("parameter", [term.note for term in each], "remark on the value"),
    }
    units = [cf_units(parameter.dimension, time_unit) for parameter in parameters]
    return variables, {
        "parameter": text("parameter", names, "parameter"),
        "other_parameter": text("other_parameter", names, "parameter"),
        "parameter_units": text("parameter", units, "units of the parameter"),
    }
