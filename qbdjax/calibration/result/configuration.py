"""A fit as a configuration, which its file keeps for whatever uses the fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from qbdjax.calibration.settings import Settings
from qbdjax.calibration.terms import (
    GIVEN,
    NUISANCES,
    PROBABILITIES,
    REPEATS,
    Role,
    Terms,
    adjustments_of,
    law_fields,
    values_of,
)
from qbdjax.config.fitted import ADJUSTMENTS
from qbdjax.config.keys import BALK_PROB, KEYS, RULE, family_keys
from qbdjax.core.parameters import Parameter
from qbdjax.model.report import column
from qbdjax.tables.units import unit_suffix

if TYPE_CHECKING:
    import xarray as xr


def base_configuration(
    family: str,
    terms: Terms,
    settings: Settings,
    rate: np.ndarray,
    intervals: xr.Dataset,
    ring: float,
) -> dict[str, Any]:
    """With the mean interval for a sweep to vary. ``rate`` is of each interval's first attempts."""
    values = values_of(terms)
    adjustments, calls = (
        adjustments_of(values)._replace(ring_time=ring),
        column(intervals, "offered"),
    )
    handle_time = np.average(column(intervals, "handle_time"), weights=calls)
    agents = min(adjustments.available(column(intervals, "agents").mean()), values["capacity"])
    model = {
        "arrival_rate": np.nanmean(rate) if np.isfinite(rate).any() else 0.0,
        "service_time": adjustments.service_time(handle_time),
        "agents": max(round(agents), 1),
    }
    model |= {name: values[name] for name in REPEATS | GIVEN if np.isfinite(values[name])}
    # A sweep over a chance of calling again must then name a return time, not inherit a guess.
    is_unused = not any(values[name] for name in PROBABILITIES)
    if is_unused and terms["retrial_time"].role == Role.NOT_IDENTIFIED:
        del model["retrial_time"]
    rule = {} if settings.rule == "offered" else {RULE: settings.rule}
    keys = family_keys(family) | {"balk_prob": KEYS[BALK_PROB]}
    law = {key: _spelt(x, keys[key]) for key, x in law_fields(family, values).items()}
    fit = {name: _spelt(values[name], ADJUSTMENTS[name]) for name in NUISANCES}
    if ring:
        fit["ring_time"] = _spelt(ring, ADJUSTMENTS["ring_time"])
    if settings.transient:
        del fit["carry_over"]
        fit["transient"] = True
    return {
        "model": {key: _spelt(x, KEYS[key]) for key, x in model.items()} | rule,
        "patience": {"family": family} | law,
        "fit": fit,
    }


def _spelt(value: Any, parameter: Parameter) -> Any:
    """With its unit, so that it holds under any ``time_unit``."""
    if isinstance(value, list):
        return [_spelt(each, parameter) for each in value]
    if parameter.dimension == "number":
        return float(value)
    return f"{float(value)!r}{unit_suffix(parameter.dimension, 's')}"
