"""How hard XLA should optimise. For a few points, compiling is nearly all of the time."""

import inspect
import os
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

# On a CPU, the first compiles about five times sooner than the second and runs as much slower.
# Levels above 1 make the solver no faster.
_QUICK: dict[str, Any] = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_THOROUGH: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
}

_MOST_QUICK_WORK = 1e8


def is_small(points: int, levels: float, size: int) -> bool:
    """Whether a solve with blocks of this ``size`` takes well under a second either way."""
    return points * (levels + 32) * max(size, 10) ** 3 <= _MOST_QUICK_WORK


def compiler_options(platform: str, *, quick: bool) -> dict[str, Any]:
    """The options for XLA, but for those that the user has set in XLA_FLAGS."""
    options = {} if platform != "cpu" else _QUICK if quick else _THOROUGH
    return {name: x for name, x in options.items() if name not in os.getenv("XLA_FLAGS", "")}


@cache
def _jit(function: Callable[..., Any], platform: str | None, quick: bool) -> Callable[..., Any]:
    static = inspect.getfullargspec(function).kwonlyargs
    options = compiler_options(platform, quick=quick) if platform else None
    return jax.jit(function, static_argnames=static, compiler_options=options)


def jitted(function: Callable[..., Any], quick: bool) -> Callable[..., Any]:
    """``function`` under jit, with its keyword-only arguments static.

    Inside a caller's own jit, vmap or grad, the effort is the caller's to choose.
    """
    with jax.core.eval_context():
        top_level = get_opaque_trace_state()
    platform = jax.default_backend() if get_opaque_trace_state() == top_level else None
    return _jit(function, platform, quick and platform is not None)
