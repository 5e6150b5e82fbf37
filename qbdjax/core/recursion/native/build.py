"""Compile the kernel: ``python -m qbdjax.core.recursion.native.build``. pip does so too.

pip builds against the oldest jaxlib that qbdjax supports, and this command against the one that
is installed. So it also mends a kernel that a much newer XLA no longer takes.

This file is also run before qbdjax is installed, so it imports none of it.
"""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
# Contraction into fused multiply-adds is all the freedom that the compiler gets with floats.
_FLAGS = (
    "-std=c++17 -O2 -fpeel-loops -Wno-psabi -ffp-contract=fast -fPIC -shared -fvisibility=hidden"
)
# By the end of the compiler's target. Python on Windows does not search PATH for MinGW's runtime,
# so it is linked in. GCC there aligns the stack too little for AVX (its bug 54412).
_TARGET_FLAGS = {"mingw32": "-static -Wa,-muse-unaligned-vector-move", "windows-gnu": "-static"}


def library_path() -> Path:
    """The name holds a digest of the source, so a library from other source is never loaded."""
    sources = sorted([*FOLDER.glob("*.cpp"), *FOLDER.glob("*.h")])
    text = "".join(path.read_text("utf-8") for path in sources)
    return FOLDER / f"kernel-{hashlib.sha256(text.encode()).hexdigest()[:12]}.so"


def wheel_tag() -> str:
    """For a wheel that holds the kernel: this system's own, from the list that pip accepts."""
    from packaging.tags import platform_tags

    # manylinux and musllinux promise more about the C++ runtime than a local build keeps.
    return f"py3-none-{next(x for x in platform_tags() if not x.startswith(('many', 'musl')))}"


def _words(text: str) -> list[str]:
    if platform.system() != "Windows":
        return shlex.split(text)
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.quotes, lexer.escape, lexer.commenters = True, '"', "", ""
    return list(lexer)


def _compiler() -> list[str]:
    chosen = os.getenv("CXX", "").strip() or "c++"
    command = [chosen] if shutil.which(chosen) else _words(chosen)  # a path may hold spaces
    asked = subprocess.run([*command, "-dumpmachine"], capture_output=True, check=True)
    target = asked.stdout.decode(errors="replace").strip()
    own = next((flags for end, flags in _TARGET_FLAGS.items() if target.endswith(end)), "")
    return [*command, *_FLAGS.split(), *own.split()]


def build(target: Path) -> None:
    """Honours CXX and CXXFLAGS. Raises OSError or CalledProcessError if it cannot be built."""
    # This is jax.ffi.include_dir(). Only jaxlib is at hand while pip builds.
    jaxlib = importlib.util.find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        raise FileNotFoundError("jaxlib, which has XLA's headers, is not installed")
    headers = Path(jaxlib.origin).with_name("include")
    command = [*_compiler(), "-isystem", str(headers), *_words(os.getenv("CXXFLAGS", ""))]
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
