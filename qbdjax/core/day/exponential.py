"""x·exp(hQ) and its mean over the step, from one factorisation and some substitutions.

Q is stiff, so both are Chebyshev polynomials in W = (I − g·hQ)⁻¹, with g = √2/degree. They
interpolate at nodes that include W = 1, which keeps the mass.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from qbdjax.core.day.orbit import Orbit, Weight
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.operations import factor, solve
from qbdjax.core.recursion.tridiagonal import Tridiagonal

MAX_DEGREE = 32


def pole(degree: Value) -> Value:
    """g."""
    return np.sqrt(2) / degree


def leftover(degree: Value) -> Value:
    """About the size of the first Chebyshev coefficient that is left out."""
    return (np.sqrt(2) - 1) ** degree


def safe_growth(degree: Value) -> Value:
    """A size of the last term up to which the error stays near `leftover`. It is from trials."""
    return 7000 * 1.3 ** (degree - 14)


@cache
def _coefficients() -> np.ndarray:
    """By degree and term: those of the exponential and of its mean."""
    table = np.zeros((MAX_DEGREE + 1, MAX_DEGREE + 1, 2))
    for degree in range(1, MAX_DEGREE + 1):
        nodes = np.cos(np.pi * np.arange(degree + 1) / (degree + 0.5))
        z = (1 - 2 / (nodes[1:] + 1)) / pole(degree)
        values = np.vstack([[1.0, 1.0], np.column_stack([np.exp(z), np.expm1(z) / z])])
        table[degree, : degree + 1] = np.linalg.solve(chebyshev.chebvander(nodes, degree), values)
    return table


def propagate(
    system: Tridiagonal, rows: Array, degree: Value, orbit: Orbit, weight: Weight
) -> tuple[Array, Array, Array]:
    """The rows at the end of the step, the leading part of their mean, and of the last term.

    ``system`` is I − g·hQ in the orbit's operators. The last term is about 1 in size
    where little changes, and grows with the distance that the mass travels in the step.
    """
    factors, leading = factor(system), orbit.leading
    shares = jnp.asarray(_coefficients())[degree]

    def add_term(n: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        before, term, end, mean = carry
        solved = solve(system, factors, orbit.weighed(term, weight))
        following = jnp.where(n == 1, 1.0, 2.0) * (2 * solved - term) - before
        end, mean = end + shares[n, 0] * following, mean + shares[n, 1] * leading(following)
        return term, following, end, mean

    start = (jnp.zeros_like(rows), rows, shares[0, 0] * rows, shares[0, 1] * leading(rows))
    before, term, end, mean = lax.fori_loop(1, degree + 1, add_term, start)
    return end, mean, lax.stop_gradient(leading(term) - leading(before))
