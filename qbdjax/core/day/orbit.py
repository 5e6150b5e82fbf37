"""The orbit of a changing day: expanded about a weight that follows it, or counted.

Expanded, a level's generating function in u = z − 1 is (1 − θu)^(−m/θ)·Σₙ cₙvⁿ, v = u/(1 − θu).
The first factor is the weight: a negative binomial law of mean m and variance m(1 + θ). This is
Meixner's basis up to scale, and holds at m = 0 and θ = 0. Rows have shape (levels, size, batch).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qbdjax.core.methods import Method, Paper, Truncated, block_size
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import Banded, over_levels, total
from qbdjax.errors import InputError

FEWEST = 3  # with a smaller size, the error of the orbit cannot be estimated


def fewer(size: int) -> int:
    """The size of the coarser solve that checks one of ``size``."""
    return max(min(size - 2, 3 * size // 4), 1)


class Weight(NamedTuple):
    mean: Array  # m
    spread: Array  # θ


class Operators(NamedTuple):
    """Each is multiplied by 1 + θv, which makes them all banded."""

    same: Banded  # I
    join: Banded  # U − I: a caller joins the orbit
    retry: Banded  # D: one leaves it, at the rate j
    stay: Banded  # J − D, where J multiplies by j


def _times(rows: Array, matrix: Array) -> Array:
    return total([rows[:, n, None] * matrix[None, n] for n in range(len(matrix))])


def _raised(rows: Array) -> Array:
    """Each mode replaced by the one below. XLA vectorises this gather, but not a pad."""
    below = np.maximum(np.arange(rows.shape[1]) - 1, 0)
    return rows.at[:, below].get(mode="promise_in_bounds")


class Orbit(NamedTuple):
    """``size`` modes or counts, of which ``used`` are in play. Only ``used`` may be traced."""

    size: int
    counted: bool = False
    used: Value | None = None

    @classmethod
    def of(cls, method: Method) -> "Orbit":
        if isinstance(method, Paper):
            raise InputError(
                "The paper's method is for a steady centre. For a day use Spectral or Truncated."
            )
        return cls(block_size(method), isinstance(method, Truncated))

    @property
    def is_weighted(self) -> bool:
        return not self.counted and self.size > 1

    def _index(self) -> np.ndarray:
        return np.arange(self.size, dtype=float)[:, None]

    def _inside(self, offset: int = 0) -> Array:
        """1 for each n such that n + ``offset`` is in play."""
        used, n = self.size if self.used is None else self.used, self._index() + offset
        return jnp.where((n >= 0) & (n < used), 1.0, 0.0)

    def _from_below(self) -> Array:
        return self._inside() * self._inside(-1)

    def operators(self, weight: Weight) -> Operators:
        one = jnp.ones((self.size, len(weight.mean)))
        n, rises = one * self._index() * self._inside(), one * self._inside(1)
        if not self.is_weighted:  # whoever finds the orbit full leaves
            join, stay = Banded({0: -rises, 1: rises}), Banded({-1: -n, 0: n})
            return Operators(Banded({0: one}), join, Banded({-1: n}), stay)
        theta = weight.spread[None]
        e, leaps = weight.mean[None] + theta * n, self._inside(2)
        retry = {0: e + 2 * theta * n, 1: theta * (2 * e + theta * n) * rises}
        return Operators(
            Banded({0: one, 1: theta * rises}),
            Banded({1: rises}),
            Banded({-1: n, **retry, 2: theta**2 * e * leaps}),
            Banded({0: n, 1: (e + theta * n) * rises, 2: theta * e * leaps}),
        )

    def weighed(self, rows: Array, weight: Weight) -> Array:
        """The rows times the operator ``same``."""
        if not self.is_weighted:
            return rows
        return rows + _raised(rows) * (weight.spread[None] * self._from_below())[None]

    def joined(self, rows: Array, weight: Weight) -> Array:
        """The rows times U − I, which is v/(1 + θv)."""
        if not self.is_weighted:
            return _raised(rows) * self._from_below()[None] - rows * self._inside(1)[None]
        gap = (self._index()[None] - self._index()[:, None] - 1).astype(int)
        powers = jnp.stack([(-weight.spread) ** n for n in range(self.size - 1)])
        return _times(rows, powers[gap[..., 0].clip(min=0)] * (gap >= 0) * self._inside()[None])

    def leading(self, rows: Array) -> Array:
        """The part of the rows that `moments` reads."""
        return rows if self.counted else rows[:, :2]

    def moments(self, rows: Array, weight: Weight) -> tuple[Array, Array]:
        """P(i) and E[j; i]."""
        if not self.is_weighted:
            return rows.sum(1), (rows * self._index()[None]).sum(1)
        return rows[:, 0], weight.mean[None] * rows[:, 0] + rows[:, 1]

    def spread(self, rows: Array, weight: Weight) -> Array:
        """The θ of the distribution's own mean and variance."""
        if self.size < 3:
            return weight.spread
        (m, theta), (_, first, second) = weight, over_levels(rows[:, :3])
        excess = theta * (m + 2 * first) + 2 * second - first**2
        return jnp.clip(excess / (jnp.abs(m + first) + 1e-3), 0, 1e3)

    def reweighted(self, rows: Array, old: Weight, new: Weight) -> Array:
        """The same distribution about a new weight."""
        n, theta, rise = self._index(), new.spread[None], (new.spread - old.spread)[None]
        fall, m = (old.mean - new.mean)[None], new.mean[None]

        # Each old mode solves a first-order equation in the new v: its series has a recurrence.
        def next_column(last: tuple[Array, Array], column: Array) -> tuple[tuple, Array]:
            k = column - n
            near = fall - n * rise - (rise + theta) * (k - 1)
            far = -rise * (m + theta * (column - 2))
            new = jnp.where(k > 0, (near * last[0] + far * last[1]) / jnp.maximum(k, 1), k == 0)
            return (new, last[0]), new

        none = jnp.zeros((self.size, len(old.mean)))
        columns = lax.scan(next_column, (none, none), jnp.asarray(n[:, 0]))[1]
        return _times(rows, columns.swapaxes(0, 1) * self._inside()[None])
