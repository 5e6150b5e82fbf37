"""How hard XLA should optimise. For a few points, compiling is nearly all of the time."""

from typing import Any

# On a CPU, the first compiles about five times sooner than the second and runs as much slower.
# Levels above 1 make the solver no faster.
_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_THOROUGH = {"xla_backend_optimization_level": 1}

_MOST_QUICK_WORK = 1e8


def is_small(points: int, levels: float, size: int) -> bool:
    """Whether a solve with blocks of this ``size`` takes well under a second either way."""
    return points * (levels + 32) * max(size, 10) ** 3 <= _MOST_QUICK_WORK


def compiler_options(platform: str, *, quick: bool) -> dict[str, Any]:
    return {} if platform != "cpu" else _QUICK if quick else _THOROUGH
