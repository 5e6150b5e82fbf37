"""The orbit of a changing day: expanded about a centre that follows it, or counted.

Expanded, a level's generating function in u = z − 1 is e^(mu)·Σₙ cₙuⁿ, where m is the centre. This
is the Charlier basis up to scale, and holds at m = 0. Rows have the shape (levels, size, batch).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qbdjax.core.methods import Method, Paper, Truncated, block_size
from qbdjax.core.parameters import Value
from qbdjax.core.recursion.linalg import Banded, shift
from qbdjax.errors import InputError

FEWEST = 3  # with a smaller size, the error of the orbit cannot be estimated


def fewer(size: int) -> int:
    """The size of the rougher solve that checks one of ``size``."""
    return max(min(size - 2, 3 * size // 4), 1)


class Operators(NamedTuple):
    same: Banded  # I
    join: Banded  # U − I: a caller joins the orbit
    retry: Banded  # D: one leaves it, at the rate j
    count: Banded  # J: multiply by j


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

    def _index(self) -> np.ndarray:
        return np.arange(self.size, dtype=float)[:, None]

    def _inside(self, offset: int = 0) -> Array:
        used = self.size if self.used is None else self.used
        return jnp.where(self._index() + offset < used, 1.0, 0.0)

    def operators(self, centre: Array) -> Operators:
        one = jnp.ones((self.size, len(centre)))
        n, rises = one * self._index() * self._inside(), one * self._inside(1)
        same = Banded({0: one})
        if self.counted:  # whoever finds the orbit full leaves
            return Operators(same, Banded({0: -rises, 1: rises}), Banded({-1: n}), Banded({0: n}))
        m = one * centre[None]
        count = Banded({-1: n, 0: m + n, 1: m * rises})
        return Operators(same, Banded({1: rises}), Banded({-1: n, 0: m}), count)

    def joined(self, rows: Array) -> Array:
        """The rows times U − I."""
        moving = rows * self._inside(1)[None]
        return shift(moving, 1, 1) - moving if self.counted else shift(moving, 1, 1)

    def leading(self, rows: Array) -> Array:
        """The part of the rows that `moments` reads."""
        return rows if self.counted else rows[:, :2]

    def moments(self, rows: Array, centre: Array) -> tuple[Array, Array]:
        """P(i) and E[j; i]."""
        if self.counted:
            return rows.sum(1), (rows * self._index()[None]).sum(1)
        return rows[:, 0], centre[None] * rows[:, 0] + (rows[:, 1] if rows.shape[1] > 1 else 0.0)

    def recentred(self, rows: Array, fall: Array) -> Array:
        """The same distribution about a centre that is lower by ``fall``."""
        if self.counted or self.size == 1:
            return rows
        term, moved = jnp.ones_like(fall), rows
        for n in range(1, self.size):
            term = term * fall / n
            moved = moved + shift(rows, n, 1) * term[None, None]
        return moved * self._inside()[None]
