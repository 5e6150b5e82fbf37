"""The check of a fit: fitted again without the last days, how well does it predict them?"""

from typing import NamedTuple

import numpy as np

from qbdjax.calibration.calibrating import evaluator_of, exact_search
from qbdjax.calibration.evaluation import status_of
from qbdjax.calibration.likelihood import OUTCOMES, TOLERANCE
from qbdjax.calibration.rows import Rows, take
from qbdjax.calibration.search import Found, Report
from qbdjax.calibration.terms import DECLARED, Role, Term, Terms, patience_declared, values_of
from qbdjax.calibration.uncertainty import FEWEST_DAYS
from qbdjax.core.status import Status

_SCORED = ("abandoned", "service_level", "asa")  # the first that the report has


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
    """``terms`` are those of the fit, with any estimates from a log made without the ``held`` days.

    Erlang A takes the report at its word: no repeats, no limit on lines and no nuisances. To give
    it its best chance, its mean patience is fitted to the very outcome that is scored.
    """
    report = found.objective.report
    earlier, later = report.part(~held), report.part(held)
    name = next((x for x in _SCORED if x in earlier.observed and x in later.observed), None)
    if name is None:
        return None
    ours = exact_search(found.objective.evaluator, earlier, terms)

    plain = {key: Term(each, each.neutral, Role.FIXED) for key, each in DECLARED.items()}
    plain["answer_within"] = terms["answer_within"]
    for key, declared in patience_declared("exponential", 300.0).items():
        plain[key] = Term(declared._replace(high=3600.0), declared.start, Role.ESTIMATED)
    simple = Report(_offered_only(earlier.rows), {name: earlier.observed[name]})
    erlang = exact_search(evaluator_of("exponential", plain, report), simple, plain)

    def predicted(model: Found) -> np.ndarray:
        rows = _offered_only(take(report.rows, held))
        solved = model.objective.evaluator.to_tolerance(values_of(model.terms), rows, TOLERANCE)
        mean = getattr(solved.measures, OUTCOMES[name].measure)
        return np.where(status_of(solved, TOLERANCE) == Status.OK, mean, np.nan)

    patience, count = erlang.terms["patience_mean"].value, len(np.unique(days[held]))
    converged = ours.converged and erlang.converged
    return Check(held, count, name, predicted(ours), predicted(erlang), patience, converged)


def _offered_only(rows: Rows) -> Rows:
    return rows._replace(blocked_rate=np.nan * rows.agents)
