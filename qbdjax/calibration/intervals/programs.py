"""The compiled programs of a fit, and the threads that run them."""

import hashlib
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from qbdjax.engine import cache as whole_programs
from qbdjax.engine.compile_options import compiler_options
from qbdjax.engine.devices import core_count, find_devices


def device_named(name: str | None) -> Any:
    """A fit is many small steps in a row, so it stays on the CPU unless told otherwise."""
    return find_devices(name or "cpu")[0]


@cache
def _sources() -> str:
    files = sorted(Path(__file__).parents[1].glob("**/*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


class _Program:
    """A function for arguments of one shape. Threads that share it compile it once."""

    def __init__(self, function: partial, device: Any, quick: bool) -> None:
        self._function, self._device, self._quick = function, device, quick
        self._compiled: Any = None
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        with self._lock:
            self._compiled = self._compiled or self._obtain(arguments)
        return self._compiled(*arguments)

    def _obtain(self, arguments: tuple) -> Any:
        """The program is kept whole, since tracing it takes about as long as compiling it."""
        device, shapes = self._device, jax.tree.map(np.shape, arguments)
        name = self._function.func.__name__, self._function.keywords, self._quick, shapes
        description = repr((*name, device, _sources()))
        is_kept = device.platform == "cpu"
        if is_kept and (kept := whole_programs.load(description, device)):
            return kept[0]

        def once(*arguments: Any) -> Any:
            return self._function(*arguments)

        once.__name__ = whole_programs.unique_name() if is_kept else name[0]
        options = compiler_options(device.platform, quick=self._quick)
        compiled = jax.jit(once).lower(*arguments).compile(options)
        if is_kept:
            whole_programs.store(description, compiled, None)
        return compiled


@cache
def _program(function: Any, device: Any, quick: bool, _shapes: str, **static: Any) -> _Program:
    return _Program(partial(function, **static), device, quick)


def program(
    function: Callable[..., Any], device: Any, quick: bool, *arguments: Any, **static: Any
) -> Callable[..., Any]:
    """``function`` for arguments like these. Call it with 64-bit floats, on ``device``."""
    return _program(function, device, quick, repr(jax.tree.map(np.shape, arguments)), **static)


def on_all_cores(job: Callable[[Any], Any], items: Iterable[Any], device: Any) -> list[Any]:
    def run(item: Any) -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return job(item)

    executor = ThreadPoolExecutor(core_count())
    try:
        return list(executor.map(run, items))
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
