"""Apply a fit to other intervals."""

import json
from typing import Unpack

import jax
import numpy as np
import xarray as xr

from qbdjax.calibration.intervals.evaluation import evaluator_for, status_of
from qbdjax.calibration.intervals.model import Solved
from qbdjax.calibration.intervals.rows import column, is_usable, observations, rows_of
from qbdjax.calibration.model import FittedModel
from qbdjax.calibration.result import intervals as interval_result
from qbdjax.calibration.result.intervals import along
from qbdjax.calibration.transient.evaluation import day_evaluator
from qbdjax.calibration.transient.timeline import timeline_of
from qbdjax.calldata.reading import Data, ReadOptions
from qbdjax.calldata.reports import read_call_data
from qbdjax.config.files import read_document
from qbdjax.config.keys import RULE
from qbdjax.config.overrides import Overrides
from qbdjax.core.day.inputs import DAY_TOLERANCE
from qbdjax.core.measures import MEASURES, Measures
from qbdjax.core.methods import default_tolerance
from qbdjax.core.status import Status
from qbdjax.errors import InputError
from qbdjax.files import PathLike
from qbdjax.results.netcdf import open_result, result_attributes, set_encoding, variable_attributes

_TOLERANCE = default_tolerance(None)


def predict(
    fit: xr.Dataset | PathLike,
    data: Data,
    *,
    overrides: Overrides = (),
    transient: bool | None = None,
    device: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """Every measure for each row of a report, in the file's order, under a fit or its file.

    Only the offered calls, the handle time and the agents are used: those of the row, and those of
    the interval just before it. ``data`` and the ``options`` are those of `read_intervals`.
    ``overrides`` changes the fit's values, as in ``{"model.answer_within": "30 s"}``.

    The prediction is of the fit's own kind, unless ``transient`` says otherwise. Through the day,
    each row also depends on all that came before it. ``device`` is the CPU by default.

    If the report has abandoned calls, the attribute ``score`` is the sum of the absolute errors in
    them, as a percentage of the offered calls.
    """
    fit = _header(fit)
    model, unit = FittedModel.from_dataset(fit, overrides), fit.attrs["time_unit"]
    transient = model.transient if transient is None else bool(transient)
    tolerance, rule = DAY_TOLERANCE if transient else _TOLERANCE, model.service_level_rule
    intervals = read_call_data(
        data, answer_within=model.answer_within, rule=rule, keep_all=True, **options
    ).intervals
    solved, status = _solve(model, intervals, transient, tolerance, device)
    variables = interval_result.reported(intervals, unit)
    variables |= {name: along(x, name, unit) for name, x in solved.measures._asdict().items()}
    outcomes = interval_result.outcomes_of(solved, intervals.interval_seconds)
    for name in ("abandoned", "blocked"):
        variables[f"predicted_{name}"] = along(outcomes[name], name, unit, "{}, predicted")
    variables |= interval_result.demand(np.asarray(solved.arrival_rate), intervals, unit)
    for name, values in {"error_estimate": solved.error(), "status": status}.items():
        variables[name] = ("interval", values, variable_attributes(name, unit))

    attrs = result_attributes("prediction", read_document(fit, overrides).top.table)
    attrs |= interval_result.attributes(intervals, unit, tolerance) | {
        "transient": int(transient),
        RULE: rule,
    }
    attrs["prediction_notes"] = json.dumps(_notes(fit, model, intervals, transient))
    with np.errstate(all="ignore"):
        observed = observations(intervals)
    if "abandoned" in observed:
        mean = solved.measures.abandoned_fraction  # type: ignore[attr-defined]
        attrs["score"] = interval_result.score("abandoned", mean, observed["abandoned"])
    return set_encoding(xr.Dataset(variables, interval_result.coordinates(intervals), attrs))


def _header(fit: xr.Dataset | PathLike) -> xr.Dataset:
    """A prediction needs only the fit's attributes."""
    if not isinstance(fit, xr.Dataset):
        with open_result(fit, "fit") as opened:
            fit = xr.Dataset(attrs=opened.attrs)
    if not {"base_configuration", "time_unit"} <= fit.attrs.keys():
        raise InputError("The dataset is not a fit. Give the result of qj.fit, or its file.")
    return fit


def _solve(
    model: FittedModel, intervals: xr.Dataset, transient: bool, tolerance: float, device: str | None
) -> tuple[Solved, np.ndarray]:
    """An interval with no calls has the idle limits; one that lacks a value is invalid."""
    usable, idle = is_usable(intervals), column(intervals, "offered") == 0
    status = np.where(idle, Status.OK, Status.INVALID).astype(np.int8)
    limits = Solved(Measures(*(each.when_idle for each in MEASURES.values())), *[0.0] * 7)  # type: ignore[arg-type]
    whole = jax.tree.map(lambda x: np.full(len(idle), x), limits)
    if usable.any():
        rows = rows_of(intervals.isel(interval=usable), with_blocked=False)
        evaluator = evaluator_for(
            model.family, model.values, rows, None, model.service_level_rule, device
        )
        if transient:
            parts = intervals.isel(interval=usable), intervals.isel(interval=~usable)
            timeline = timeline_of(*parts, with_blocked=False)
            evaluator = day_evaluator(evaluator, model.values, timeline, tolerance)
        solved = evaluator.to_tolerance(model.values, rows, tolerance)
        status[usable] = status_of(solved, tolerance)
        for old, new in zip(*map(jax.tree.leaves, (whole, solved)), strict=True):
            old[usable] = new
    return jax.tree.map(lambda x: np.where(status < Status.UNSTABLE, x, np.nan), whole), status


def _notes(
    fit: xr.Dataset, model: FittedModel, intervals: xr.Dataset, transient: bool
) -> list[str]:
    notes = []
    if not fit.attrs.get("converged", 1):
        notes.append("The fit did not converge: do not rely on this prediction.")
    lengths = fit.attrs.get("interval_seconds"), intervals.interval_seconds
    if transient and not model.transient:
        notes.append(
            "The fit is a steady one, whose parameters already make up for the changing day. Its "
            "carry_over is not used here. For a true picture, fit again with --transient."
        )
    elif not transient and not model.transient and lengths[0] not in (None, lengths[1]):
        notes.append(
            f"The fit is to intervals of {lengths[0] / 60:g} min and these last "
            f"{lengths[1] / 60:g} min. The carry-over between intervals depends on their length."
        )
    if (transient or model.values["carry_over"]) and not intervals.attrs.get("has_dates", 1):
        notes.append(
            "Each row inherits load from the one before. If the rows are separate cases, add "
            + ("--steady." if transient else "--set fit.carry_over=0.")
        )
    stated = intervals.attrs.get("answer_within_seconds", model.answer_within)
    if not np.isclose(stated, model.answer_within):
        notes.append(
            f"The predicted service level is within {model.answer_within:g} s and the report's "
            f"within {stated:g} s. To compare them, add --set model.answer_within={stated:g}s."
        )
    return notes
