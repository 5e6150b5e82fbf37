"""The compiled programs of a fit, and the threads that run them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import jax

from qbdjax.engine.compile_options import compiler_options, usable
from qbdjax.engine.devices import core_count, find_devices


def device_named(name: str | None) -> Any:
    """A fit is many small steps in a row, so it stays on the CPU unless told otherwise."""
    return find_devices(name or "cpu")[0]


@cache
def program(function: Callable[..., Any], platform: str, quick: bool, **static: Any) -> Any:
    options = compiler_options(platform, quick=quick)
    if options:  # these programs then compile a third sooner, and run as fast
        options = options | usable({"xla_cpu_use_fusion_emitters": False})
    return jax.jit(partial(function, **static), compiler_options=options)


def on_all_cores(job: Callable[[Any], Any], items: Iterable[Any], device: Any) -> list[Any]:
    def run(item: Any) -> Any:
        with jax.enable_x64(True), jax.default_device(device):
            return job(item)

    executor = ThreadPoolExecutor(core_count())
    try:
        return list(executor.map(run, items))
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
