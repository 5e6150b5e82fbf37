"""The compilation cache. Whoever can write it can run code, so it is private to the user.

The solver's programs are kept whole, which spares tracing as well as compiling. Other programs go
through JAX's own cache, in the same folder. A damaged or read-only cache only costs a compilation.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
import uuid
import warnings
import zlib
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs

from qbdjax.files import user_path

_MOST_PROGRAMS = 400


def private_folder() -> Path | None:
    """The cache's folder, or None if there is none that only this user can write."""
    chosen = os.environ.get("QBDJAX_CACHE_DIR")
    if chosen == "":
        return None
    folder = user_path(chosen or platformdirs.user_cache_dir("qbdjax"))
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
    """Turn JAX's own cache on too. For commands and workers: it changes JAX's settings."""
    folder = private_folder()
    if folder is None:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    warnings.filterwarnings(
        "ignore", message="Error (reading|writing) persistent compilation cache"
    )


def _processor() -> str:
    """What tells this processor from another that shares the folder."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return platform.node()


@cache
def _surroundings() -> bytes:
    """Everything besides its description that a program depends on."""
    package = Path(__file__).parents[1]
    sources = [*sorted(package.glob("core/**/*.py")), package / "engine/programs.py"]
    sources.append(package / "engine/runner.py")
    facts = (sys.version, jax.__version__, jaxlib.__version__, os.getenv("XLA_FLAGS"), _processor())
    return hashlib.sha256(repr(facts).encode() + b"".join(map(Path.read_bytes, sources))).digest()


def _path(description: str) -> Path | None:
    name = hashlib.sha256(_surroundings() + description.encode()).hexdigest()[:40]
    folder = private_folder()
    return folder and folder / f"{name}.program"


def unique_name() -> str:
    """A name that misses JAX's own cache: XLA cannot save a program that came from there."""
    return f"once_{uuid.uuid4().hex}"


def load(description: str) -> Any:
    """What `store` kept under this description, or None."""
    path = _path(description)
    try:
        # zlib's checksum keeps a damaged program from being run.
        name, kept = pickle.loads(zlib.decompress(path.read_bytes())) if path else (None, None)
    except (OSError, zlib.error):
        return None
    return kept if path and name == path.name else None


def store(description: str, kept: Any) -> None:
    path = _path(description)
    if path is None:
        return
    with contextlib.suppress(OSError):
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".program", delete=False) as file:
            file.write(zlib.compress(pickle.dumps((path.name, kept)), 1))
        os.replace(file.name, path)
        programs = sorted(path.parent.glob("*.program"), key=os.path.getmtime)
        for unwanted in (*programs[:-_MOST_PROGRAMS], *path.parent.glob("jit_once_*-cache")):
            unwanted.unlink(missing_ok=True)
