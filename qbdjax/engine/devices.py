"""Which devices compute, and how many points each takes at a time."""

import os
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.steady.tiles import tile_size
from qbdjax.errors import InputError

# An accelerator takes as long over one point as over thousands, which a CPU solves sooner.
_FEWEST_FOR_AN_ACCELERATOR = 2**13


def choose_device(name: str | None, points: int = 1) -> str | None:
    """``name`` if the user gave one, or else that of the device that is likely to be faster.

    ``points`` is how many centres, or days, can be solved side by side. It is 1 for a fit, and for
    a search that goes one interval at a time.
    """
    if name in (None, "auto") and points < _FEWEST_FOR_AN_ACCELERATOR and _has_cpu():
        return "cpu"
    return name


def _has_cpu() -> bool:
    """JAX_PLATFORMS=cuda leaves none."""
    try:
        return bool(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return False


def find_devices(name: str | None) -> list[Any]:
    """The local devices for a name such as "cpu", "gpu" or "gpu:1"; by default JAX's own."""
    if name is None or name == "auto":
        return jax.local_devices()
    platform, _, number = str(name).strip().lower().partition(":")
    try:
        devices = jax.local_devices(backend=platform or "?")
    except RuntimeError:
        known = ", ".join(dict.fromkeys([jax.default_backend(), *["cpu"] * _has_cpu()]))
        raise InputError(
            f"There is no device '{name}' here. Choose from: {known}. A GPU needs JAX's CUDA "
            'build: pip install "jax[cuda13]".'
        ) from None
    if not number:
        return devices
    if not number.isdecimal() or int(number) >= len(devices):
        raise InputError(
            f"There is no device '{name}' here. Choose a number from 0 to {len(devices) - 1}."
        )
    return [devices[int(number)]]


def sharding_on(device: Any) -> jax.sharding.Sharding:
    """What tells the compiler that an array lies on ``device``."""
    return jax.device_put(np.int32(0), device).sharding


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Placement(NamedTuple):
    """Where programs run, and whether they are compiled with low optimisation."""

    device: Any
    quick: bool = False

    @property
    def is_accelerator(self) -> bool:
        """Whether the device has a memory of its own, and wants many points at a time."""
        return self.device.platform != "cpu"

    @property
    def job_size(self) -> int:
        """The most points that a device holds at a time."""
        return 2**16 if self.is_accelerator else 2**14

    @property
    def most_blocks(self) -> int:
        """The most blocks of wait tables that it holds at a time."""
        return 2**16 if self.is_accelerator else 2**10

    def tile(self, stored: int, working: int | None = None) -> int:
        """Points per tile; see `tile_size`."""
        if self.is_accelerator:
            memory = (self.device.memory_stats() or {}).get("bytes_limit")
            return tile_size(stored, working, "accelerator", memory)
        tile = tile_size(stored, working, "cpu")
        return min(tile, 16) if self.quick else tile

    def filled_tile(self, tile: int, count: int) -> int:
        """An accelerator's tile, or an eighth of it and so on, until ``count`` points fill 90%."""
        while self.is_accelerator and tile >= 128 and count < 0.9 * tile * -(-count // tile):
            tile //= 8
        return tile

    def tiles_in_a_call(self, tile: int) -> int:
        return 16 if self.is_accelerator else max(min(256, 4096 // tile), 1)

    def put(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, self.device)

    def get(self, array: jax.Array) -> np.ndarray:
        return np.asarray(array)


Target = Placement
