"""The search for the best parameters: Gauss-Newton steps on the likelihood's deviance residuals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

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
_NEAR = 0.15  # likewise, within which a slope changes by a few per cent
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


class Slopes(NamedTuple):
    """Of the outcomes' means in each parameter, as they were found at some ``values``."""

    values: dict[str, float]
    rows: np.ndarray
    by_name: dict[str, np.ndarray]  # of shape (outcomes, rows)


class Objective:
    """Half the sum of the squared residuals is minus the log posterior, at fixed dispersions.

    A place holds the free parameters, each (or its log) in units of its scale. Through the day,
    slopes cost a solve for each parameter, so the last ones are kept until `renew` is called. They
    may be those of another search, with these rows and parameters among its own.
    """

    def __init__(
        self, evaluator: Evaluator, sample: Sample, terms: Terms, slopes: Slopes | None = None
    ) -> None:
        self.evaluator, self.sample, self.terms, self.slopes = evaluator, sample, terms, slopes
        self.names = names_with(terms, Role.ESTIMATED)
        declared = [terms[name].declared for name in self.names]
        self._is_log = np.array([each.is_log for each in declared], bool)
        self._unit = np.array([each.scale for each in declared])
        self.start = self._place([terms[name].value for name in self.names])
        self.bounds = tuple(
            self._place([getattr(x, end) for x in declared]) for end in ("low", "high")
        )
        self.dispersions = dict.fromkeys(sample.observed, 1.0)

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
        return self.evaluator(values_of(self.terms_at(place)), self.sample.rows, self.steps(place))

    def renew(self, place: np.ndarray) -> None:
        found = np.nan_to_num(self.evaluated(place).slopes()) if self.names else ()
        by_name = dict(zip(self.names, found, strict=True))
        self.slopes = Slopes(values_of(self.terms_at(place)), self.sample.rows, by_name)

    def from_slopes(self, place: np.ndarray) -> float:
        """How far ``place`` is from where the slopes were found."""
        now = values_of(self.terms_at(place))
        if not self.slopes or any(self.slopes.values[x] != now[x] for x in now.keys() - self.names):
            return np.inf
        return abs(self._place([self.slopes.values[x] for x in self.names]) - place).max(initial=0)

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
        if not self.slopes or self.evaluator.solver.slopes_are_free:
            self.renew(place)
        assert self.slopes
        rows, blocks = np.searchsorted(self.slopes.rows, self.sample.rows), []
        for name, (_, slope) in self.deviations(self.evaluated(place)).items():
            means = [self.slopes.by_name[x][[*OUTCOMES].index(name), rows] for x in self.names]
            blocks.append((slope * np.reshape(means, (-1, len(rows)))).T / self._spread(name))
        data = np.concatenate(blocks) * self.natural(place)[1]
        return np.concatenate([data, np.diag(self.prior_residuals(place)[1])])

    def step(self, place: np.ndarray, radius: float) -> tuple[np.ndarray, float]:
        """The best step within the bounds and the ``radius``, and the gain that it should bring."""
        if not self.names:
            return place, 0.0
        residuals = self.residuals(place)
        low, high = (np.clip(end - place, -radius, radius) for end in self.bounds)
        found = lsq_linear(self.jacobian(place), -residuals, (low, high), method="bvls")
        return found.x, float(residuals @ residuals / 2 - found.cost)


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


@np.errstate(all="ignore")
def search(
    evaluator: Evaluator, sample: Sample, terms: Terms, slopes: Slopes | None = None
) -> Found:
    """A trust-region search, with the dispersions at their best before each step."""
    objective = Objective(evaluator, sample, terms, slopes)
    place, radius, tries = objective.start, 1.0, 0
    while True:
        reached, gain = objective.settle_dispersions(place), objective.step(place, 1.0)[1]
        # Old slopes serve for the long steps, and the last ones need slopes from nearby.
        if gain < 100 * _SETTLED and objective.from_slopes(place) > _NEAR:
            objective.renew(place)
            gain = objective.step(place, 1.0)[1]
        tries += 1
        if gain < _SETTLED or radius < _STILL or tries >= MOST_EVALUATIONS:
            # Whole agents put slight kinks in the likelihood, where the predicted gain cannot be
            # had. Within a standard error, that is near enough.
            converged = gain < (0.5 if radius < _STILL else _SETTLED)
            return Found(objective, place, reached, converged, objective.evaluated(place).solved)
        step, expected = objective.step(place, radius)
        before, after = ((objective.residuals(x) ** 2).sum() / 2 for x in (place, place + step))
        ratio, were_exact = (before - after) / expected, objective.from_slopes(place) < _STILL / 100
        place = place + step if after < before else place
        if ratio > 0.75:
            radius = max(radius, 2 * abs(step).max())
        elif not were_exact and not ratio > 0.5:
            objective.renew(place)
        elif not ratio > 0.25:
            radius = abs(step).max() / 4
