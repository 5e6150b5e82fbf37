"""A user's own patience law, from its survival function alone.

The solver also needs the integral of S, and the times where S is not smooth. Both come from panels
in log t: the roughest panel is split again and again, at its kink or jump if it has one.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.parameters import Rule, Value
from qbdjax.core.patience import BalkingPatience, Patience, balking_law
from qbdjax.core.pytrees import pytree
from qbdjax.errors import InputError

_FIRST_EDGES = np.arange(-30.0, 15.0, 4.0)
_SPLITS = 28
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
# Chebyshev points that all but touch a panel's ends, and the map to the last two coefficients.
_ANGLES = np.linspace(0, np.pi, 17)
_PROBES = np.cos(_ANGLES)
_LAST_COEFFICIENTS = np.cos(np.outer([15, 16], _ANGLES)) * np.r_[0.5, np.ones(15), 0.5] / 8
_HAIR = 4e-14
_CHECKED_TIMES = np.logspace(-8, 8, 49)
_NEVER = 1e30


@balking_law
class CustomPatience(BalkingPatience):
    """The law whose survival function is ``survival(t, **params)``, written with ``jax.numpy``.

    ``params`` may hold arrays, which broadcast, and can be differentiated. Up to about twenty kinks
    and jumps are found unaided. The derivative of a jump's place is not: list such times in
    ``jumps(**params)``, or the derivatives in ``params`` are NaN. Programs are compiled for each
    function, so define it once and vary ``params``.
    """

    survival: Callable[..., Array] = field(metadata={"static": True})
    params: Mapping[str, Value] = field(default_factory=dict)
    jumps: Callable[..., Sequence[Value]] | None = field(default=None, metadata={"static": True})

    def sf(self, t: Array) -> Array:
        try:
            return jnp.broadcast_arrays(self.survival(t, **self.params) + 0.0, t)[0]
        except (TypeError, ValueError) as error:
            raise InputError(
                "CustomPatience: survival(t, **params) must take an array of times and use "
                f"jax.numpy, with jnp.where in place of if. It gave: {str(error).splitlines()[0]}"
            ) from error

    def never_hangs_up(self) -> Array:
        limit = self.sf(jnp.full((), _NEVER))
        return lax.stop_gradient(jnp.where(limit > 1e-12, limit, 0.0))

    def prepared(self, scale: Value) -> Patience:
        fixed, scale = lax.stop_gradient((self, scale))
        listed = jnp.asarray(self.jumps(**self.params) if self.jumps else [], dtype=float).ravel()
        listed = jnp.log(jnp.maximum(listed, 1e-30 * scale))
        edges = jnp.concatenate([_FIRST_EDGES + jnp.log(scale), listed])
        found = _refine(fixed.sf, lax.stop_gradient(edges), scale)
        steps = fixed.sf(jnp.exp(found - 1e-11)) - fixed.sf(jnp.exp(found + 1e-11))
        is_listed = (jnp.abs(found[:, None] - listed[None]) < 1e-10).any(1)
        unlisted = jnp.any((steps > 1e-6) & ~is_listed)
        no_slope = sum(_no_slope_if(unlisted, x) for x in self.params.values())
        # A second edge on a listed jump would hold it in place.
        edges = jnp.sort(jnp.concatenate([edges, jnp.where(is_listed, edges[0], found)]))
        first = jnp.exp(edges[:1])
        areas = [first * self.sf(first) + no_slope, _area(self.sf, edges[:-1], edges[1:])]
        return _Panelled(self, edges, jnp.cumsum(jnp.concatenate(areas)))

    def rules(self) -> list[Rule]:
        batch = np.broadcast_shapes(*(x.shape for x in self.params.values()))
        with jax.enable_x64(True):  # `evaluate` asks this whatever the user's setting
            others = dataclasses.replace(self, balk_prob=None)
            curve = others.sf(jnp.asarray(_CHECKED_TIMES).reshape(-1, *[1] * len(batch)))
            holds = ((curve >= 0) & (curve <= 1 + 1e-6)).all(0) & (curve[0] > 0)
            holds &= (curve[1:] <= curve[:-1] + 1e-6).all(0)
        falls = Rule("survival", "a function that falls from at most 1 to at least 0", holds)
        return [*super().rules(), falls]

    def as_arrays(self, convert: Callable[[Value], Value]) -> Self:
        if not callable(self.survival) or not isinstance(self.params, Mapping):
            raise InputError(
                "CustomPatience takes a function and a dict of its parameters, such as "
                'CustomPatience(lambda t, mean: jnp.exp(-t / mean), {"mean": 2.0}).'
            )
        params = {name: convert(value) for name, value in self.params.items()}
        return dataclasses.replace(super().as_arrays(convert), params=params)

    def list_axes(self) -> Self:
        return dataclasses.replace(super().list_axes(), params=dict.fromkeys(self.params, 0))


@pytree
@dataclass(frozen=True)
class _Panelled(Patience):
    law: CustomPatience
    edges: Array  # in log t
    areas: Array  # H at the edges

    def sf(self, t: Array) -> Array:
        return self.law.sf(t)

    def integral(self, t: Array) -> Array:
        y = jnp.log(jnp.maximum(t, 1e-300))
        panel = jnp.searchsorted(self.edges, y, side="right", method="compare_all") - 1
        start = self.edges[panel.clip(0)]
        within = self.areas[panel.clip(0)] + _area(self.sf, start, jnp.maximum(y, start))
        return jnp.where(panel < 0, t * self.sf(t), within)

    def knots(self) -> Array:
        return jnp.exp(self.edges)


@jax.custom_jvp
def _no_slope_if(unknown: Array, x: Array) -> Array:
    """0, whose derivative in ``x`` is NaN where that is ``unknown``."""
    return 0 * jnp.sign(x) * unknown  # under vmap, a value must be batched like its tangent


@_no_slope_if.defjvp
def _no_slope_if_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    return _no_slope_if(*primals), tangents[1] * jnp.where(primals[0], jnp.nan, 0.0)


def _area(sf: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The integral of S between e^``low`` and e^``high``."""
    half = (high - low)[..., None] / 2
    t = jnp.exp(low[..., None] + half * (_NODES + 1))
    return (half * _WEIGHTS * t * sf(t)).sum(-1)


def _roughness(sf: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """How far S is from a polynomial in log t on each panel."""
    half = jnp.maximum((high - low) / 2 - _HAIR, 0)[..., None]
    values = sf(jnp.exp((low + high)[..., None] / 2 + half * _PROBES))
    return jnp.abs(values @ _LAST_COEFFICIENTS.T).sum(-1)


def _refine(sf: Callable[[Array], Array], edges: Array, scale: Array) -> Array:
    """The edges to add."""

    def narrow(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        # Halving makes a smooth panel thousands of times smoother, but not one with a kink.
        low, high, roughness = state
        ends = jnp.stack([low, (low + high) / 2, high])
        halves = _roughness(sf, ends[:2], ends[1:])
        worse = jnp.argmax(halves)
        goes_on = halves[worse] > jnp.maximum(roughness / 200, 1e-14)
        new = (ends[worse], ends[worse + 1], halves[worse])
        return tuple(jnp.where(goes_on, *pair) for pair in zip(new, state, strict=True))

    def split(n: int, found: Array) -> Array:
        ends = jnp.sort(jnp.concatenate([edges, found]))
        low, high = ends[:-1], ends[1:]
        roughness = _roughness(sf, low, high)
        worst = jnp.argmax(roughness * (high - low) * jnp.minimum(1e4 * jnp.exp(high) / scale, 1))
        low, high, _ = lax.fori_loop(0, 48, narrow, (low[worst], high[worst], roughness[worst]))
        return found.at[n].set((low + high) / 2)

    return lax.stop_gradient(lax.fori_loop(0, _SPLITS, split, jnp.full(_SPLITS, edges[0])))
