"""Compile the kernel: ``python -m qbdjax.core.recursion.native.build``. pip does so too.

This file is also run before qbdjax is installed, so it imports none of it.
"""

import hashlib
import importlib.util
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
# Contraction into fused multiply-adds is all the freedom that the compiler gets with floats.
_FLAGS = (
    "-std=c++17 -O2 -fpeel-loops -Wno-psabi -ffp-contract=fast -fPIC -shared -fvisibility=hidden"
)


def library_path() -> Path:
    """The name holds a digest of the source, so a library from other source is never loaded."""
    sources = sorted([*FOLDER.glob("*.cpp"), *FOLDER.glob("*.h")])
    text = "".join(path.read_text("utf-8") for path in sources)
    return FOLDER / f"kernel-{hashlib.sha256(text.encode()).hexdigest()[:12]}.so"


def build(target: Path) -> None:
    """Honours CXX and CXXFLAGS. Raises OSError or CalledProcessError if it cannot be built."""
    # This is jax.ffi.include_dir(). Only jaxlib is at hand while pip builds.
    jaxlib = importlib.util.find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        raise FileNotFoundError("jaxlib, which has XLA's headers, is not installed")
    headers = Path(jaxlib.origin).with_name("include")
    command = [*shlex.split(os.getenv("CXX") or "c++"), *_FLAGS.split(), "-isystem", str(headers)]
    command += shlex.split(os.getenv("CXXFLAGS", ""))
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        built = Path(scratch, target.name)
        subprocess.run([*command, str(FOLDER / "kernel.cpp"), "-o", str(built)], check=True)
        for stale in target.parent.glob("kernel-*.so"):
            stale.unlink()
        built.replace(target)


if __name__ == "__main__":
    try:
        build(library_path())
    except (OSError, subprocess.CalledProcessError) as error:
        raise SystemExit(f"The kernel needs GCC or Clang, and was not built: {error}") from None
