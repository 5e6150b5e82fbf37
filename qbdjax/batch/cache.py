"""The compilation cache. Whoever can write it can run code, so it is private to the user."""

import os
import stat
import warnings
from pathlib import Path

import jax
import platformdirs


def private_folder() -> Path | None:
    """The cache's folder, or None if there is none that only this user can write."""
    chosen = os.environ.get("QBDJAX_CACHE_DIR")
    if chosen == "":
        return None
    folder = Path(chosen or platformdirs.user_cache_dir("qbdjax")).expanduser()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError:
        return None
    if hasattr(os, "getuid") and (
        found.st_uid != os.getuid() or found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder


def enable_cache() -> None:
    """Keep compiled programs between runs. For commands and workers: it changes JAX's settings."""
    folder = private_folder()
    if folder is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    # A damaged or read-only cache only costs a compilation.
    warnings.filterwarnings(
        "ignore", message="Error (reading|writing) persistent compilation cache"
    )
