"""From a starting point to the estimates: the solver's sizes, the room, and what stays unknown."""

from dataclasses import replace

import numpy as np

from qbdjax.calibration.intervals.evaluator import Evaluator
from qbdjax.calibration.intervals.search import Found, Objective, Sample, Slopes, search
from qbdjax.calibration.intervals.uncertainty import Covariance, covariance
from qbdjax.calibration.starting import ROOMY, Start
from qbdjax.calibration.terms import NUISANCES, REPEATS, Terms, values_of

_ROOMS = (0, 1, 2, 3, 5, 8, 12, 20, 30, 45, ROOMY)
_LARGEST_ROOM = 4000
_STRAYS = 0.005  # so few inexact intervals are not worth another compilation in the search
_TOO_LITTLE = "the data say too little about it, or cannot tell it from the other parameters"


def estimate(
    start: Start, evaluator: Evaluator, sample: Sample, cluster: np.ndarray
) -> tuple[Found, Covariance]:
    found = (_best_room if start.seeks_room else exact_search)(evaluator, sample, start.terms)
    while True:
        errors = covariance(found, cluster, start.known, start.log_groups)
        if not (held := _unidentified(found, errors)):
            return found, errors
        last = found.objective
        found = exact_search(last.evaluator, sample, found.terms | held, last.slopes)


def exact_search(
    evaluator: Evaluator, sample: Sample, terms: Terms, slopes: Slopes | None = None
) -> Found:
    """Search, and search again with larger sizes while those fall short at the best place."""
    rows = evaluator.report.rows[sample.rows]
    while True:
        found, solver = search(evaluator, sample, terms, slopes), evaluator.solver
        solved = evaluator.checked(values_of(found.terms), sample.rows, found.solved)
        found = found._replace(solved=solved)
        missed = solved.misses(solver.request.tolerance) & (solved.fails == 0)
        if missed.mean() <= _STRAYS:
            return found
        if (larger := solver.enlarged(solved, missed, rows)) is None:
            return found._replace(converged=False)
        evaluator, terms, slopes = replace(evaluator, solver=larger), found.terms, None


def _with_room(terms: Terms, room: int) -> Terms:
    """A whole number has no gradient, so to the search it is fixed."""
    return terms | {"waiting_room": replace(terms["waiting_room"], value=float(room))}


def _best_room(evaluator: Evaluator, sample: Sample, terms: Terms) -> Found:
    """Scan at the starting values, and then climb with a whole search at each room."""

    def at_start(room: int) -> float:
        objective = Objective(evaluator, sample, _with_room(terms, room))
        return objective.settle_dispersions(objective.start)

    room = max(_ROOMS, key=at_start)
    best = exact_search(evaluator, sample, _with_room(terms, room))
    tried, step = {room}, max(room // 4, 1)
    while step:
        for other in (room + step, room - step):
            if 0 <= other <= _LARGEST_ROOM and other not in tried:
                tried.add(other)
                found = exact_search(
                    best.objective.evaluator, sample, _with_room(best.terms, other)
                )
                if found.log_posterior > best.log_posterior + 0.1:
                    room, best = other, found
                    break
        else:
            step //= 2
    return best


def _unidentified(found: Found, errors: Covariance) -> Terms:
    """The next parameters to hold, because their errors span all that they might be.

    Repeats go first and together: one that only seems known once another is guessed is not known.
    Nuisances go one at a time, since those that remain can stand in for the one that is held.
    Patience goes last, and stays where the search left it, which at least explains the data.
    """
    terms, names = found.terms, found.objective.names
    scales = dict(zip(names, found.objective.natural(found.place)[1], strict=True))
    unknown = [x for x in names if not errors.errors()[x] < scales[x] and not terms[x].prior]
    chosen = [name for name in REPEATS if name in unknown]
    if chosen := chosen or [name for name in NUISANCES if name in unknown][:1]:
        return {name: terms[name].held(_TOO_LITTLE) for name in chosen}
    if len(unknown) > 1 or (unknown and len([x for x in terms if x.startswith("patience_")]) > 1):
        return {unknown[-1]: terms[unknown[-1]].held(_TOO_LITTLE)}
    return {name: terms[name].held(_TOO_LITTLE, terms[name].value) for name in unknown}
