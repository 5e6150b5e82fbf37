"""The check of a fit: fitted again without the last days, how well does it predict them?"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from qbdjax.calibration.intervals.erlang_a import Rows, erlang_a
from qbdjax.calibration.intervals.estimation import exact_search
from qbdjax.calibration.intervals.likelihood import OUTCOMES
from qbdjax.calibration.intervals.observations import Observed
from qbdjax.calibration.intervals.search import Found
from qbdjax.calibration.intervals.uncertainty import FEWEST_DAYS
from qbdjax.calibration.result.intervals import score
from qbdjax.calibration.terms import Terms, values_of
from qbdjax.core.status import Status
from qbdjax.engine.packing import take

_SCORED = ("abandoned", "service_level", "asa")  # the first that the report has
_PATIENCE = (5.0, 3600.0)


class Check(NamedTuple):
    held: np.ndarray
    days: int
    outcome: str
    fit: np.ndarray  # the outcome's mean in each held interval, or NaN if it cannot be solved
    erlang_a: np.ndarray
    erlang_a_patience: float
    converged: bool


def last_days(days: np.ndarray, share: float) -> np.ndarray:
    count = days.max() + 1
    held = max(round(share * count), 1) if share and count >= FEWEST_DAYS else 0
    return days >= count - held


def check(found: Found, terms: Terms, days: np.ndarray, held: np.ndarray) -> Check | None:
    """``terms`` are the fit's, with any estimates from a log made without the ``held`` days."""
    sample, report = found.objective.sample, found.objective.evaluator.report
    earlier, later = sample.part(~held), sample.part(held)
    name = next((x for x in _SCORED if x in earlier.observed and x in later.observed), None)
    if name is None:
        return None
    ours = exact_search(found.objective.evaluator, earlier, terms, found.objective.slopes)
    unseen = replace(ours.objective.evaluator, report=report.without_outcomes(report.rows[held]))
    at, solver = (values_of(ours.terms), later.rows), unseen.solver
    solved = unseen(*at, ours.objective.steps(ours.place)).solved  # by the search's own program
    solved = unseen.to_tolerance(*at, unseen.checked(*at, solved))
    mean = getattr(solved.measures, OUTCOMES[name].measure)
    mean = np.where(solved.status(solver.request.tolerance) == Status.OK, mean, np.nan)
    rows = take(
        Rows(report.offered / report.length, report.handle_time, report.agents), report.rows
    )
    yardstick = partial(
        erlang_a, outcome=name, answer_within=terms["answer_within"].value, rule=solver.rule
    )
    patience = _best_patience(partial(yardstick, take(rows, ~held)), name, earlier.observed[name])
    erlang = yardstick(take(rows, held), patience=patience)
    return Check(held, len(np.unique(days[held])), name, mean, erlang, patience, ours.converged)


def _best_patience(predict: Callable[..., np.ndarray], name: str, observed: Observed) -> float:
    """To give Erlang A its best chance, its patience is that which scores best on earlier days."""

    def error(log_patience: float) -> float:
        return score(name, predict(patience=np.exp(log_patience)), observed)

    return float(
        np.exp(minimize_scalar(error, bounds=np.log(_PATIENCE), options={"xatol": 0.02}).x)
    )
