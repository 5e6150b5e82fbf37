"""Patience laws: the longest time that a caller holds.

A law's methods treat one set of parameters and an array of times; ``jax.vmap`` gives batches. To
add a family, write one class here with the ``@_family`` decorator: configurations, sweeps,
gradients and the simulation find it through `FAMILIES`. Its methods describe the callers who do
not balk, and the decorator adds those who do.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special

from qbdjax.core.parameters import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Domain,
    Rule,
    Value,
    domain_rules,
    given_parameters,
    parameter,
    parameters_of,
)
from qbdjax.core.pytrees import pytree
from qbdjax.core.quadrature.special import bisect, gamma_tails, normal_tails
from qbdjax.errors import InputError

# Cumulative hazards at which a smooth law is cut into pieces that a Gauss rule resolves.
_HAZARDS = np.array([1e-9, 1e-5, 3e-3, 0.1, 0.8, 3.0, 9.0, 22.0, 45.0])
_SCORES = np.array([-7.5, -5.0, -3.0, -1.5, 0.0, 1.5, 3.0, 5.0, 7.5])


class Patience:
    """What the solver needs to know about a law. Every method takes times t ≥ 0."""

    def sf(self, t: Array) -> Array:
        """The survival function S(t): the chance that a caller would still hold after t."""
        raise NotImplementedError

    def cdf(self, t: Array) -> Array:
        """F(t) = 1 − S(t). Laws override it to keep the digits of small values."""
        return 1 - self.sf(t)

    def integral(self, t: Array) -> Array:
        """H(t), the integral of S from 0 to t."""
        raise NotImplementedError

    def knots(self) -> Array:
        """Times between which S is smooth and changes gently. Every kink and jump is one."""
        raise NotImplementedError

    def never_hangs_up(self) -> Array:
        """S(∞)."""
        return jnp.zeros(())

    def prepared(self, scale: Value) -> "Patience":
        """The law ready for many evaluations at times of the order of ``scale``."""
        return self

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        """Random patience times; infinity for a caller who never hangs up."""
        u = jax.random.uniform(key, shape)
        ends = jnp.full(shape, 70.0)
        log_time = bisect(lambda y: self.sf(jnp.exp(y)) > u, -ends, ends, 50)
        return jnp.where(u < self.never_hangs_up(), jnp.inf, jnp.exp(log_time))

    def rules(self) -> list[Rule]:
        """The conditions on a valid law whose fields are arrays."""
        return domain_rules(self)

    def as_arrays(self, convert: Callable[[Value], Value]) -> Self:
        """The law with every parameter passed through ``convert``."""
        values = {name: convert(value) for name, value in given_parameters(self).items()}
        lists = [name for name, declared in parameters_of(self).items() if declared.vector]
        lengths = {values[name].shape[-1:] for name in lists}
        if len(lengths) > 1 or lengths & {(), (0,)}:
            raise InputError(f"Patience: {' and '.join(lists)} must be lists of the same length.")
        return dataclasses.replace(self, **values)  # type: ignore[type-var]

    def list_axes(self) -> Self:
        """The law with each array replaced by 1 if its last axis is a list, and by 0 if not."""
        axes = {name: int(parameters_of(self)[name].vector) for name in given_parameters(self)}
        return dataclasses.replace(self, **axes)  # type: ignore[type-var]


_BELOW_ONE = Domain(
    "0 or more, and below 1. If nobody waits, set waiting_room = 0",
    lambda x: (x >= 0) & (x < 1),
    takes_percent=True,
)


@dataclass(frozen=True, repr=False)
class BalkingPatience(Patience):
    """A law under which the share ``balk_prob`` of callers hang up at once if they must wait.

    That multiplies S by 1 − ``balk_prob``. With None, nobody does, and the pytree has no such leaf.
    """

    _: dataclasses.KW_ONLY
    balk_prob: Value = parameter("share of callers who balk", "number", _BELOW_ONE, default=None)

    def __repr__(self) -> str:
        balking, *own = (field.name for field in dataclasses.fields(self))
        shown = own if self.balk_prob is None else [*own, balking]
        return f"{type(self).__qualname__}({', '.join(f'{x}={getattr(self, x)!r}' for x in shown)})"


def _sample_with_balking(times: Array, balk_prob: Value, key: Array, shape: tuple) -> Array:
    return jnp.where(jax.random.uniform(jax.random.fold_in(key, 2), shape) < balk_prob, 0.0, times)


# How balking changes what a method gives for the other callers.
_WITH_BALKING: dict[str, Callable[..., Array]] = {
    "sf": lambda value, balk_prob, t: (1 - balk_prob) * value,
    "cdf": lambda value, balk_prob, t: balk_prob + (1 - balk_prob) * value,
    "integral": lambda value, balk_prob, t: (1 - balk_prob) * value,
    # Never quite 1, for which the solver has a closed form that has no slope in balk_prob.
    "never_hangs_up": lambda value, balk_prob: (1 - balk_prob) * value * np.nextafter(1, 0),
    "sample": _sample_with_balking,
}
_Law = TypeVar("_Law", bound=BalkingPatience)


def _add_balking(method: Callable[..., Array], change: Callable[..., Array]) -> Any:
    @functools.wraps(method)
    def with_balking(law: BalkingPatience, *given: Any, **named: Any) -> Array:
        if law.balk_prob is None:
            return method(law, *given, **named)
        others = method(dataclasses.replace(law, balk_prob=None), *given, **named)
        return change(others, law.balk_prob, *given, **named)

    return with_balking


@dataclass_transform(frozen_default=True)
def balking_law(cls: type[_Law]) -> type[_Law]:
    """Make a pytree of a class whose methods describe the callers who do not balk."""
    for name, change in _WITH_BALKING.items():
        setattr(cls, name, _add_balking(getattr(cls, name), change))
    return pytree(dataclass(frozen=True, repr=False)(cls))


FAMILIES: dict[str, type[BalkingPatience]] = {}


@dataclass_transform(frozen_default=True)
def _family(cls: type[_Law]) -> type[_Law]:
    FAMILIES[cls.__name__.lower()] = balking_law(cls)
    return cls


def _mean() -> Value:
    return parameter("mean patience", "time", POSITIVE)


@_family
class Infinite(BalkingPatience):
    """Nobody hangs up, once on hold."""

    def sf(self, t: Array) -> Array:
        return jnp.ones_like(t)

    def integral(self, t: Array) -> Array:
        return t

    def knots(self) -> Array:
        return jnp.zeros(0)

    def never_hangs_up(self) -> Array:
        return jnp.ones(())

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return jnp.full(shape, jnp.inf)


@_family
class Deterministic(BalkingPatience):
    """Everyone hangs up after exactly ``mean``."""

    mean: Value = _mean()

    def sf(self, t: Array) -> Array:
        return jnp.where(t < self.mean, 1.0, 0.0)

    def integral(self, t: Array) -> Array:
        return jnp.where(t < self.mean, t, self.mean)

    def knots(self) -> Array:
        return jnp.reshape(self.mean, 1)

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean * jnp.ones(shape)


@_family
class Exponential(BalkingPatience):
    """A constant hazard of hanging up, as in Erlang A."""

    mean: Value = _mean()

    def sf(self, t: Array) -> Array:
        return jnp.exp(-t / self.mean)

    def cdf(self, t: Array) -> Array:
        return -jnp.expm1(-t / self.mean)

    def integral(self, t: Array) -> Array:
        return self.mean * self.cdf(t)

    def knots(self) -> Array:
        return self.mean * jnp.asarray(_HAZARDS[3:])

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean * jax.random.exponential(key, shape)


@_family
class Gamma(BalkingPatience):
    """A gamma law; a whole ``shape`` is an Erlang law."""

    mean: Value = _mean()
    shape: Value = parameter("shape of the patience law", "number", POSITIVE)

    def sf(self, t: Array) -> Array:
        return gamma_tails(self.shape, t * self.shape / self.mean)[1]

    def cdf(self, t: Array) -> Array:
        return gamma_tails(self.shape, t * self.shape / self.mean)[0]

    def integral(self, t: Array) -> Array:
        below = gamma_tails(self.shape + 1, t * self.shape / self.mean)[0]
        return t * self.sf(t) + self.mean * below

    def knots(self) -> Array:
        # Near quantiles for a large shape, and steps along the exponential tail for a small one.
        root = jnp.sqrt(self.shape + 1.0)
        cubes = jnp.maximum(1 + jnp.asarray(_SCORES) / (3 * root), 0.1) ** 3
        return self.mean / self.shape * root**2 * cubes

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.mean / self.shape * jax.random.gamma(key, self.shape + 0.0, shape)


@_family
class Weibull(BalkingPatience):
    """A Weibull law: the hazard of hanging up falls with time if ``shape`` is below 1."""

    mean: Value = _mean()
    shape: Value = parameter("shape of the patience law", "number", POSITIVE)

    def _time(self, hazard: Array) -> Array:
        return self.mean * jnp.exp(
            jnp.log(hazard) / self.shape - special.gammaln(1 + 1 / self.shape)
        )

    def _hazard(self, t: Array) -> Array:
        log_time = jnp.log(jnp.maximum(t / self.mean, 1e-300)) + special.gammaln(1 + 1 / self.shape)
        return jnp.exp(jnp.minimum(self.shape * log_time, 50.0))

    def sf(self, t: Array) -> Array:
        return jnp.exp(-self._hazard(t))

    def cdf(self, t: Array) -> Array:
        return -jnp.expm1(-self._hazard(t))

    def integral(self, t: Array) -> Array:
        # Two positive terms, of which the first survives when the hazard underflows.
        return t * self.sf(t) + self.mean * gamma_tails(1 + 1 / self.shape, self._hazard(t))[0]

    def knots(self) -> Array:
        return self._time(jnp.asarray(_HAZARDS))

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._time(jax.random.exponential(key, shape))


@_family
class Lognormal(BalkingPatience):
    """A law whose logarithm is normal with standard deviation ``sigma``."""

    mean: Value = _mean()
    sigma: Value = parameter("standard deviation of log patience", "number", POSITIVE)

    def _time(self, score: Array) -> Array:
        return self.mean * jnp.exp(self.sigma * (score - self.sigma / 2))

    def _score(self, t: Array) -> Array:
        return jnp.log(jnp.maximum(t / self.mean, 1e-300)) / self.sigma + self.sigma / 2

    def sf(self, t: Array) -> Array:
        return normal_tails(self._score(t))[1]

    def cdf(self, t: Array) -> Array:
        return normal_tails(self._score(t))[0]

    def integral(self, t: Array) -> Array:
        below = special.erfc((self.sigma - self._score(t)) * 0.5**0.5) / 2
        return t * self.sf(t) + self.mean * below

    def knots(self) -> Array:
        return self._time(jnp.asarray(_SCORES))

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._time(jax.random.normal(key, shape))


@_family
class Uniform(BalkingPatience):
    """Equally likely between ``low`` and ``high``."""

    low: Value = parameter("shortest patience", "time", NON_NEGATIVE)
    high: Value = parameter("longest patience", "time", POSITIVE)

    def sf(self, t: Array) -> Array:
        return jnp.clip((self.high - t) / (self.high - self.low), 0, 1)

    def cdf(self, t: Array) -> Array:
        return jnp.clip((t - self.low) / (self.high - self.low), 0, 1)

    def integral(self, t: Array) -> Array:
        return jnp.minimum(t, self.high) - (self.high - self.low) * self.cdf(t) ** 2 / 2

    def knots(self) -> Array:
        return jnp.stack([self.low, self.high])

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self.low + (self.high - self.low) * jax.random.uniform(key, shape)

    def rules(self) -> list[Rule]:
        return [*super().rules(), Rule("high", "above low", self.high > self.low)]


@_family
class Hyperexponential(BalkingPatience):
    """A mixture of exponential laws with the given ``means`` and ``weights``."""

    means: Value = parameter("mean patience of each group", "time", POSITIVE, vector=True)
    weights: Value = parameter("share of each group", "number", PROBABILITY, vector=True)

    def _mix(self, value: Callable[[Exponential], Array]) -> Array:
        means, weights = jnp.asarray(self.means), jnp.asarray(self.weights)
        parts = [weights[n] * value(Exponential(means[n])) for n in range(len(means))]
        return sum(parts[1:], parts[0]) / weights.sum()

    def sf(self, t: Array) -> Array:
        return self._mix(lambda law: law.sf(t))

    def cdf(self, t: Array) -> Array:
        return self._mix(lambda law: law.cdf(t))

    def integral(self, t: Array) -> Array:
        return self._mix(lambda law: law.integral(t))

    def knots(self) -> Array:
        return jax.vmap(lambda mean: Exponential(mean).knots())(jnp.asarray(self.means)).ravel()

    def sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        pick, wait = jax.random.split(key)
        mean = jax.random.choice(pick, jnp.asarray(self.means), shape, p=jnp.asarray(self.weights))
        return mean * jax.random.exponential(wait, shape)

    def rules(self) -> list[Rule]:
        whole = abs(self.weights.sum(-1) - 1) < 1e-4
        return [*super().rules(), Rule("weights", "shares that add up to 1", whole)]


@_family
class Table(BalkingPatience):
    """A survival curve that is linear between points, as from a Kaplan-Meier estimate.

    The curve starts from 1 at time 0, a repeated time is a jump, and the curve keeps its last value
    for ever: end it at 0 unless some callers never hang up.
    """

    times: Value = parameter("times of the patience curve", "time", NON_NEGATIVE, vector=True)
    survival: Value = parameter("share still holding", "number", PROBABILITY, vector=True)

    def _curve(self, t: Array) -> tuple[Array, Array]:
        times = jnp.append(0.0, jnp.asarray(self.times))
        values = jnp.append(1.0, jnp.asarray(self.survival))
        widths = jnp.diff(times)
        slopes = jnp.append(jnp.diff(values) / jnp.where(widths > 0, widths, 1), 0.0)
        areas = jnp.append(0.0, jnp.cumsum(widths * (values[1:] + values[:-1]) / 2))
        piece = jnp.searchsorted(times[1:], t, side="right")
        past = t - times[piece]
        value = values[piece] + slopes[piece] * past
        return jnp.where(value < 0, 0.0, value), areas[piece] + past * (values[piece] + value) / 2

    def sf(self, t: Array) -> Array:
        return self._curve(t)[0]

    def integral(self, t: Array) -> Array:
        return self._curve(t)[1]

    def knots(self) -> Array:
        return jnp.asarray(self.times)

    def never_hangs_up(self) -> Array:
        return jnp.asarray(self.survival)[-1]

    def rules(self) -> list[Rule]:
        rising = (self.times[..., 1:] >= self.times[..., :-1]).all(-1)
        falling = (self.survival[..., 1:] <= self.survival[..., :-1]).all(-1)
        starts = ((self.survival > 0) | (self.times > 0)).all(-1)
        return [
            *super().rules(),
            Rule("times", "in rising order", rising),
            Rule("survival", "a list that never rises", falling),
            Rule("survival", "above 0 at time 0", starts),
        ]
