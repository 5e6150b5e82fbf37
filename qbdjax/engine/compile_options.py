"""Options for XLA's compiler. They only buy speed, so one that this XLA lacks is left out."""

import os
from functools import cache
from typing import Any

import jax
import numpy as np

from qbdjax.engine.devices import sharding_on

# On a CPU, the first compiles about three times sooner than the second and runs five times slower.
# Levels above 1 make the solver no faster, and the newer emitters only double the wait.
# A tile's loops are too short to split between threads, and the engine has threads of its own.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_THOROUGH = _QUICK | {"xla_backend_optimization_level": 1, "xla_cpu_prefer_vector_width": 512}


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        on_cpu = sharding_on(jax.local_devices(backend="cpu")[0])
        argument = jax.ShapeDtypeStruct((), np.int32, sharding=on_cpu)
        jax.jit(lambda x: x).lower(argument).compile({name: value})
    except Exception:  # the kind of error is as version-bound as the option. There may be no CPU
        return False
    return True


def known(options: dict[str, Any]) -> dict[str, Any]:
    """The ``options`` that this XLA takes."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


def usable(options: dict[str, Any]) -> dict[str, Any]:
    """The CPU ``options`` that this XLA knows, and that the user has not set in XLA_FLAGS."""
    chosen = os.getenv("XLA_FLAGS", "")
    return known({name: value for name, value in options.items() if name not in chosen})


def compiler_options(platform: str, *, quick: bool) -> dict[str, Any]:
    return usable(_QUICK if quick else _THOROUGH) if platform == "cpu" else {}
