"""The steady state from one factorisation, and its derivative.

Probabilities span more than the range of a float, so the unknowns yᵢ are the xᵢ up to a factor,
which grows by ρᵢ = `HUGE` whenever they get large; otherwise ρᵢ = 1. That changes no Wᵢ.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from qbdjax.core.recursion.linalg import over_levels, shift
from qbdjax.core.recursion.operations import factor, solve, substitute
from qbdjax.core.recursion.tridiagonal import HUGE, Factors, Term, Tridiagonal


class Steady(NamedTuple):
    """What a solve leaves behind, without derivatives."""

    balance: Tridiagonal
    factors: Factors
    scales: Array  # xᵢ/yᵢ

    @property
    def rows(self) -> Array:
        return self.factors.rows * self.scales[:, None]

    def response(self, source: Array) -> Array:
        """The change in the rows x that a small ``source`` in their equations makes."""
        return -substitute(self.balance, self.factors, source)


def _for_unknowns(balance: Tridiagonal, shrinks: Array) -> Tridiagonal:
    """The equations of the yᵢ."""
    grows = shrinks > shift(shrinks, 1, 0)

    def scaled(terms: tuple[Term, ...], where: Array, by: float) -> tuple[Term, ...]:
        return tuple(t._replace(weights=t.weights * jnp.where(where, by, 1.0)) for t in terms)

    up, down = scaled(balance.up, shift(grows, -1, 0), 1 / HUGE), scaled(balance.down, grows, HUGE)
    return balance._replace(up=up, down=down)


def _with_weights(system: Tridiagonal, weights: list[list[Array]]) -> Tridiagonal:
    up, local, down = (
        tuple(term._replace(weights=own) for term, own in zip(*pair, strict=True))
        for pair in zip(system[:3], weights, strict=True)
    )
    return Tridiagonal(up, local, down, system.height)


@jax.custom_jvp
def _implicit(weights: list[list[Array]], balance: Tridiagonal, factors: Factors) -> Array:
    """The rows y, as the function of the terms' ``weights`` that keeps y·M constant."""
    return factors.rows


@_implicit.defjvp
def _implicit_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # y·M is constant, so dy·M = −y·dM, and M is linear in the weights. That system has the factors
    # that are already at hand; its transpose is the adjoint of reverse mode.
    weights, balance, factors = primals
    rows = _implicit(*primals)
    system, change = (
        _for_unknowns(_with_weights(balance, each), factors.shrinks)
        for each in (weights, tangents[0])
    )
    return rows, solve(system, factors, change.after(-rows))


def stationary(balance: Tridiagonal) -> tuple[Array, Steady]:
    """The rows xᵢ, of shape (levels, p, batch), and what solved them.

    Their mass is 1, but its derivative is not 0: divide by it.
    """
    weights = [[term.weights for term in terms] for terms in balance[:3]]
    balance = lax.stop_gradient(balance)
    factors = factor(balance)
    later = factors.shrinks[-1:] - factors.shrinks
    scales = jnp.where(later == 0, 1.0, jnp.where(later == 1, 1 / HUGE, (later == 2) / HUGE**2))
    scales = scales / over_levels(scales * factors.rows[:, 0])[None]
    return _implicit(weights, balance, factors) * scales[:, None], Steady(balance, factors, scales)
