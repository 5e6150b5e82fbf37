"""Estimates of a solution's error, as multiples of |value| + 1e-4, the worst over all measures."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks.levels import Levels, at_top
from qbdjax.core.blocks.window import FLOOR, most_returning
from qbdjax.core.center import CallCenter
from qbdjax.core.measures import MEASURES, Chain, Measures
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import shift


class Errors(NamedTuple):
    """The estimate by cause, since each calls for another size to grow."""

    orbit: Array  # too few modes, or too low an orbit limit
    below: Array  # the window starts too high
    above: Array  # or ends too low
    quadrature: Array

    def overall(self) -> Array:
        return self.orbit + self.below + self.above + self.quadrature


def distance(service_rate: Array, a: Measures, b: Measures) -> Array:
    """The largest difference of two solutions in the terms of the tolerance, for NumPy or JAX."""
    units: dict[str, float | Array] = {
        "number": 1.0,
        "rate": service_rate,
        "time": 1 / service_rate,
    }
    gaps = [
        abs(x - y) / (abs(y) + FLOOR * units[m.dimension])
        for x, y, m in zip(a, b, MEASURES.values(), strict=True)
    ]
    return reduce(gaps[0].__array_namespace__().maximum, gaps)


def quadrature_error(table_error: Value, values: Measures) -> Value:
    """For NumPy or JAX. A small service level lies in a tail, where the rule is less exact."""
    return table_error * (10 + (0.3 / (abs(values.service_level) + FLOOR)).clip(max=90))


def _beyond(edge: Array, neighbour: Array) -> tuple[Array, Array]:
    """The mass past an edge if it keeps falling as it does there, and the levels that it spans."""
    edge = jnp.abs(edge)
    span = 1 / jnp.maximum(1 - edge / jnp.maximum(jnp.abs(neighbour), 1e-300), 1e-6)
    return edge * (span - 1), span


def window_errors(
    center: CallCenter, levels: Levels, chain: Chain, values: Measures, geometric: Array
) -> tuple[Array, Array]:
    """The errors from the levels left out below and above the window."""
    mass = chain.probability
    below, _ = _beyond(mass[0], mass[1])
    in_time = chain.offered(chain.answered_within) / values.offered_rate
    counted = jnp.minimum(jnp.abs(in_time / values.service_level), 1)  # by the service level's rule
    below *= 20 + 3 / (jnp.abs(in_time) + FLOOR * jnp.nan_to_num(counted, nan=1.0))
    edge = at_top(levels, mass)
    above, span = _beyond(edge, at_top(levels, shift(mass, 1, 0)))
    queue = jnp.maximum(at_top(levels, chain.queue) + span, 0)
    load = jnp.minimum(values.offered_rate / center.service_rate, 1)
    # Callers lost up there are few, but can be most of a slow orbit that nothing else feeds.
    returning = most_returning(center) * values.attempt_rate * (above + jnp.abs(edge))
    above *= 1 / FLOOR + queue / (jnp.abs(values.mean_queue) + FLOOR * load)
    above += returning / center.retrial_rate / (jnp.abs(values.mean_orbit) + FLOOR)
    return (
        jnp.where(levels.number[0] > 0, below, 0.0),
        jnp.where(geometric | chain.is_full.any(0), 0.0, above),
    )
