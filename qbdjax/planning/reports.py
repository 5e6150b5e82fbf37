"""What a fit predicts for the rows of a report, whose offered calls include the repeats."""

import json
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr

from qbdjax.calibration.intervals.observations import observations
from qbdjax.calibration.result import intervals as interval_result
from qbdjax.calibration.result.intervals import along
from qbdjax.calldata.reading import Data, ReadOptions
from qbdjax.calldata.reports import read_call_data
from qbdjax.config.keys import RULE
from qbdjax.core.measures import MEASURES, Measures
from qbdjax.core.status import Status
from qbdjax.engine.offered.solver import Errors, Shared, Solved
from qbdjax.model.centre import Centre
from qbdjax.model.report import DayReport, SteadyReport, column, is_usable, solver_for
from qbdjax.planning.delivery import records_of
from qbdjax.results.netcdf import result_attributes, set_encoding, variable_attributes

_NOTABLE = 0.01  # a share of the attempts that are blocked


def predict_report(
    centre: Centre,
    fit: Mapping[str, Any],
    data: Data,
    transient: bool | None,
    options: ReadOptions,
) -> xr.Dataset:
    """Every measure for each row, in the file's order. ``fit`` holds the fit's attributes."""
    unit, rule = centre.configuration.time_unit, centre.attributes()[RULE]
    transient = centre.is_transient(transient)
    intervals = read_call_data(
        data, answer_within=centre.answer_within, rule=rule, keep_all=True, **options
    ).intervals
    solved, status, notes = _solve(centre, intervals, transient, rule)
    variables = interval_result.reported(intervals, unit)
    variables |= {name: along(x, name, unit) for name, x in solved.measures._asdict().items()}
    outcomes = interval_result.outcomes_of(solved, intervals.interval_seconds)
    for name in ("abandoned", "blocked"):
        variables[f"predicted_{name}"] = along(outcomes[name], name, unit, "{}, predicted")
    variables |= interval_result.demand(np.asarray(solved.arrival_rate), intervals, unit)
    for name, values in {"error_estimate": solved.error(), "status": status}.items():
        variables[name] = ("interval", values, variable_attributes(name, unit))

    attrs = result_attributes("prediction", centre.configuration.top.table)
    attrs |= interval_result.attributes(intervals, unit, centre.tolerance(transient))
    notes = _notes(centre, fit, intervals, transient) + notes + _turned_away(solved.measures)
    attrs |= {"transient": int(transient), RULE: rule, "prediction_notes": json.dumps(notes)}
    with np.errstate(all="ignore"):
        observed = observations(intervals)
    if "abandoned" in observed:
        mean = solved.measures.abandoned_fraction  # type: ignore[attr-defined]
        attrs["score"] = interval_result.score("abandoned", mean, observed["abandoned"])
    return set_encoding(xr.Dataset(variables, interval_result.coordinates(intervals), attrs))


def _shared(centre: Centre) -> Shared:
    """In the configuration's time unit."""
    one = centre.at(*np.ones(3))
    return Shared(
        one.patience,
        one.retrial_prob,
        one.redial_prob,
        one.feedback_prob,
        1 / one.retrial_rate if one.retrial_rate > 0 else 1.0,
        centre.fixed.get("waiting_room", np.inf),
        centre.lines,
        one.answer_within,
    )


def _solve(
    centre: Centre, intervals: xr.Dataset, transient: bool, rule: str
) -> tuple[Solved, np.ndarray, list[str]]:
    """In seconds. A row with no calls has the idle limits; one that lacks a value is invalid."""
    usable, idle = is_usable(intervals), column(intervals, "offered") == 0
    status, notes = np.where(idle, Status.OK, Status.INVALID).astype(np.int8), []
    limits = Measures(*(each.when_idle for each in MEASURES.values()))
    blank = Solved(limits, 0.0, Errors(*[0.0] * len(Errors._fields)), 0.0, 0.0)
    whole = jax.tree.map(lambda x: np.full(len(idle), x), blank)
    if usable.any():
        unit, rows = centre.in_seconds("time"), intervals.isel(interval=usable)
        report: SteadyReport | DayReport = SteadyReport.of(rows, unit)
        if transient:
            report = DayReport.of(rows, intervals.isel(interval=~usable), unit)
            notes = _how_rows_are_taken(report)
        times = {x: getattr(centre.adjustments, x) / unit for x in ("wrap_up_time", "ring_time")}
        case = report.without_outcomes().case(_shared(centre), centre.adjustments._replace(**times))
        tolerance = centre.tolerance(transient)
        solver = solver_for(case, centre.method, tolerance, rule, centre.device)
        solved = solver.to_tolerance(case, report.rows)
        status[usable] = solved.status(tolerance)
        in_seconds = records_of(
            centre, solved.measures._asdict() | {"status": status[usable]}, *np.zeros((3, 1))
        )
        measures = Measures(*(in_seconds[name] for name in MEASURES))
        solved = solved._replace(measures=measures, arrival_rate=solved.arrival_rate / unit)
        for old, new in zip(*map(jax.tree.leaves, (whole, solved)), strict=True):
            old[usable] = new
    whole = jax.tree.map(lambda x: np.where(status < Status.UNSTABLE, x, np.nan), whole)
    return whole, status, notes


def _how_rows_are_taken(report: DayReport) -> list[str]:
    counted, rows = int(report.is_counted[report.rows].sum()), len(report.rows)
    as_counts = "are taken as the calls that really came"
    as_means = "are taken as averages or forecasts, like a roster's"
    if counted == rows:
        return [
            f"The calls are whole numbers, so they {as_counts}. A forecast of as many calls gets "
            "somewhat worse service, as its calls vary by chance."
        ]
    if not counted:
        return [f"The calls have fractions, so they {as_means}."]
    return [
        f"{counted:,} of the {rows:,} rows have a whole number of calls, as has the row before, "
        f"and {as_counts}. The others {as_means}, and get somewhat worse service for as many calls."
    ]


def _turned_away(measures: Any) -> list[str]:
    attempts = np.nansum(measures.attempt_rate)
    blocked = np.nansum(measures.blocked_fraction * measures.attempt_rate)
    if not blocked > _NOTABLE * attempts:
        return []
    return [
        f"{blocked / attempts:.1%} of attempts get a busy signal. The service level and the "
        "abandoned calls leave those out: see blocked_fraction."
    ]


def _notes(
    centre: Centre, fit: Mapping[str, Any], intervals: xr.Dataset, transient: bool
) -> list[str]:
    notes, is_steady = [], not centre.is_transient(None)
    lengths = fit.get("interval_seconds"), intervals.interval_seconds
    if transient and is_steady:
        notes.append(
            "The fit is a steady one, whose parameters already make up for the changing day. Its "
            "carry_over is not used here. For a true picture, fit again with --transient."
        )
    elif is_steady and lengths[0] not in (None, lengths[1]):
        notes.append(
            f"The fit is to intervals of {lengths[0] / 60:g} min and these last "
            f"{lengths[1] / 60:g} min. The carry-over between intervals depends on their length."
        )
    if (transient or centre.adjustments.carry_over) and not intervals.attrs.get("has_dates", 1):
        notes.append(
            "Each row inherits load from the one before. If the rows are separate cases, add "
            + ("--steady." if transient else "--set fit.carry_over=0.")
        )
    if centre.fixed.get("demand_cv"):
        notes.append("A report says how many calls came, so demand_cv is not used.")
    if centre.configuration.parameters.output.wait_quantiles:
        notes.append("A prediction for a report has no wait_quantile. One for a roster has.")
    stated = intervals.attrs.get("answer_within_seconds", centre.answer_within)
    if not np.isclose(stated, centre.answer_within):
        notes.append(
            f"The predicted service level is within {centre.answer_within:g} s and the report's "
            f"within {stated:g} s. To compare them, add --set model.answer_within={stated:g}s."
        )
    return notes
