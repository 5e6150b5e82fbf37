"""Output files: refused early when they cannot be written, and never seen half written."""

import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qbdjax.errors import InputError

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """A path that a user gave. "~/" is the home folder, and a name such as "~out.nc" stays."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r:.60} is not a file name. Give a path.")
    return Path(os.path.expanduser(path))


def check_output(path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """Raise unless ``path`` can be written. Call it before any long work."""
    target = user_path(path)
    try:
        if target.is_dir():
            raise InputError(f"{target} is a folder. Give a file name.")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{target} is not a regular file. Give a file name.")
            if any(Path(source).exists() and target.samefile(source) for source in inputs):
                raise InputError(f"{target} is also an input. Choose another name for the output.")
            if not force:
                raise InputError(
                    f"{target} already exists. Choose another name, or replace it with --force "
                    "(force=True in Python)."
                )
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose another place."
        ) from error
    return target


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside ``path`` that takes its place once the block succeeds."""
    target = user_path(path).resolve()
    scratch = target.with_name(f".qbdjax-{secrets.token_hex(6)}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another "
            "place."
        ) from error
    finally:
        scratch.unlink(missing_ok=True)
