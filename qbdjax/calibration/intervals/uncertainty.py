"""Standard errors that allow for the likeness of intervals on one day.

With J the Jacobian of the residuals r and H = JᵀJ, leaving out day g moves the estimate by about
(H − Hg)⁻¹·Jgᵀrg. The spread of those moves is the jackknife's covariance. It holds whatever the
correlation within a day, between intervals and between the outcomes of one.
"""

from typing import NamedTuple

import numpy as np

from qbdjax.calibration.intervals.search import Found, Objective
from qbdjax.calibration.terms import Role, names_with, values_of

FEWEST_DAYS = 5
_RUNS = 10
_SAMPLE = 512
_RIDGE = (
    1e-6  # a parameter with no effect gets an error of 1000 times its scale, not a division by 0
)


class Covariance(NamedTuple):
    names: list[str]
    matrix: np.ndarray
    groups: list[int]  # how many independent parts of the data each error rests on

    def errors(self) -> dict[str, float]:
        return dict(zip(self.names, np.sqrt(np.diag(self.matrix)).tolist(), strict=True))


def clusters(days: np.ndarray) -> np.ndarray:
    """A number from 0 for each interval: its day, or with few days its tenth of the report."""
    if days.max() + 1 >= FEWEST_DAYS:
        return days
    return np.arange(len(days)) * min(_RUNS, len(days)) // len(days)


def place_covariance(found: Found, cluster: np.ndarray) -> np.ndarray:
    """The covariance of the free parameters in the units of the search."""
    objective, size = found.objective, len(found.place)
    jacobian, residuals = objective.jacobian(found.place), objective.residuals(found.place)
    information = jacobian.T @ jacobian + _RIDGE * np.eye(size)
    owner, count = np.tile(cluster, len(objective.sample.observed)), cluster.max() + 1
    data, prior = jacobian[: len(owner)], jacobian[len(owner) :]
    scores, shares = np.zeros((count, size)), np.zeros((count, size, size))
    np.add.at(scores, owner, data * residuals[: len(owner), None])
    np.add.at(shares, owner, data[:, :, None] * data[:, None])
    moves = np.linalg.solve(information - shares, scores[..., None])[..., 0]
    moves -= moves.mean(0)
    plain = np.linalg.inv(information)
    covariance = moves.T @ moves * (count - 1) / count + plain @ prior.T @ prior @ plain
    # Days that agree by chance must not make an error smaller than independent intervals would.
    return covariance + np.diag(np.maximum(np.diag(plain - covariance), 0))


def covariance(
    found: Found, cluster: np.ndarray, known: dict[tuple[str, str], float], log_groups: int
) -> Covariance:
    """Of every estimate. Those from the log have the covariances ``known``, and move the others."""
    objective, terms = found.objective, found.terms
    logged = [name for name in names_with(terms, Role.FROM_LOG) if (name, name) in known]
    given = np.array([known.get((a, b), 0.0) for a in logged for b in logged])
    given = given.reshape(len(logged), len(logged))
    scale = objective.natural(found.place)[1]
    own = place_covariance(found, cluster) * np.outer(scale, scale)
    sensitivity = scale[:, None] * _sensitivity(
        found, logged, np.sqrt(np.nan_to_num(np.diag(given)))
    )
    cross = sensitivity @ np.nan_to_num(given)
    matrix = np.block([[own + cross @ sensitivity.T, cross], [cross.T, given]])
    groups = [int(cluster.max()) + 1] * len(objective.names) + [log_groups] * len(logged)
    return Covariance([*objective.names, *logged], matrix, groups)


def _sensitivity(found: Found, logged: list[str], errors: np.ndarray) -> np.ndarray:
    """How the place follows each of the log's estimates.

    A small step on a sample of the intervals stands in for the derivative here, which would double
    the cost of every step of the search for the sake of one small correction.
    """
    whole, values, place = found.objective, values_of(found.terms), found.place
    sensitivity = np.zeros((len(place), len(logged)))
    if not sensitivity.size:
        return sensitivity
    count = len(whole.sample.rows)
    chosen = np.linspace(0, count - 1, min(count, _SAMPLE)).astype(int)
    sample = Objective(whole.evaluator, whole.sample.part(chosen), found.terms, whole.slopes)
    sample.dispersions = {name: x * len(chosen) / count for name, x in whole.dispersions.items()}
    here, jacobian = sample.data_residuals(sample.evaluated(place)), sample.jacobian(place)
    steps = sample.steps(place)  # with which the search's program serves here too
    for n, name in enumerate(logged):
        if step := -min(1e-2 * errors[n], 1e-3 * values[name]):
            moved = sample.evaluator(
                values | {name: values[name] + step}, sample.sample.rows, steps
            )
            change = np.append((sample.data_residuals(moved) - here) / step, 0 * place)
            sensitivity[:, n] = np.linalg.lstsq(jacobian, -change)[0]
    return sensitivity
