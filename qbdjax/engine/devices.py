"""Which devices compute, and how many points each takes at a time."""

import os
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.steady.tiles import device_memory, power_of_two, tile_size
from qbdjax.errors import InputError

# An accelerator takes as long over one point as over thousands, which a CPU solves sooner.
_FEWEST_FOR_AN_ACCELERATOR = 2**13
# Padding costs it little, and each size of tile is a program to compile.
_ACCELERATOR_TILES = (2**12, 2**14, 2**16)


def choose_device(name: str | None, points: int = 1) -> str:
    """``name`` if the user gave one, or else that of the device that is likely to be faster.

    ``points`` is how many centres, or days, can be solved side by side. It is 1 for a fit, and for
    a search that goes one interval at a time.
    """
    if name is not None and name != "auto":
        return name
    return "cpu" if points < _FEWEST_FOR_AN_ACCELERATOR and _has_cpu() else jax.default_backend()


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

    @property
    def memory(self) -> int:
        """The bytes that one call may take on an accelerator, where two run at a time."""
        return device_memory(self.device) // 3

    def tile(self, stored: int, working: int | None = None) -> int:
        """Points per tile; see `tile_size`. For an accelerator it is the most that are tried."""
        if self.is_accelerator:
            return power_of_two(min(self.memory / (2 * 8 * stored), _ACCELERATOR_TILES[-1]))
        tile = tile_size(stored, working)
        return min(tile, 16) if self.quick else tile

    def padded(self, count: int) -> int:
        """The smallest of an accelerator's tiles that holds ``count`` points, or its largest."""
        return next((tile for tile in _ACCELERATOR_TILES if tile >= count), _ACCELERATOR_TILES[-1])

    def tiles_in_a_call(self, tile: int) -> int:
        """On a CPU."""
        return max(min(256, 4096 // tile), 1)

    def put(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, self.device)

    def get(self, array: jax.Array) -> np.ndarray:
        return np.asarray(array)
