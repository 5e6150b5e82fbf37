"""The compilation cache. Whoever can write it can run code, so it is private to the user.

The solver's programs are kept whole, which spares tracing as well as compiling. Other programs go
through JAX's own cache, in the same folder. Whatever goes wrong here only costs a compilation.
"""

import contextlib
import hashlib
import json
import os
import pickle
import platform
import stat
import sys
import tempfile
import uuid
import warnings
import zlib
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs

from qbdjax.core.recursion.operations import kernel_name
from qbdjax.files import user_path

_MOST_FILES = 400
_MOST_AHEAD = 10
_used: dict[str, int] = {}  # the file and the device of each program that this process asked for
_loading: dict[str, Future[tuple[Any, bytes]]] = {}


def private_folder() -> Path | None:
    """The cache's folder, or None if there is none that only this user can write."""
    chosen = os.environ.get("QBDJAX_CACHE_DIR")
    if chosen == "":
        return None
    try:
        folder = user_path(chosen or platformdirs.user_cache_dir("qbdjax"))
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder) else None
    except (OSError, RuntimeError, ValueError):  # such as a user with no home
        return None


def _is_private(folder: Path) -> bool:
    if hasattr(os, "getuid"):
        found = folder.stat()
        return found.st_uid == os.getuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    # Windows gives `stat` no owner. It keeps other users out of a profile, and of nothing else.
    profile = Path.home(), platformdirs.user_cache_path("qbdjax")
    return any(folder.resolve().is_relative_to(own.resolve()) for own in profile)


def enable_cache() -> None:
    """Turn JAX's own cache on too. For commands and workers: it changes JAX's settings."""
    folder = private_folder()
    if folder is None:
        return
    warnings.filterwarnings(
        "ignore", message="Error (reading|writing) persistent compilation cache"
    )
    # JAX would run the code of another processor, so each has a folder of its own.
    own = folder / f"jax-{_digest(_machine())[:12]}"
    with contextlib.suppress(Exception):
        own.mkdir(mode=0o700, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(own))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _machine() -> tuple[str, ...]:
    """What tells this JAX and this processor from others that share the folder."""
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo", encoding="latin-1") as lines:
        processor = next((x for x in lines if x.startswith(("flags", "Features"))), processor)
    return sys.version, jax.__version__, jaxlib.__version__, processor


@cache
def _surroundings() -> str:
    """Everything besides its description that a program depends on."""
    package = Path(__file__).parents[1]
    sources = sorted(x for part in ("core", "engine") for x in (package / part).rglob("*.py"))
    settings = sorted(x for x in os.environ.items() if x[0].startswith(("XLA_", "JAX_")))
    code = hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()
    return _digest(_machine(), settings, kernel_name("cpu"), code)


def _path(description: str) -> Path | None:
    folder = private_folder()
    return folder and folder / f"{_digest(_surroundings(), description)[:40]}.program"


def unique_name() -> str:
    """A name that misses JAX's own cache: XLA cannot save a program that came from there."""
    return f"once_{uuid.uuid4().hex}"


def load(description: str, device: Any) -> tuple[Any, Any] | None:
    """The compiled program that `store` kept under this description, and what came with it."""
    path = _path(description)
    if path is None:
        return None
    _used[path.name] = device.id
    try:
        ahead = _loading.pop(path.name, None)
        program, extra = ahead.result() if ahead and not ahead.cancel() else _read(path, device)
        return program, pickle.loads(extra)
    except Exception:  # JAX promises nothing of its serialisation, not even its errors
        return None


def _read(path: Path, device: Any) -> tuple[Any, bytes]:
    from jax.experimental.serialize_executable import deserialize_and_load

    # zlib's checksum keeps a damaged program from being run.
    name, program, extra = pickle.loads(zlib.decompress(path.read_bytes()))
    if name != path.name:
        raise ValueError(f"{path} holds another program")
    where: Any = {"backend": device.client, "execution_devices": [device]}
    return deserialize_and_load(*program, **where), extra


def store(description: str, compiled: Any, extra: Any) -> None:
    path = _path(description)
    if path is None:
        return
    with contextlib.suppress(Exception):
        from jax.experimental.serialize_executable import serialize

        # ``extra`` is unpickled apart, since it may import modules and `loading_ahead` must not.
        parts = path.name, serialize(compiled), pickle.dumps(extra)
        _write(path, zlib.compress(pickle.dumps(parts), 1))


def _write(path: Path, data: bytes) -> None:
    """Write a file whole or not at all, and delete the oldest of its kind."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        written = Path(scratch, path.name)
        written.touch(mode=0o600)  # whatever the umask
        written.write_bytes(data)
        written.replace(path)
    alike = sorted(path.parent.glob(f"*{path.suffix}"), key=os.path.getmtime)
    for unwanted in (*alike[:-_MOST_FILES], *path.parent.glob("*/jit_once_*")):
        unwanted.unlink(missing_ok=True)


@contextlib.contextmanager
def loading_ahead(job: str) -> Iterator[None]:
    """Load the programs that ``job`` used last time, while this thread imports and reads.

    XLA takes up to 0.2 s to link each one, and needs no Python for it.
    """

    def begin() -> Path | None:
        if listing := _path(job):
            listing = listing.with_suffix(".json")
            with contextlib.suppress(OSError, ValueError):
                for name, number in json.loads(listing.read_bytes()).items():
                    device = next(x for x in jax.local_devices(backend="cpu") if x.id == number)
                    _loading[name] = loader.submit(_read, listing.with_name(name), device)
        return listing

    loader = ThreadPoolExecutor(1, "qbdjax-cache")
    begun = loader.submit(begin)
    try:
        yield
    finally:
        loader.shutdown(cancel_futures=True)
        with contextlib.suppress(Exception):
            if _used and (listing := begun.result()):
                _write(listing, json.dumps(dict(list(_used.items())[:_MOST_AHEAD])).encode())
