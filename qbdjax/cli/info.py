"""``qbdjax info``."""

import contextlib
import os
import platform
from pathlib import Path

import click

from qbdjax._version import __version__
from qbdjax.cli import console


@click.command("info")
def command() -> None:
    """Print the versions, devices, kernel and cache in use: what a bug report needs.

    \b
    Example:
      qbdjax info
    """
    import jax
    import jaxlib

    from qbdjax.engine.devices import core_count

    lines = {
        "qbdjax": __version__,
        "Python": f"{platform.python_version()} on {platform.platform()}",
        "JAX": f"{jax.__version__} (jaxlib {jaxlib.__version__})",
        "devices": f"{_devices()}; {core_count()} cores",
        "kernel": _kernel(),
        "cache": _cache(),
    }
    for name, text in lines.items():
        console.say(f"{name + ':':9}{text}")


def _devices() -> str:
    import jax

    try:
        devices = jax.local_devices()
    except RuntimeError as error:
        return f"none ({error})"
    return ", ".join(f"{x.platform}:{n} ({x.device_kind})" for n, x in enumerate(devices))


def _kernel() -> str:
    from qbdjax.core.recursion.native.library import library
    from qbdjax.core.recursion.operations import kernel_name

    try:
        lanes, why_not = library()
        if kernel_name() == "native":
            return f"native, {lanes} points to a vector"
    except RuntimeError:  # JAX has no device
        return "none"
    return "jax; native on the CPU" if lanes else f"jax (not native: {why_not})"


def _cache() -> str:
    from qbdjax.engine.cache import private_folder
    from qbdjax.tables.units import bytes_text

    folder = private_folder()
    if folder is None:
        return "none (it is turned off, cannot be made, or is not private to you)"
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(OSError):
                size += Path(parent, name).stat().st_size
    return f"{folder}, {bytes_text(size)}"
