"""The likelihood of a report's outcomes, with overdispersion.

Each outcome y of an interval is a mean over n calls, to which the model gives the mean μ. Its log
density is that of Efron's double exponential family (JASA 81, 1986), up to a constant:

    −n·d(y, μ)/(2φ) − ½·log φ

d is the binomial deviance for a share, and for the speed of answer the Tweedie deviance of power
3/2, which allows for zeros. The dispersion φ is 1 for independent calls. The estimates are
consistent if the means are right, whatever the true spread and the correlation between outcomes.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.calibration.intervals.observations import Observed, observations
from qbdjax.calibration.settings import TOLERANCE
from qbdjax.calibration.terms import DECLARED, NEUTRAL, PROBABILITIES, adjustments_of, shared_with
from qbdjax.calldata.reports import read_intervals
from qbdjax.core.inputs import as_float
from qbdjax.core.methods import Spectral
from qbdjax.core.parameters import Value
from qbdjax.core.patience import Patience
from qbdjax.engine.offered.solver import Case
from qbdjax.engine.offered.steady import Sizes, solve_traced, usual_levels
from qbdjax.errors import InputError, suggest
from qbdjax.model.report import SteadyReport, is_usable

if TYPE_CHECKING:
    import xarray as xr

LEAST_DISPERSION = 1.0


class Statistic(NamedTuple):
    """Both y and μ are kept ``margin`` from the edge, so that E[y] stays μ.

    In a quiet interval the model expects next to no hang-ups and no wait. Without the margin, one
    wrong number or a second of ringing there would outweigh the rest of the report.
    """

    measure: str
    is_share: bool
    margin: float

    def inside(self, x: Value) -> Value:
        return self.margin + x * self.slope

    @property
    def slope(self) -> float:
        return 1 - 2 * self.margin * self.is_share

    def variance(self, mean: Value) -> Value:
        mu = self.inside(mean)
        return mu * (1 - mu) if self.is_share else mu**1.5

    def deviance(self, value: Value, mean: Value, xp: ModuleType) -> Value:
        y, mu = self.inside(value), self.inside(mean)
        if self.is_share:
            return 2 * (y * xp.log(y / mu) + (1 - y) * xp.log((1 - y) / (1 - mu)))
        return 4 * (xp.sqrt(y) - xp.sqrt(mu)) ** 2 / xp.sqrt(mu)


# In the order of the engine's `REPORTED`.
OUTCOMES = {
    "abandoned": Statistic("abandoned_fraction", True, 0.002),
    "blocked": Statistic("blocked_fraction", True, 0.002),
    "asa": Statistic("asa", False, 2.0),
    "service_level": Statistic("service_level", True, 0.002),
}
_DISPERSIONS = {f"{name}_dispersion": name for name in OUTCOMES}


def log_density(deviance: Value, count: Value, dispersion: Value, xp: ModuleType) -> Value:
    """Of ``count`` intervals with the total ``deviance``."""
    return -deviance / (2 * dispersion) - count / 2 * xp.log(dispersion)


def best_dispersion(deviance: Value, count: Value, xp: ModuleType) -> Value:
    return xp.maximum(deviance / count, LEAST_DISPERSION)


def log_likelihood(
    parameters: Mapping[str, Any],
    intervals: xr.Dataset,
    *,
    modes: int = 8,
    levels: int | None = None,
) -> Array:
    """The log-likelihood of ``intervals`` (from `read_intervals`), for jit, vmap and grad.

    ``parameters`` maps ``patience`` to a law, and any of these to a number. Times are in seconds.

    - ``retrial_prob``, ``redial_prob``, ``feedback_prob`` (0), which need ``retrial_time``
    - ``wrap_up_time``, ``extra_agents``, ``carry_over`` (0) and ``availability`` (1)
    - ``waiting_room`` or ``capacity`` (unlimited), and ``answer_within`` (the report's, or 20)
    - ``abandoned_dispersion``, ``blocked_dispersion``, ``asa_dispersion`` and
      ``service_level_dispersion`` (each at its best value)

    The result is NaN if a parameter is out of range, if an interval has no steady state, or if
    ``modes`` or ``levels``, the static sizes of the solver, are too few for three digits.
    """
    _check(parameters, intervals)
    intervals = intervals.isel(interval=is_usable(intervals))
    observed = observations(intervals) if intervals.sizes["interval"] else {}
    has_lines = "waiting_room" in parameters or "capacity" in parameters
    if not has_lines and "blocked" in observed and observed.pop("blocked").value.any():
        raise InputError("The report has blocked calls. Give waiting_room or capacity.")
    if not observed:
        raise InputError(f"The report has no usable interval with any of {', '.join(OUTCOMES)}.")
    has_orbit = any(name in parameters for name in PROBABILITIES)
    modes = max(Spectral(modes).modes, 2) if has_orbit else 1
    report = SteadyReport.of(read_intervals(intervals))
    levels = max(levels or usual_levels(report.agents), 4)
    sizes = Sizes(levels, Spectral(modes), has_orbit or has_lines)
    numbers = dict(NEUTRAL)
    numbers["answer_within"] = intervals.attrs.get("answer_within_seconds", 20.0)
    numbers |= {name: value for name, value in parameters.items() if name != "patience"}
    values = {name: as_float(value) for name, value in numbers.items()}
    case = report.case(shared_with(parameters["patience"], values), adjustments_of(values), jnp)
    return _total(values, case, observed, sizes=sizes)


def _check(parameters: Mapping[str, Any], intervals: xr.Dataset) -> None:
    known = ["patience", *DECLARED, *_DISPERSIONS]
    for name in parameters:
        if name not in known:
            raise InputError(f"There is no parameter {name!r}. {suggest(name, known)}")
    if not isinstance(parameters.get("patience"), Patience):
        raise InputError('Give "patience" a law in seconds, such as qj.Exponential(mean=300.0).')
    if parameters.keys() & set(PROBABILITIES) and "retrial_time" not in parameters:
        raise InputError('Give "retrial_time", in seconds, with a chance of calling again.')
    if "interval_seconds" not in getattr(intervals, "attrs", ()):
        raise InputError("Give the intervals as qj.read_intervals returns them.")


@jax.jit(static_argnames=("sizes",))
def _total(values: dict, case: Case, observed: dict[str, Observed], *, sizes: Sizes) -> Array:
    solved = solve_traced(case, TOLERANCE, sizes)
    total = jnp.zeros(())
    for name, (value, calls) in observed.items():
        outcome, count = OUTCOMES[name], (calls > 0).sum()
        mean = getattr(solved.measures, outcome.measure)
        deviance = (calls * outcome.deviance(value, mean, jnp)).sum()
        dispersion = values.get(f"{name}_dispersion", best_dispersion(deviance, count, jnp))
        total += log_density(deviance, count, dispersion, jnp)
    in_range = [
        each.parameter.domain.contains(values[name])
        for name, each in DECLARED.items()
        if name not in ("waiting_room", "capacity")
    ]
    is_right = (solved.error() <= TOLERANCE).all() & ~solved.fails.any() & jnp.array(in_range).all()
    # A product, so that the gradient is NaN too.
    return total * jnp.where(is_right, 1.0, np.nan)
