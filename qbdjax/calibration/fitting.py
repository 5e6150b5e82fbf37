"""Calibrate the model to interval reports or call logs."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np
import xarray as xr

from qbdjax.calibration import held_out
from qbdjax.calibration.intervals import uncertainty
from qbdjax.calibration.intervals.estimation import estimate
from qbdjax.calibration.intervals.evaluator import Evaluator
from qbdjax.calibration.intervals.likelihood import OUTCOMES
from qbdjax.calibration.intervals.observations import days_of, observations
from qbdjax.calibration.intervals.search import Found, Sample
from qbdjax.calibration.log.estimates import estimate_from_log
from qbdjax.calibration.progress import Progress
from qbdjax.calibration.result.fit import Fitted, fit_result
from qbdjax.calibration.result.parameters import classified
from qbdjax.calibration.ringing import ring_time, without_ringing
from qbdjax.calibration.settings import Settings, read_settings
from qbdjax.calibration.starting import Start, starting_point
from qbdjax.calibration.terms import (
    PROBABILITIES,
    Role,
    Terms,
    adjustments_of,
    law_of,
    names_with,
    shared_with,
    values_of,
)
from qbdjax.calldata.reading import Data, ReadOptions, Refusal
from qbdjax.calldata.reports import CallData, read_call_data
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.engine.devices import find_devices
from qbdjax.model.report import DayReport, SteadyReport, solver_for

FEWEST_INTERVALS = 10
_PASSES = 20  # over the report, in a usual search
_logger = logging.getLogger(__name__)


def fit(
    data: Data,
    configuration: Source | None = None,
    *,
    overrides: Overrides = (),
    transient: bool | None = None,
    device: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """Fit the model to interval reports or call logs, and check it on the last days.

    ``data`` and the ``options`` are those of `read_intervals`. ``configuration`` (a TOML file or a
    mapping) fixes the values in its [model] and [patience] tables, and its [fit] table frees,
    bounds or gives priors. ``overrides`` sets dotted keys, as in ``{"fit.carry_over": 0}``.

    ``transient=True`` fits through the day: each interval starts from the queue that the last one
    left. Otherwise each is taken as steady, unless the key ``fit.transient`` is true. The result's
    attribute ``transient`` tells which. ``device`` is the CPU by default.

    The result has ``estimate``, ``standard_error``, ``lower``, ``upper`` and ``covariance`` by
    ``parameter``. Where the data cannot tell a parameter, ``estimate`` is NaN and ``value`` is what
    it was held at. Along ``interval`` are the observed and fitted outcomes and the first attempts.
    Check the attribute ``converged``.
    """
    result = fit_settings(data, read_settings(configuration, overrides, transient), options, device)
    if not result.attrs["converged"]:
        _logger.warning("The fit did not converge: do not rely on its estimates.")
    return result


def fit_settings(
    data: Data,
    settings: Settings,
    options: ReadOptions,
    device: str | None = None,
    show: Callable[[int, int], None] = lambda done, total: None,
) -> xr.Dataset:
    """``show`` is told how many intervals have been solved, and about how many will be."""
    find_devices(device)
    threshold = settings.fixed.get("answer_within", 20.0)
    as_read = read_call_data(data, answer_within=threshold, rule=settings.rule, **options)
    ring = ring_time(as_read, settings)
    call_data, settings = without_ringing(as_read, settings, ring)
    intervals, calls, _ = call_data
    progress = Progress(show, intervals.sizes["interval"])
    log = None if calls is None else estimate_from_log(calls, interval=intervals.interval_seconds)
    start = starting_point(settings, call_data, log)
    has_lines = min(start.terms[name].value for name in ("waiting_room", "capacity")) < np.inf
    sample, days = _sample(intervals, has_lines, settings), days_of(intervals)
    cluster = uncertainty.clusters(days)
    evaluator = evaluator_for(start, call_data, settings, device)
    evaluator = replace(evaluator, solver=replace(evaluator.solver, advance=progress.advance))
    found, covariance = estimate(start, evaluator, sample, cluster)
    progress.searched()
    check = None
    if (held := held_out.last_days(days, settings.held_out)).any():
        terms = _without_days(found, settings, call_data, held)
        check = held_out.check(found, terms, days, held)
    terms = classified(found.terms, covariance, start.seeks_room)
    notes = _notes(settings, terms, intervals, check, ring)
    if ring:
        within = terms["answer_within"]
        terms = terms | {"answer_within": replace(within, value=round(within.value + ring, 9))}
    fitted = Fitted(found, terms, covariance, int(cluster.max()) + 1, check, notes, ring)
    return fit_result(fitted, settings, as_read.intervals, log)


def evaluator_for(
    start: Start, data: CallData, settings: Settings, device: str | None = None
) -> Evaluator:
    values = values_of(start.terms)
    shared = shared_with(law_of(start.family, values), values)
    report: SteadyReport | DayReport = SteadyReport.of(data.intervals)
    if settings.transient:
        # Chances that moved with the search could explain a row's outcomes by those same outcomes.
        report = replace(DayReport.of(data.intervals, data.left_out), callers=shared)
    solver = solver_for(
        report.case(shared, adjustments_of(values)),
        settings.method,
        settings.tolerance,
        settings.rule,
        device,
        has_repeats=any(start.terms[name].role == Role.ESTIMATED for name in PROBABILITIES),
        passes=_PASSES * (10 if start.seeks_room else 1),
    )
    return Evaluator(start.family, report, solver)


def _sample(intervals: xr.Dataset, has_lines: bool, settings: Settings) -> Sample:
    source, count = intervals.attrs.get("sources") or "the data", intervals.sizes["interval"]
    observed = observations(intervals, settings.rule)
    if not has_lines:
        observed.pop("blocked", None)
    if not observed:
        raise Refusal(
            f"{source}: there is nothing to fit. Add a column of {', '.join(OUTCOMES)}, or name "
            "one with --column, as in --column abandoned=NAME.",
            account=intervals.attrs,
        )
    if count < FEWEST_INTERVALS:
        raise Refusal(
            f"{source}: a fit needs at least {FEWEST_INTERVALS} intervals with calls, and there "
            f"are {count}. Export a longer period.",
            account=intervals.attrs,
        )
    return Sample(np.arange(count), observed, settings.transient)


def _without_days(found: Found, settings: Settings, data: CallData, held: np.ndarray) -> Terms:
    """The terms of the fit, but with the log's estimates made from the days before those held."""
    terms, (intervals, calls, _) = found.terms, data
    if calls is None or not settings.use_log:
        return terms
    first = intervals["start"].values[held].min()
    log = estimate_from_log(calls.isel(call=calls["arrival"].values < first))
    same_law = replace(settings, family=found.objective.evaluator.family)
    earlier = starting_point(same_law, data, log).terms
    both = set(names_with(terms, Role.FROM_LOG)) & set(names_with(earlier, Role.FROM_LOG))
    return terms | {name: earlier[name] for name in both - {"waiting_room", "capacity"}}


def _notes(
    settings: Settings,
    terms: Terms,
    intervals: xr.Dataset,
    check: held_out.Check | None,
    ring: float,
) -> list[str]:
    notes, days = [], days_of(intervals)
    threshold = terms["answer_within"].value
    if not np.isclose(settings.fixed.get("answer_within", threshold), threshold):
        notes.append(
            f"The report's service level is within {threshold + ring:g} s, so the fit's is too."
        )
    if ring:
        notes.append(
            f"A phone rings for {ring:.3g} s on average. The agent is taken meanwhile, and the "
            "caller still waits. Plans and predictions from this fit allow for both."
        )
    if days.max() + 1 < uncertainty.FEWEST_DAYS:
        notes.append(
            f"With under {uncertainty.FEWEST_DAYS} days of data none is held out, and the errors "
            "cannot allow for differences between days."
        )
    if check and not check.converged:
        notes.append("The fit behind the check did not converge, so its score may be too high.")
    if check and (unsolved := np.isnan(check.fit + check.erlang_a).sum()):
        notes.append(f"The check leaves out {unsolved:,} intervals that a model could not solve.")
    return notes
