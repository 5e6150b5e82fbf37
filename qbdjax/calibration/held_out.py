"""The check of a fit: fitted again without the last days, how well does it predict them?"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from qbdjax.calibration.intervals.calibrating import exact_search
from qbdjax.calibration.intervals.erlang_a import erlang_a
from qbdjax.calibration.intervals.evaluation import status_of
from qbdjax.calibration.intervals.likelihood import OUTCOMES, TOLERANCE
from qbdjax.calibration.intervals.search import Found, Report
from qbdjax.calibration.intervals.uncertainty import FEWEST_DAYS
from qbdjax.calibration.result.intervals import score
from qbdjax.calibration.terms import Terms, values_of
from qbdjax.core.status import Status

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
    report = found.objective.report
    earlier, later = report.part(~held), report.part(held)
    name = next((x for x in _SCORED if x in earlier.observed and x in later.observed), None)
    if name is None:
        return None
    ours = exact_search(found.objective.evaluator, earlier, terms)
    unseen = later.rows._replace(blocked_rate=np.nan * later.rows.agents)
    solved = ours.objective.evaluator.to_tolerance(values_of(ours.terms), unseen, TOLERANCE)
    mean = getattr(solved.measures, OUTCOMES[name].measure)
    mean = np.where(status_of(solved, TOLERANCE) == Status.OK, mean, np.nan)
    rule = found.objective.evaluator.sizes.rule
    patience, erlang = _best_erlang_a(report, name, held, terms["answer_within"].value, rule)
    return Check(held, len(np.unique(days[held])), name, mean, erlang, patience, ours.converged)


def _best_erlang_a(
    report: Report, name: str, held: np.ndarray, answer_within: float, rule: str
) -> tuple[float, np.ndarray]:
    """To give Erlang A its best chance, its patience is that which scores best on earlier days."""

    def predicted(log_patience: float) -> np.ndarray:
        return erlang_a(report.rows, name, np.exp(log_patience), answer_within, rule)

    def earlier_score(log_patience: float) -> float:
        return score(name, np.where(held, np.nan, predicted(log_patience)), report.observed[name])

    best = minimize_scalar(earlier_score, bounds=np.log(_PATIENCE), options={"xatol": 0.02}).x
    return float(np.exp(best)), predicted(best)[held]
