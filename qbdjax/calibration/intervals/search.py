"""The search for the best parameters: Gauss-Newton steps on the likelihood's deviance residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from qbdjax.calibration.intervals.evaluator import Evaluated, Evaluator
from qbdjax.calibration.intervals.likelihood import OUTCOMES, best_dispersion, log_density
from qbdjax.calibration.intervals.observations import Observed
from qbdjax.calibration.terms import NUISANCES, Role, Terms, names_with, values_of
from qbdjax.engine.offered.solver import Solved

MOST_EVALUATIONS = 120
# The search has converged when another step would gain less log-likelihood than this, which is
# a step of a fifth of a standard error.
_SETTLED = 0.02
_STILL = 1e-5  # a move, in units of each parameter's scale
_STEP = 1e-4  # likewise, to the nearby values that give a slope
_UNSOLVED = 30.0  # the residual of an interval that cannot be solved


class Sample(NamedTuple):
    """Some rows of a report, and their outcomes."""

    rows: np.ndarray
    observed: dict[str, Observed]
    pools_waits: bool = False

    def weight(self, name: str) -> float:
        """Speed of answer and service level tell of the same waits, so they may count as one."""
        waits = {"asa", "service_level"}
        return 0.5 if self.pools_waits and name in waits and waits <= self.observed.keys() else 1.0

    def part(self, chosen: np.ndarray) -> "Sample":
        observed = {name: each.at(chosen) for name, each in self.observed.items()}
        observed = {name: each for name, each in observed.items() if each.calls.any()}
        return Sample(self.rows[chosen], observed, self.pools_waits)


class Objective:
    """Half the sum of the squared residuals is minus the log posterior, at fixed dispersions.

    A place holds the free parameters, each (or its log) in units of its scale.
    """

    def __init__(self, evaluator: Evaluator, sample: Sample, terms: Terms) -> None:
        self.evaluator, self.sample, self.terms = evaluator, sample, terms
        self.names = names_with(terms, Role.ESTIMATED)
        declared = [terms[name].declared for name in self.names]
        self._is_log = np.array([each.is_log for each in declared], bool)
        self._unit = np.array([each.scale for each in declared])
        self.start = self._place([terms[name].value for name in self.names])
        self.bounds = tuple(
            self._place([getattr(x, end) for x in declared]) for end in ("low", "high")
        )
        self.dispersions = dict.fromkeys(sample.observed, 1.0)
        self.evaluations = 0
        self._last: tuple[bytes, Evaluated] | None = None

    def _place(self, values: list[float]) -> np.ndarray:
        return np.log(values, out=np.array(values, float), where=self._is_log) / self._unit

    def natural(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The free parameters, and their slopes in ``place``."""
        values = np.exp(place * self._unit, out=place * self._unit, where=self._is_log)
        return values, self._unit * np.where(self._is_log, values, 1.0)

    def terms_at(self, place: np.ndarray) -> Terms:
        found = zip(self.names, self.natural(place)[0], strict=True)
        return self.terms | {
            name: replace(self.terms[name], value=self.terms[name].within_bounds(value))
            for name, value in found
        }

    def steps(self, place: np.ndarray) -> dict[str, float]:
        """To nearby values. Down, since whole agents would else be on the brink of one more."""
        values, slopes = self.natural(place)
        return {
            name: -step if name in NUISANCES or value > step else step
            for name, value, step in zip(self.names, values, _STEP * slopes, strict=True)
        }

    def evaluated(self, place: np.ndarray) -> Evaluated:
        if self._last is None or self._last[0] != place.tobytes():
            values = values_of(self.terms_at(place))
            found = self.evaluator(values, self.sample.rows, self.steps(place))
            self._last = place.tobytes(), found
            self.evaluations += 1
        return self._last[1]

    @np.errstate(all="ignore")
    def deviations(self, found: Evaluated) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """The signed root of each deviance, and its slope in the model's mean."""
        deviations = {}
        for name, (value, calls) in self.sample.observed.items():
            outcome = OUTCOMES[name]
            mean = getattr(found.solved.measures, outcome.measure)
            gap, variance = outcome.slope * (value - mean), outcome.variance(mean)
            root = np.sign(gap) * np.sqrt(np.maximum(outcome.deviance(value, mean, np), 0))
            is_far = abs(root) > 1e-4
            slope = np.where(is_far, gap / np.where(is_far, root, 1) / variance, variance**-0.5)
            deviations[name] = (
                np.nan_to_num(np.sqrt(calls) * root, nan=_UNSOLVED) * (calls > 0),
                np.nan_to_num(-np.sqrt(calls) * outcome.slope * slope),
            )
        return deviations

    def settle_dispersions(self, place: np.ndarray) -> float:
        """Give the dispersions their best values at ``place``, and return the log-likelihood."""
        total = 0.0
        for name, (roots, _) in self.deviations(self.evaluated(place)).items():
            count = np.count_nonzero(self.sample.observed[name].calls)
            self.dispersions[name] = float(best_dispersion(roots @ roots, count, np))
            density = log_density(roots @ roots, count, self.dispersions[name], np)
            total += self.sample.weight(name) * density
        return float(total)

    def _spread(self, name: str) -> float:
        return np.sqrt(self.dispersions[name] / self.sample.weight(name))

    def data_residuals(self, found: Evaluated) -> np.ndarray:
        """For each outcome in turn, one for each interval."""
        parts = self.deviations(found).items()
        return np.concatenate([x[0] / self._spread(name) for name, x in parts])

    def prior_residuals(self, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One for each free parameter, and their slopes."""
        priors = np.reshape([self.terms[name].prior or (0, np.inf) for name in self.names], (-1, 2))
        values, slopes = self.natural(place)
        return (values - priors[:, 0]) / priors[:, 1], slopes / priors[:, 1]

    def residuals(self, place: np.ndarray) -> np.ndarray:
        return np.append(self.data_residuals(self.evaluated(place)), self.prior_residuals(place)[0])

    def jacobian(self, place: np.ndarray) -> np.ndarray:
        found, blocks = self.evaluated(place), []
        slopes = np.nan_to_num(found.slopes()) if self.names else None
        for name, (_, slope) in self.deviations(found).items():
            means = (
                np.empty((0, len(slope))) if slopes is None else slopes[:, [*OUTCOMES].index(name)]
            )
            blocks.append(slope[:, None] * means.T / self._spread(name))
        data = np.concatenate(blocks) * self.natural(place)[1]
        return np.concatenate([data, np.diag(self.prior_residuals(place)[1])])

    def predicted_reduction(self, place: np.ndarray) -> float:
        """The gain of a full step within the bounds, if it moves by one unit at most."""
        if not self.names:
            return 0.0
        residuals = self.residuals(place)
        low, high = (np.clip(end - place, -1, 1) for end in self.bounds)
        step = lsq_linear(self.jacobian(place), -residuals, (low, high), method="bvls")
        return float(residuals @ residuals / 2 - step.cost)


class Found(NamedTuple):
    objective: Objective
    place: np.ndarray
    log_likelihood: float
    converged: bool
    solved: Solved  # at ``place``

    @property
    def terms(self) -> Terms:
        return self.objective.terms_at(self.place)

    @property
    def log_posterior(self) -> float:
        return self.log_likelihood - (self.objective.prior_residuals(self.place)[0] ** 2).sum() / 2


def improve(objective: Objective, place: np.ndarray, steps: int, exact: bool = True) -> np.ndarray:
    """Some steps at fixed dispersions. Without ``exact``, by finite differences (to compare)."""
    residuals = objective.residuals(place)
    # SciPy sizes its first step by the length of the start, and takes 1 for a start of 0.
    result = least_squares(
        lambda step: objective.residuals(place + step),
        np.zeros_like(place),
        (lambda step: objective.jacobian(place + step)) if exact else "2-point",
        tuple(end - place for end in objective.bounds),
        method="dogbox",
        ftol=float(np.clip(_SETTLED / (residuals @ residuals + 1e-300), 1e-12, 1e-3)),
        max_nfev=steps + 1,
    )
    return place + result.x


def search(evaluator: Evaluator, sample: Sample, terms: Terms) -> Found:
    """Alternate between the parameters and the dispersions until neither moves."""
    objective = Objective(evaluator, sample, terms)
    place, steps = objective.start, 2
    with np.errstate(all="ignore"):
        while True:
            reached = objective.settle_dispersions(place)
            gain, solved = objective.predicted_reduction(place), objective.evaluated(place).solved
            if gain < _SETTLED or objective.evaluations >= MOST_EVALUATIONS:
                return Found(objective, place, reached, gain < _SETTLED, solved)
            before, place = place, improve(objective, place, steps)
            is_stuck = abs(place - before).max(initial=0) < _STILL
            if is_stuck and steps > 10:
                # Whole agents put slight kinks in the likelihood, where the predicted gain cannot
                # be had. Within a standard error, that is near enough.
                return Found(objective, place, reached, gain < 0.5, solved)
            steps = 12 if is_stuck else min(steps + 1, 12)
