"""Which parameters a fit is to find, which a call log gives, and which nothing can tell."""

from __future__ import annotations

import json
import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qbdjax.calibration.log.groups import groups_of
from qbdjax.calibration.log.lines import counted_lines
from qbdjax.calibration.log.patience import CLEAR_LEAD
from qbdjax.calibration.settings import Settings
from qbdjax.calibration.terms import (
    BALKING,
    DECLARED,
    GIVEN,
    PROBABILITIES,
    Declared,
    Role,
    SharedParameter,
    Terms,
    flat_law,
    patience_declared,
)
from qbdjax.config.keys import BALK_PROB, PATIENCE_PREFIX
from qbdjax.model.report import SteadyReport, column

if TYPE_CHECKING:
    import xarray as xr

    from qbdjax.calldata.reports import CallData

ROOMY = 60  # the solver is sized for so many places, while their number is sought
_AFTER = {"retrial_prob": "blocked", "redial_prob": "abandoned", "feedback_prob": "answered"}
_COUNTS_ALONE = "counts cannot tell a repeat call from a first one"


class Start(NamedTuple):
    family: str
    terms: Terms
    known: dict[tuple[str, str], float]  # covariances of the estimates that the log gives
    log_groups: int  # the independent parts of the log that those rest on
    seeks_room: bool  # there are busy signals, and nothing says how many lines


def starting_point(settings: Settings, data: CallData, log: xr.Dataset | None) -> Start:
    """``log`` is what `estimate_from_log` found, if the data are calls."""
    intervals, calls = data.intervals, data.calls
    log = log if settings.use_log else None
    family = settings.family or _best_family(log)
    declared = patience_declared(family, _patience_scale(intervals), settings.length)
    law, law_covariance = _logged_law(log, family, settings)
    if BALK_PROB in law | settings.freed or settings.fixed.get(BALK_PROB):
        declared |= BALKING
    declared |= _scaled(intervals)
    terms = {name: _term(name, each, settings) for name, each in declared.items()}
    if "answer_within_seconds" in intervals.attrs:
        stated = float(intervals.attrs["answer_within_seconds"])
        terms["answer_within"] = replace(terms["answer_within"], value=stated)
    known = {} if log is None else _take_from_log(terms, law, law_covariance, log)

    is_blocked = np.nansum(column(intervals, "blocked")) > 0
    lines = {"waiting_room", "capacity"}
    seeks_room = is_blocked and not lines & settings.fixed.keys()
    if is_blocked and not seeks_room and math.inf == min(terms[name].value for name in lines):
        raise settings.top.error(
            "model", "the data have blocked calls, so the room cannot be unlimited. Leave it out."
        )
    if seeks_room and calls is not None and settings.use_log:
        for name, seen in counted_lines(calls).items():
            terms[name] = SharedParameter(
                GIVEN[name], seen, Role.FROM_LOG, "counted at the busy signals"
            )
            seeks_room = False
    if settings.transient:
        terms["carry_over"] = _no_carry_over(terms["carry_over"], settings)
    _hold_unseen(terms, settings, intervals, bool(is_blocked))
    if seeks_room:
        terms["waiting_room"] = replace(terms["waiting_room"], value=float(ROOMY))
    groups = 0 if calls is None else int(groups_of(np.sort(calls["time"].values)).max()) + 1
    return Start(family, terms, known, groups, bool(seeks_room))


def _no_carry_over(term: SharedParameter, settings: Settings) -> SharedParameter:
    # A steady fit that serves as the base brings its own, which only --set can take away.
    if "carry_over" in settings.freed or settings.fixed.get("carry_over"):
        raise settings.top.error(
            "fit.carry_over",
            "a transient fit has none, as its queue carries over by itself. Leave the key out, or "
            "add --set fit.carry_over=0.",
        )
    return replace(term, value=0.0, role=Role.FIXED)


def _best_family(log: xr.Dataset | None) -> str:
    if log is None or not log.sizes["family"]:
        return "exponential"
    lead = log["law_aic"].sel(family="exponential") - log["law_aic"][0]
    return str(log["family"].values[0]) if lead > CLEAR_LEAD else "exponential"


def _logged_law(
    log: xr.Dataset | None, family: str, settings: Settings
) -> tuple[dict[str, float], list]:
    """The log's estimates of the law, and their covariance."""
    if log is None or family not in log["family"].values:
        return {}, []
    found = log.sel(family=family)
    law, matrix = (json.loads(found[name].item()) for name in ("law", "law_covariance"))
    if "balk_prob" in law and BALK_PROB in settings.fixed:
        # The rest of the law is that of callers who do not balk, so it will not do for all.
        if not settings.fixed[BALK_PROB]:
            return {}, []
        del law["balk_prob"]
        matrix = [row[:-1] for row in matrix[:-1]]
    return flat_law(law), matrix


def _patience_scale(intervals: xr.Dataset) -> float:
    """Seconds of waiting for each hang-up, roughly."""
    waits, abandoned = (
        column(intervals, "asa") * column(intervals, "offered"),
        column(intervals, "abandoned"),
    )
    both = np.isfinite(waits + abandoned)
    if not waits[both].sum() > 0:
        return 300.0
    return float(np.clip(waits[both].sum() / max(abandoned[both].sum(), 1), 5, 3600))


def _scaled(intervals: xr.Dataset) -> dict[str, Declared]:
    sizes = {
        "wrap_up_time": np.median(column(intervals, "handle_time")),
        "extra_agents": max(np.median(column(intervals, "agents")), 4),
    }
    return {
        name: each._replace(scale=each.scale * float(sizes.get(name, 1)))
        for name, each in DECLARED.items()
    }


def _term(name: str, declared: Declared, settings: Settings) -> SharedParameter:
    if name in settings.fixed or name in GIVEN:
        return SharedParameter(declared, settings.fixed.get(name, declared.neutral), Role.FIXED)
    given = settings.freed.get(name, {})
    low = given.get("min", declared.low)
    declared = declared._replace(
        low=max(low, 1e-6) if declared.is_log else low,
        high=given.get("max", declared.high),
        neutral=given.get("start", declared.neutral),
        is_bounded="min" in given or "max" in given,
    )
    prior = (given["prior"], given["prior_sd"]) if "prior" in given else None
    term = SharedParameter(declared, 0.0, Role.ESTIMATED, prior=prior)
    return replace(
        term, value=term.within_bounds(given.get("start", given.get("prior", declared.start)))
    )


def _take_from_log(
    terms: Terms, law: dict[str, float], law_covariance: list, log: xr.Dataset
) -> dict[tuple[str, str], float]:
    """Put the log's estimates in ``terms``, and return their covariances."""
    repeats = {name: log.sel(after=after) for name, after in _AFTER.items()}
    groups = [
        ({name: float(each["repeat_prob"])}, [[float(each["repeat_prob_se"]) ** 2]])
        for name, each in repeats.items()
    ]
    groups.append(
        ({"retrial_time": float(log["return_time"])}, [[float(log["return_time_se"]) ** 2]])
    )
    groups += [(law, law_covariance)] * bool(law)
    known: dict[tuple[str, str], float] = {}
    for estimates, matrix in groups:
        kept = [name in terms for name in estimates]
        names = [name for name in estimates if name in terms]
        values = np.array([estimates[name] for name in names], float)
        if not np.isfinite(values).all() or any(terms[x].role == Role.FIXED for x in names):
            continue
        covariance = np.array(matrix, float)[np.ix_(kept, kept)]
        for n, name in enumerate(names):
            if (prior := terms[name].prior) and np.isfinite(covariance).all():
                gain = covariance[n] / (covariance[n, n] + prior[1] ** 2)
                values = values + gain * (prior[0] - values[n])
                covariance = covariance - np.outer(gain, covariance[n])
        for n, name in enumerate(names):
            terms[name] = _logged(terms[name], float(values[n]), name)
            known |= {(name, other): float(covariance[n, m]) for m, other in enumerate(names)}
    return known


def _logged(term: SharedParameter, value: float, name: str) -> SharedParameter:
    """The default bounds of patience only guide a search, so they do not hold an estimate back."""
    if name.startswith(PATIENCE_PREFIX) and not term.declared.is_bounded:
        term = replace(term, declared=term.declared._replace(low=0.0, high=math.inf))
    bounded = term.within_bounds(value)
    note = "" if bounded == value else "the log's estimate lies beyond this bound"
    return replace(term, value=bounded, role=Role.FROM_LOG, note=note)


def _hold_unseen(terms: Terms, settings: Settings, intervals: xr.Dataset, is_blocked: bool) -> None:
    """Hold what these data cannot show, whatever their amount."""

    def hold(name: str, why: str) -> None:
        if terms[name].role == Role.ESTIMATED:
            terms[name] = terms[name].held(why)

    if not is_blocked:
        hold("retrial_prob", "the data have no busy signals")
    hold("feedback_prob", _COUNTS_ALONE)
    for name in ("retrial_prob", "redial_prob"):
        if name not in settings.freed:
            hold(name, _COUNTS_ALONE)
    sought = any(terms[name].role == Role.ESTIMATED for name in PROBABILITIES)
    if not sought and not any(terms[name].value for name in PROBABILITIES):
        hold("retrial_time", "no repeat calls are seen")
    elif not sought and "retrial_time" not in settings.freed:
        hold("retrial_time", _COUNTS_ALONE)
    report = SteadyReport.of(intervals)
    if all(
        np.array_equal(x, x[report.before])
        for x in (report.offered, report.handle_time, report.agents)
    ):
        hold("carry_over", "no interval follows a different one")
