"""From a starting point to the estimates: the solver's sizes, the room, and what stays unknown."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qbdjax.calibration.intervals.evaluation import Evaluator, misses
from qbdjax.calibration.intervals.likelihood import TOLERANCE
from qbdjax.calibration.intervals.search import Found, Objective, Report, search
from qbdjax.calibration.intervals.uncertainty import place_covariance
from qbdjax.calibration.starting import Start
from qbdjax.calibration.terms import NUISANCES, REPEATS, Role, Terms, names_with, values_of

_ROOMS = (0, 1, 2, 3, 5, 8, 12, 20, 30, 45, 70, 110, 170, 260, 400)
_ROOMY = 60  # the solver is sized for so many places, while their number is sought
_STRAYS = 0.005  # so few inexact intervals are not worth another compilation in the search
_TOO_LITTLE = "the data say too little about it, or cannot tell it from the other parameters"


def calibrate(
    start: Start,
    report: Report,
    cluster: np.ndarray,
    evaluator_for: Callable[[dict[str, float], tuple[str, ...]], Evaluator],
) -> Found:
    """``evaluator_for`` takes the starting values, and the names that need slopes."""
    terms = _with_room(start.terms, _ROOMY) if start.seeks_room else start.terms
    sought = tuple(name for name in names_with(terms, Role.ESTIMATED) if name not in NUISANCES)
    evaluator = evaluator_for(values_of(terms), sought)
    if start.seeks_room:  # that is many searches, which repay a thorough compilation
        found = _best_room(replace(evaluator, is_small=False), report, terms)
    else:
        found = exact_search(evaluator, report, terms)
    while held := _unidentified(found, cluster):
        found = exact_search(found.objective.evaluator, report, found.terms | held)
    return found


def exact_search(evaluator: Evaluator, report: Report, terms: Terms) -> Found:
    """Search, and search again with larger sizes while those fall short at the best place."""
    while True:
        found = search(evaluator, report, terms)
        solved = evaluator.checked(values_of(found.terms), report.rows, found.solved)
        found = found._replace(solved=solved)
        missed = misses(solved, TOLERANCE) & ~solved.fails
        if missed.mean() <= _STRAYS:
            return found
        larger = evaluator.grown(solved, missed, TOLERANCE)
        if larger is None:
            return found._replace(converged=False)
        evaluator, terms = larger, found.terms


def _with_room(terms: Terms, room: int) -> Terms:
    """A whole number has no gradient, so to the search it is fixed."""
    return terms | {"waiting_room": replace(terms["waiting_room"], value=float(room))}


def _best_room(evaluator: Evaluator, report: Report, terms: Terms) -> Found:
    """Scan at the starting values, and then climb with a whole search at each room."""

    def at_start(room: int) -> float:
        objective = Objective(evaluator, report, _with_room(terms, room))
        return objective.settle_dispersions(objective.start)

    room = max((room for room in _ROOMS if room < evaluator.sizes.levels), key=at_start)
    best = exact_search(evaluator, report, _with_room(terms, room))
    tried, step = {room}, max(room // 4, 1)
    while step:
        for other in (room + step, room - step):
            if 0 <= other <= 10 * _ROOMS[-1] and other not in tried:
                tried.add(other)
                found = exact_search(
                    best.objective.evaluator, report, _with_room(best.terms, other)
                )
                if found.log_posterior > best.log_posterior + 0.1:
                    room, best = other, found
                    break
        else:
            step //= 2
    return best


def _unidentified(found: Found, cluster: np.ndarray) -> Terms:
    """The next parameters to hold, because their errors span all that they might be.

    Repeats go first and together: one that only seems known once another is guessed is not known.
    Nuisances go one at a time, since those that remain can stand in for the one that is held.
    Patience goes last, and stays where the search left it, which at least explains the data.
    """
    terms, names = found.terms, found.objective.names
    if not names:
        return {}
    errors = dict(zip(names, np.sqrt(np.diag(place_covariance(found, cluster))), strict=True))
    vague = [name for name in names if not errors[name] < 1 and not terms[name].prior]
    chosen = [name for name in REPEATS if name in vague]
    if chosen := chosen or [name for name in NUISANCES if name in vague][:1]:
        return {name: terms[name].held(_TOO_LITTLE) for name in chosen}
    if len(vague) > 1 or (vague and len([x for x in terms if x.startswith("patience_")]) > 1):
        return {vague[-1]: terms[vague[-1]].held(_TOO_LITTLE)}
    return {name: terms[name].held(_TOO_LITTLE, terms[name].value) for name in vague}
