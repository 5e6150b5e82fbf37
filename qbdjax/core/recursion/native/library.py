"""Loading the library, once. One that is missing, or fails its self-test, is not used."""

import ctypes
import logging
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from qbdjax.core.recursion.linalg import Banded
from qbdjax.core.recursion.native import build, calls
from qbdjax.core.recursion.tridiagonal import Term, Tridiagonal
from qbdjax.errors import InputError

_log = logging.getLogger(__name__)
_lock = threading.Lock()


class Library(NamedTuple):
    lanes: int  # points to a vector, or 0 if the library is not in use
    why_not: str = ""


def library() -> Library:
    with _lock:
        return _load()


@cache
def _load() -> Library:
    wanted = os.getenv("QBDJAX_KERNEL", "").strip().lower()
    if wanted not in ("", "native", "jax"):
        raise InputError(f"QBDJAX_KERNEL must be jax or native, or not be set. It is '{wanted}'.")
    if wanted == "jax":
        return Library(0, "QBDJAX_KERNEL is jax")
    try:
        # In a thread of its own, the self-test is outside any jit that the caller is tracing.
        with ThreadPoolExecutor(1) as outside:
            return Library(outside.submit(_register).result())
    except Exception as error:  # whatever the cause, the JAX body can do the work
        reason = str(error).strip().partition("\n")[0].rstrip(".")
    remedy = (
        "Install a C++ compiler (GCC or Clang) if you have none, and build the kernel for this JAX "
        f"with `{sys.executable} -m {build.__name__}`."
    )
    if wanted == "native":
        raise InputError(f"QBDJAX_KERNEL is native, but {reason}. {remedy}")
    if jax.default_backend() == "cpu":
        _log.warning(
            f"qbdjax is several times faster with its C++ kernel, which is not in use: {reason}. "
            f"{remedy} To do without it and this notice, set QBDJAX_KERNEL=jax."
        )
    return Library(0, reason)


def _register() -> int:
    path = build.library_path()
    if not path.exists():
        raise FileNotFoundError("it was not built")
    # With the backend running, a library for another XLA is refused here, and spoils nothing.
    cpu = jax.local_devices(backend="cpu")[0]
    loaded = ctypes.CDLL(str(path))
    for name in ("qbdjax_factor", "qbdjax_substitute"):
        jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(getattr(loaded, name)), platform="cpu")
    with jax.enable_x64(True), jax.default_device(cpu):
        _self_test()
    return loaded.qbdjax_lanes()


def _self_test() -> None:
    """Nine like systems of two levels, which fill a vector and leave one over."""
    block = np.array([[4.0, 1.0], [2.0, 5.0]])
    dense, right = np.kron([[1, 0.5], [0.25, 1]], block), np.arange(1.0, 5.0)

    def spread(*values: float) -> np.ndarray:
        return np.repeat(np.array(values)[:, None], 9, axis=1)

    matrix = Banded({-1: spread(0.0, 2), 0: spread(4.0, 5), 1: spread(1.0, 0)})  # type: ignore[dict-item]
    up, local, down = ((Term(spread(w, w), matrix),) for w in (0.5, 1.0, 0.25))  # type: ignore[arg-type]

    @jax.jit
    def solve(system: Tridiagonal, rows: Array) -> Array:
        return calls.substitute(system, calls.factor(system).inverses, rows, False)

    system = Tridiagonal(up, local, down, spread(2.0)[0])  # type: ignore[arg-type]
    found = np.asarray(solve(system, spread(*right).reshape(2, 2, 9))).reshape(4, 9)
    if not np.allclose(found.T @ dense, right, rtol=1e-12, atol=0):
        raise ArithmeticError("it failed its self-test")
