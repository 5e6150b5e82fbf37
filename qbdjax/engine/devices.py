"""Which devices compute, and how many points each takes at a time."""

import os
from typing import Any, NamedTuple

import jax

from qbdjax.core.steady.tiles import tile_size
from qbdjax.errors import InputError


def find_devices(name: str | None) -> list[Any]:
    """The local devices for a name such as "cpu", "gpu" or "gpu:1"; by default JAX's own."""
    if name is None or name == "auto":
        return jax.local_devices()
    platform, _, number = str(name).strip().lower().partition(":")
    try:
        devices = jax.local_devices(backend=platform or "?")
    except RuntimeError:
        known = ", ".join(dict.fromkeys([jax.default_backend(), "cpu"]))
        raise InputError(
            f"There is no device '{name}' here. Choose from: {known}. A GPU needs JAX's CUDA "
            'build: pip install "jax[cuda12]".'
        ) from None
    if not number:
        return devices
    if not number.isdecimal() or int(number) >= len(devices):
        raise InputError(
            f"There is no device '{name}' here. Choose a number from 0 to {len(devices) - 1}."
        )
    return [devices[int(number)]]


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Target(NamedTuple):
    """Where programs run, and whether they are compiled in haste, for a few points."""

    device: Any
    quick: bool = False

    def tile(self, stored: int, working: int | None = None) -> int:
        """Points per tile; see `tile_size`."""
        platform = self.device.platform
        memory = {} if platform == "cpu" else self.device.memory_stats() or {}
        tile = tile_size(stored, working, platform, memory.get("bytes_limit"))
        return min(tile, 4) if self.quick else tile
