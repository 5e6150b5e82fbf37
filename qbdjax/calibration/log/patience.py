"""Patience from a log's waits: the Kaplan-Meier curve, and each family by maximum likelihood.

A caller who hung up shows their patience, to within the rounding of the wait. Any other shows only
that it was longer. So the likelihood needs just a survival function. These are SciPy's twins of
those in `qbdjax.core.patience`, which would each take longer to compile than all take to fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from qbdjax.calibration.log.groups import tally

FEWEST_HANG_UPS = 10  # for a family with more than one parameter
# One law must beat a simpler one by this much AIC, which chance all but never does.
CLEAR_LEAD = 10.0
_REACH = 12.0  # how far a coordinate, mostly a logarithm, may move from its start
_STEP = 1e-4
_APART = np.array([-2, 0.2])  # where the logarithms of two groups' means start

Parameters = dict[str, Any]

SURVIVAL: dict[str, Callable[..., np.ndarray]] = {
    "exponential": lambda t, mean: np.exp(-t / mean),
    "gamma": lambda t, mean, shape: special.gammaincc(shape, t * shape / mean),
    "weibull": lambda t, mean, shape: np.exp(-((t * special.gamma(1 + 1 / shape) / mean) ** shape)),
    "lognormal": lambda t, mean, sigma: special.ndtr(-np.log(t / mean) / sigma - sigma / 2),
    "hyperexponential": lambda t, means, weights: np.exp(-t[:, None] / means) @ weights,
    "uniform": lambda t, low, high: np.clip((high - t) / (high - low), 0, 1),
    "deterministic": lambda t, mean: (t < mean) * 1.0,
}


class Law(NamedTuple):
    family: str
    parameters: Parameters
    covariance: np.ndarray  # of the parameters, with lists flattened
    mean: float  # of the callers who do not balk
    mean_error: float
    log_likelihood: float
    aic: float

    def survival(self, times: np.ndarray) -> np.ndarray:
        return _survival(self.family, self.parameters, times)


class _Cells(NamedTuple):
    """Each distinct observation: that patience lies between ``low`` and ``high``."""

    low: np.ndarray
    high: np.ndarray  # infinite for a caller who did not hang up
    counts: np.ndarray  # by group and cell


def kaplan_meier(wait: np.ndarray, hung_up: np.ndarray, times: np.ndarray) -> dict[str, np.ndarray]:
    """The share still holding after ``times``, with Greenwood's 95% limits on a log-log scale."""
    ordered = np.sort(wait)
    moments, events = np.unique(wait[hung_up], return_counts=True)
    holding = len(wait) - np.searchsorted(ordered, moments)
    place = np.searchsorted(moments, times, "right")
    with np.errstate(divide="ignore", invalid="ignore"):
        curve = np.append(1, np.cumprod(1 - events / holding))[place]
        variance = np.append(0, np.cumsum(events / holding / (holding - events)))[place]
        power = np.exp(np.nan_to_num(special.ndtri(0.975) * np.sqrt(variance) / -np.log(curve)))
    return {
        "kaplan_meier": curve,
        "kaplan_meier_low": curve**power,
        "kaplan_meier_high": curve ** (1 / power),
        "at_risk": (len(wait) - np.searchsorted(ordered, times)).astype(float),
    }


def fit_laws(wait: np.ndarray, hung_up: np.ndarray, group: np.ndarray) -> list[Law]:
    """Every family that the hang-ups are enough for, the best first."""
    if not hung_up.any() or not wait.any():
        return []
    resolution = next((x for x in (1, 0.1, 0.01) if _is_multiple(wait, x)), 0.001)
    cells = _cells(wait, hung_up, group, resolution)
    scale, ended = wait.sum() / hung_up.sum(), np.isfinite(cells.high)
    longest = cells.low.max()
    # Each family's parameters from free coordinates, for which zeros are a fair start.
    families: dict[str, tuple[int, Callable[[np.ndarray], Parameters]]] = {
        "exponential": (1, lambda x: {"mean": scale * np.exp(x[0])}),
        "gamma": (2, lambda x: {"mean": scale * np.exp(x[0]), "shape": np.exp(x[1])}),
        "weibull": (2, lambda x: {"mean": scale * np.exp(x[0]), "shape": np.exp(x[1] / 3)}),
        "lognormal": (2, lambda x: _lognormal(scale * np.exp(x[0]), np.exp(x[1] / 5))),
        "hyperexponential": (3, lambda x: _two_groups(scale * np.exp(x[:2] + _APART), x[2] - 2)),
    }

    def forms(among: np.ndarray) -> dict[str, tuple[int, Callable[[np.ndarray], Parameters]]]:
        soonest = cells.high[among].min()
        return families | {
            "uniform": (2, lambda x: _uniform(soonest * special.expit(x[0]), longest, x[1]))
        }

    if hung_up.sum() < FEWEST_HANG_UPS:
        return [_fit("exponential", *families["exponential"], cells)]
    laws = [_fit(family, *form, cells) for family, form in forms(ended).items()]
    at_once = hung_up & (wait < resolution / 2)
    if at_once.any() and (later := ended & (cells.low > 0)).any():
        for n, (family, form) in enumerate(forms(later).items()):
            balking = _fit(family, *_with_balking(*form, at_once.mean()), cells)
            laws[n] = balking if balking.aic < laws[n].aic - CLEAR_LEAD else laws[n]
    return sorted([*laws, _deadline(wait, hung_up, resolution)], key=lambda law: law.aic)


def _with_balking(
    size: int, build: Callable[[np.ndarray], Parameters], share: float
) -> tuple[int, Callable[[np.ndarray], Parameters]]:
    return size + 1, lambda x: build(x) | {"balk_prob": special.expit(special.logit(share) + x[-1])}


def _lognormal(median: float, sigma: float) -> Parameters:
    return {"mean": median * np.exp(sigma**2 / 2), "sigma": sigma}


def _two_groups(means: np.ndarray, logit: float) -> Parameters:
    return {"means": means, "weights": special.expit([logit, -logit])}


def _uniform(low: float, longest: float, beyond: float) -> Parameters:
    return {"low": low, "high": max(low, longest) * (1 + np.exp(beyond))}


def _is_multiple(values: np.ndarray, step: float) -> bool:
    return bool(abs(values / step - np.round(values / step)).max() < 1e-6)


def _cells(wait: np.ndarray, hung_up: np.ndarray, group: np.ndarray, resolution: float) -> _Cells:
    # Three digits of each wait keep the cells few, however long the log.
    def width(values: np.ndarray) -> np.ndarray:
        return np.maximum(resolution, 10 ** (np.floor(np.log10(values + resolution)) - 2))

    step = width(wait)
    rounded = np.round(np.round(wait / step) * step, 3)
    keys, cell = np.unique(np.where(hung_up, -1 - rounded, rounded), return_inverse=True)
    ended = keys < 0
    centre = np.where(ended, -1 - keys, keys)
    half = ended * width(centre) / 2
    counts = tally(group, cell, (group.max() + 1, len(keys)))
    return _Cells(np.maximum(centre - half, 0), np.where(ended, centre + half, np.inf), counts)


def _survival(family: str, parameters: Parameters, times: np.ndarray) -> np.ndarray:
    """The chance that patience is at least ``times``, which is 1 at 0 even if some balk."""
    others = dict(parameters)
    staying = 1 - others.pop("balk_prob", 0.0) * (times > 0)
    with np.errstate(divide="ignore", over="ignore"):
        return staying * SURVIVAL[family](times, **others)


def _mean(parameters: Parameters) -> float:
    if "means" in parameters:
        return parameters["means"] @ parameters["weights"]
    if "mean" in parameters:
        return parameters["mean"]
    return (parameters["low"] + parameters["high"]) / 2


def _fit(family: str, size: int, build: Callable[[np.ndarray], Parameters], cells: _Cells) -> Law:
    counts = cells.counts.sum(axis=0)

    def log_chances(x: np.ndarray) -> np.ndarray:
        low, high = (_survival(family, build(x), ends) for ends in (cells.low, cells.high))
        return np.log(np.maximum(low - high, 1e-300))

    best = optimize.minimize(
        lambda x: -counts @ log_chances(x),
        np.zeros(size),
        method="Nelder-Mead",
        bounds=[(-_REACH, _REACH)] * size,
        options={
            "initial_simplex": np.vstack([np.zeros(size), np.eye(size) / 2]),
            "xatol": 1e-5,
            "fatol": 1e-6,
            "maxfev": 2000,
        },
    )
    # The sandwich: the curvature of the likelihood, around the scatter of each group's score.
    scores = cells.counts @ _slopes(log_chances, best.x)
    curvature = -_slopes(lambda x: counts @ _slopes(log_chances, x), best.x)
    spread = np.full((size, size), np.nan)
    is_smooth = family != "uniform"  # whose ends follow the extreme waits, which have no scatter
    if is_smooth and len(scores) > size and np.linalg.eigvalsh(curvature)[0] > 1e-2:
        shifts = np.linalg.solve(curvature, scores.T)
        spread = shifts @ shifts.T * len(scores) / (len(scores) - 1)
    slopes = _slopes(lambda x: np.hstack([*build(x).values(), _mean(build(x))]), best.x)
    covariance, parameters = slopes @ spread @ slopes.T, build(best.x)
    mean, error = _mean(parameters), np.sqrt(covariance[-1, -1])
    return Law(
        family, parameters, covariance[:-1, :-1], mean, error, -best.fun, 2 * (size + best.fun)
    )


def _slopes(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    steps = _STEP * np.eye(len(x))
    return np.column_stack([(function(x + h) - function(x - h)) / (2 * _STEP) for h in steps])


def _deadline(wait: np.ndarray, hung_up: np.ndarray, resolution: float) -> Law:
    """One deadline for all who do not balk explains the log completely, or not at all."""
    late = hung_up & (wait >= resolution / 2)
    late = late if late.any() else hung_up
    mean, balks = float(np.median(wait[late])), (hung_up & ~late).mean()
    holds = max(wait.max() - mean, mean - wait[late].min()) <= 1.001 * resolution
    fit, error = (0.0, resolution / 12**0.5) if holds else (-np.inf, np.nan)
    parameters, variances = {"mean": mean}, [error**2]
    if holds and balks:
        parameters["balk_prob"] = balks
        variances.append(balks * (1 - balks) / len(wait))
        fit = -len(wait) * (special.entr(balks) + special.entr(1 - balks))
    aic = 2 * (len(parameters) - fit)
    return Law("deterministic", parameters, np.diag(variances), mean, error, fit, aic)
