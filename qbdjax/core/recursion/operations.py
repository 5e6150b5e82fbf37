"""Factor and substitute, the two operations beneath every solve, and their derivative rule."""

from jax import Array, lax

from qbdjax.core.recursion import jax_kernel
from qbdjax.core.recursion.tridiagonal import Factors, Tridiagonal


def kernel_name(platform: str | None = None) -> str:
    """ "native" or "jax": the body that runs on ``platform``, by default JAX's own."""
    return "jax"


def factor(system: Tridiagonal) -> Factors:
    """The factors, without derivatives. There is no pivoting: a generator's blocks need none."""
    return jax_kernel.factor(lax.stop_gradient(system))


def substitute(
    system: Tridiagonal, factors: Factors, right: Array, transposed: bool = False
) -> Array:
    """The rows x with x·M = ``right``, or M·x if ``transposed``, without derivatives."""
    system, inverses, right = lax.stop_gradient((system, factors.inverses, right))
    return jax_kernel.substitute(system, inverses, right, transposed)


def solve(system: Tridiagonal, factors: Factors, right: Array) -> Array:
    """`substitute` with derivatives of any order, each of which is one more substitution."""
    return lax.custom_linear_solve(
        system.after,
        right,
        lambda _, rows: substitute(system, factors, rows),
        lambda _, rows: substitute(system, factors, rows, transposed=True),
    )
