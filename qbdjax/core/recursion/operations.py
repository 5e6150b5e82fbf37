"""Factor and substitute, the two operations beneath every solve, and their derivative rule.

Each has three bodies, chosen by the platform that a program is compiled for. `jax_kernel` is the
definition, and runs on a CPU, where `native` takes over if it is there. `gpu_kernel` runs on
all others.
"""

from functools import partial
from typing import Any

import jax
from jax import Array, lax

from qbdjax.core.recursion import gpu_kernel, jax_kernel
from qbdjax.core.recursion.native import calls
from qbdjax.core.recursion.native.library import library
from qbdjax.core.recursion.tridiagonal import Factors, Tridiagonal


def kernel_name(platform: str | None = None) -> str:
    """The body that runs on ``platform``, by default JAX's own: "native" or "jax"."""
    on_cpu = (platform or jax.default_backend()) == "cpu"
    return "native" if on_cpu and library().lanes else "jax"


@jax.jit(static_argnames=("name", "transposed"))
def _run(name: str, system: Tridiagonal, *arrays: Array, **static: bool) -> Any:
    is_native = system.shape[1] <= calls.MOST_SIZE and kernel_name("cpu") == "native"
    bodies = calls if is_native else jax_kernel, gpu_kernel
    on_cpu, on_gpu = (partial(getattr(body, name), **static) for body in bodies)
    return lax.platform_dependent(system, *arrays, cpu=on_cpu, default=on_gpu)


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
