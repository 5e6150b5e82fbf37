"""Factor and substitute, the two operations beneath every solve, and their derivative rule.

Each has two bodies. `jax_kernel` is the definition, and runs anywhere. On a CPU, `native` takes
over if it is there.
"""

from functools import partial
from typing import Any

import jax
from jax import Array, lax

from qbdjax.core.recursion import jax_kernel
from qbdjax.core.recursion.native import calls
from qbdjax.core.recursion.native.library import library
from qbdjax.core.recursion.tridiagonal import Factors, Tridiagonal


def kernel_name(platform: str | None = None) -> str:
    """The body that runs on ``platform``, by default JAX's own: "native" or "jax"."""
    on_cpu = (platform or jax.default_backend()) == "cpu"
    return "native" if on_cpu and library().lanes else "jax"


@jax.jit(static_argnames=("name", "transposed"))
def _run(name: str, system: Tridiagonal, *arrays: Array, **static: bool) -> Any:
    native, plain = (partial(getattr(body, name), **static) for body in (calls, jax_kernel))
    if system.shape[1] > calls.MOST_SIZE or kernel_name("cpu") == "jax":
        return plain(system, *arrays)
    return lax.platform_dependent(system, *arrays, cpu=native, default=plain)


def factor(system: Tridiagonal) -> Factors:
    """The factors, without derivatives. There is no pivoting: a generator's blocks need none."""
    return _run("factor", lax.stop_gradient(system))


def substitute(
    system: Tridiagonal, factors: Factors, right: Array, transposed: bool = False
) -> Array:
    """The rows x with x·M = ``right``, or M·x if ``transposed``, without derivatives."""
    arrays = lax.stop_gradient((system, factors.inverses, right))
    return _run("substitute", *arrays, transposed=transposed)


def solve(system: Tridiagonal, factors: Factors, right: Array) -> Array:
    """`substitute` with derivatives of any order, each of which is one more substitution."""
    return lax.custom_linear_solve(
        system.after,
        right,
        lambda _, rows: substitute(system, factors, rows),
        lambda _, rows: substitute(system, factors, rows, transposed=True),
    )
