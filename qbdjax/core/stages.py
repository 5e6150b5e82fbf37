"""The middle stages of a solve, for callers who want the matrices or the rows themselves."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qbdjax.core.blocks.assembly import Blocks, dense_blocks
from qbdjax.core.blocks.levels import tabulate
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method, Paper, Spectral
from qbdjax.core.pytrees import pytree
from qbdjax.core.recursion.forward import forward_rows
from qbdjax.core.recursion.linalg import over_levels, shift
from qbdjax.core.recursion.stationary import stationary
from qbdjax.core.steady.sizes import Sizes, flat_points, sanitised, static_sizes, window_and_table
from qbdjax.core.steady.solver import blocks_of, regular


@pytree
@dataclass(frozen=True)
class GeneratorBlocks:
    """The blocks of the generator, such that xᵢ₋₁·up + xᵢ·local[i] + xᵢ₊₁·down[i+1] = 0.

    They are stored banded, and each property builds the plain matrices. A counted orbit is written
    state by state, and a spectral one in its modes. Past a centre's last level the blocks are 0,
    and those of an invalid centre are NaN.
    """

    _banded: Blocks  # with the batch's axes first
    _valid: Array
    method: Method = field(metadata={"static": True})

    def _flat(self) -> Blocks:
        batch = self._valid.ndim
        return jax.tree.map(
            lambda x: jnp.moveaxis(x.reshape(self._valid.size, *x.shape[batch:]), 0, -1),
            self._banded,
        )

    def _shaped(self, x: Array, *, by_level: bool) -> Array:
        """A flat result with its points first, in the batch's shape."""
        x = x.reshape(self._valid.shape + x.shape[1:])
        if by_level:
            inside = self._banded.levels.is_open | self._banded.levels.is_top
            x = jnp.where(jnp.expand_dims(inside, range(inside.ndim, x.ndim)), x, 0.0)
        return jnp.where(jnp.expand_dims(self._valid, range(self._valid.ndim, x.ndim)), x, jnp.nan)

    @property
    def up(self) -> Array:
        """C, of shape (..., p, p)."""
        return self._shaped(_dense(self._flat())[0], by_level=False)

    @property
    def local(self) -> Array:
        """Aᵢ, of shape (..., levels, p, p)."""
        return self._shaped(_dense(self._flat())[1], by_level=True)

    @property
    def down(self) -> Array:
        """Bᵢ, of shape (..., levels, p, p)."""
        return self._shaped(_dense(self._flat())[2], by_level=True)

    @property
    def levels(self) -> Array:
        """The number of callers present at each level, of shape (..., levels)."""
        return level_numbers(self._banded.levels.number)


class LevelRows(NamedTuple):
    """The rows xᵢ, of shape (..., levels, p), whose masses add up to 1.

    ``rounding_error`` is the sum of the absolute errors of the forward recursion's rows, taken
    against the stable one's. It is 0 for the stable recursion.
    """

    rows: Array
    rounding_error: Array


_dense = jax.jit(dense_blocks)


def level_numbers(number: Array) -> Array:
    """Levels along the last axis, counted on past the top of the window."""
    first = jax.lax.stop_gradient(number[..., :1]).astype(int)
    return first + jnp.arange(number.shape[-1]).reshape(*[1] * (number.ndim - 1), -1)


def by_state(rows: Array) -> Array:
    """π(i, j) from the tail sums of a counted orbit, of shape (levels, p, batch)."""
    return rows - shift(rows, -1, 1)


@jax.jit(static_argnames=("method", "sizes"))
def _assemble(center: CallCenter, *, method: Method, sizes: Sizes) -> GeneratorBlocks:
    center, valid = sanitised(center)
    window, table = window_and_table(center, sizes)
    center = regular(center)
    blocks = blocks_of(center, method, window, tabulate(center, window, table, sizes.levels))
    return GeneratorBlocks(jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), blocks), valid, method)


def assemble_blocks(
    center: CallCenter, method: Method | None = None, *, levels: int | None = None
) -> GeneratorBlocks:
    """The blocks of the chain on the levels that `solve` would keep, for `r_recursion`."""
    points, shape = flat_points(center)
    sizes = static_sizes(center, levels, lumps=False)
    blocks = _assemble(points, method=method or Spectral(), sizes=sizes)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), blocks)


def r_recursion(blocks: GeneratorBlocks) -> LevelRows:
    """The stationary rows of the blocks, by the recursion that their method names.

    For a counted orbit the rows are π(i, j), without the paper's tail; for a spectral one they are
    the modes, of which the first is P(i). The blocks are solved as they stand: `solve` and
    `distribution` also say how near they are to the chain with an unlimited orbit.
    """
    return _recursion(blocks)


@jax.jit
def _recursion(blocks: GeneratorBlocks) -> LevelRows:
    flat, method = blocks._flat(), blocks.method
    rows, _ = stationary(flat.balance())
    rows = rows / over_levels(rows[:, 0])[None, None]
    error = jnp.zeros(rows.shape[-1])
    if not isinstance(method, Spectral):
        rows = by_state(rows)
    if isinstance(method, Paper) and method.recursion == "forward":
        stable, rows = rows, by_state(forward_rows(flat))
        error = jnp.nan_to_num(jnp.abs(rows - stable).sum((0, 1)), nan=jnp.inf)
    return LevelRows(
        blocks._shaped(jnp.moveaxis(rows, -1, 0), by_level=True),
        blocks._shaped(jax.lax.stop_gradient(error), by_level=False),
    )
