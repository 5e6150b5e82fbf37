"""The labelled result of a fit."""

import json
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from qbdjax.calibration.held_out import Check
from qbdjax.calibration.intervals.search import Found
from qbdjax.calibration.intervals.uncertainty import Covariance
from qbdjax.calibration.result import intervals as interval_result
from qbdjax.calibration.result.configuration import base_configuration
from qbdjax.calibration.result.intervals import along
from qbdjax.calibration.result.parameters import CONFIDENCE, parameter_variables
from qbdjax.calibration.settings import Settings
from qbdjax.calibration.terms import PROBABILITIES, Role, Terms, law_of, values_of
from qbdjax.config.keys import RULE
from qbdjax.core.patience import Patience
from qbdjax.core.status import Status
from qbdjax.engine.offered.solver import Solved
from qbdjax.model.report import column
from qbdjax.results.labels import Variable, variable
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes

# The log's own mean handle time makes way for that of each interval.
LOG_NAMES = {f"handle_time{end}": f"mean_handle_time{end}" for end in ("", "_se", "_cv")}
# A steady fit's bias falls as one over the interval's length.
_HANDLE_TIMES, _OTHER_TIMES = 40, 10


class Fitted(NamedTuple):
    found: Found
    terms: Terms  # with their final roles
    covariance: Covariance
    clusters: int
    check: Check | None
    notes: list[str]
    ring_time: float = 0.0  # which the solves count as service, and a report as waiting


def fit_result(
    fitted: Fitted, settings: Settings, intervals: xr.Dataset, log: xr.Dataset | None
) -> xr.Dataset:
    found, unit = fitted.found, settings.top.time_unit
    objective, values = found.objective, values_of(fitted.terms)
    family = objective.evaluator.family
    solved = objective.evaluator.to_tolerance(values, objective.sample.rows, found.solved)
    status = solved.status(settings.tolerance)
    solved = jax.tree.map(lambda x: np.where(status < Status.UNSTABLE, x, np.nan), solved)
    outcomes = interval_result.outcomes_of(solved, intervals.interval_seconds)
    ring = fitted.ring_time
    outcomes["asa"] = outcomes["asa"] + ring
    base = base_configuration(family, fitted.terms, settings, solved.arrival_rate, intervals, ring)

    shown = {k: x for k, x in fitted.terms.items() if k != "carry_over" or not settings.transient}
    variables, coords = parameter_variables(shown, fitted.covariance, unit)
    variables |= interval_result.reported(intervals, unit)
    variables |= {f"fitted_{k}": along(x, k, unit, "{}, fitted") for k, x in outcomes.items()}
    variables |= interval_result.demand(np.asarray(solved.arrival_rate), intervals, unit)
    variables["status"] = ("interval", status, variable_attributes("status", unit))
    variables |= _totals(fitted, solved, status == Status.OK)
    variables |= _patience_curve(law_of(family, values), intervals, log)
    variables["dispersion"] = variable(
        "outcome", list(objective.dispersions.values()), "dispersion, of times in seconds"
    )
    coords["outcome"] = variable(
        "outcome", np.array(list(objective.dispersions), object), "outcome that was fitted"
    )
    with np.errstate(divide="ignore"):
        patience = 1 / np.float64(variables["fitted_hang_up_rate"][1])
    notes = [] if settings.transient else _too_short(fitted.terms, intervals, patience)
    attrs = result_attributes("fit", settings.top.table)
    attrs |= interval_result.attributes(intervals, unit, settings.tolerance) | {
        "base_configuration": json.dumps(base),
        "patience_family": family,
        "transient": int(settings.transient),
        RULE: settings.rule,
        "converged": int(found.converged),
        "log_likelihood": found.log_likelihood,
        "confidence": CONFIDENCE,
        "clusters": fitted.clusters,
        "fit_notes": json.dumps(fitted.notes + notes),
    }
    checked, scores = _held_out(fitted, intervals, unit)
    coords |= interval_result.coordinates(intervals)
    result = xr.Dataset(variables | checked, coords, attrs | scores)
    if log is not None:
        log["handle_time"].values -= ring
        result = result.assign(log.rename(LOG_NAMES).data_vars)
        result.attrs["estimate_notes"] = log.attrs["estimate_notes"]
    for axis in ("parameter", "other_parameter", "outcome"):
        result[axis].encoding["dtype"] = "S1"  # CF allows text on an axis only as characters
    return set_encoding(result)


def _too_short(terms: Terms, intervals: xr.Dataset, patience: float) -> list[str]:
    """A steady fit's warning. ``patience`` is the time on hold for each caller who hangs up."""
    values, seconds = values_of(terms), intervals.attrs["interval_seconds"]
    handle_time = np.average(column(intervals, "handle_time"), weights=column(intervals, "offered"))
    times = {"handle time": (handle_time, _HANDLE_TIMES)}
    if patience < np.inf:
        times["patience"] = patience, _OTHER_TIMES
    if any(values[name] for name in PROBABILITIES):
        times["return time"] = values["retrial_time"], _OTHER_TIMES
    long = [f"the {name} ({x:,.0f} s)" for name, (x, many) in times.items() if seconds < many * x]
    if not long:
        return []
    return [
        f"Intervals of {seconds / 60:g} min are too short to be steady, against "
        f"{' and '.join(long)}. This fit may predict well, but do not trust its parameters, or a "
        "plan made from them. Add --transient to fit through the day."
    ]


def _totals(fitted: Fitted, solved: Solved, is_ok: np.ndarray) -> dict[str, Variable]:
    """Over all intervals. Callers join the orbit as fast as they leave it, which gives repeats."""
    m: Any = jax.tree.map(lambda x: x[is_ok], solved.measures)
    abandoned = m.abandoned_fraction @ m.offered_rate
    flows = {
        "retrial_prob": m.blocked_fraction @ m.attempt_rate,
        "redial_prob": abandoned,
        "feedback_prob": m.offered_rate.sum() - abandoned,
    }
    names, matrix, _ = fitted.covariance
    with np.errstate(all="ignore"):
        shares = {name: flow / m.attempt_rate.sum() for name, flow in flows.items()}
        rate = abandoned / m.mean_queue.sum()
    share = sum(fitted.terms[name].value * x for name, x in shares.items())
    slopes = np.array([shares.get(name, 0.0) for name in names])
    used = np.flatnonzero(slopes)
    error = np.sqrt(slopes[used] @ matrix[np.ix_(used, used)] @ slopes[used])
    if any(x > 0 and fitted.terms[name].role == Role.NOT_IDENTIFIED for name, x in shares.items()):
        share = error = np.nan
    return {
        "repeat_share": variable((), share, "share of all calls that are repeats", units="1"),
        "repeat_share_se": variable((), error, "standard error of the repeat share", units="1"),
        "fitted_hang_up_rate": variable(
            (), rate, "hang-ups per second of waiting, fitted", units="s-1"
        ),
    }


def _patience_curve(
    law: Patience, intervals: xr.Dataset, log: xr.Dataset | None
) -> dict[str, Variable]:
    """As far as callers wait: the data say nothing of the curve beyond."""
    waits = column(intervals, "asa")
    longest = 3 * np.nanquantile(waits, 0.99) if np.isfinite(waits).any() else 600.0
    wait = np.linspace(0, max(longest, 60.0), 201) if log is None else log["wait"].values
    with jax.enable_x64(True):
        survival = jax.jit(lambda law, t: law.sf(t))(law, wait)
    return {
        "wait": variable("wait", wait, "time on hold", units="s"),
        "patience_survival": variable(
            "wait", np.asarray(survival), "share still holding, fitted", units="1"
        ),
    }


def _held_out(
    fitted: Fitted, intervals: xr.Dataset, unit: str
) -> tuple[dict[str, Variable], dict[str, Any]]:
    check = fitted.check
    held = np.zeros(intervals.sizes["interval"], bool) if check is None else check.held
    variables = {
        "held_out": variable("interval", held.astype(np.int8), "1 if held out of the check's fit")
    }
    if check is None:
        return variables, {}
    name, attrs = check.outcome, {"held_out_outcome": check.outcome, "held_out_days": check.days}
    observed = fitted.found.objective.sample.observed[name].at(held)
    # Both models are scored on the intervals that both can solve.
    both = np.where(np.isfinite(check.fit + check.erlang_a), 1.0, np.nan)
    for prefix, words, mean in [
        ("held_out", "the fit to the earlier days", check.fit),
        ("erlang_a", "Erlang A", check.erlang_a),
    ]:
        values = np.full(len(held), np.nan)
        values[held] = mean * (column(intervals, "offered")[held] if name == "abandoned" else 1)
        values += fitted.ring_time * (name == "asa")
        variables[f"{prefix}_{name}"] = along(values, name, unit, f"{{}}, predicted by {words}")
        attrs[f"{prefix}_score"] = interval_result.score(name, mean * both, observed)
    return variables, attrs | {"erlang_a_patience_seconds": check.erlang_a_patience}
