"""Output files: refused early when they cannot be written, and never seen half written."""

import errno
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


def real_path(path: PathLike) -> Path:
    """Where a user's path leads, through any links."""
    return Path(os.path.realpath(user_path(path)))


def cannot_write(path: PathLike, error: OSError, when_full: str = "Free some space.") -> InputError:
    """The error to raise for a failure to write."""
    remedy = "Choose another name or place."
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        remedy = when_full
    elif error.errno == errno.EFBIG:
        remedy = "Lift the limit on the size of a file, or choose another disk."
    elif isinstance(error, PermissionError):  # also how Windows keeps a file that is open
        remedy = f"If a program has it open, close that. {remedy}"
    return InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}")


def check_output(path: PathLike, *, force: bool = False, inputs: Iterable[PathLike] = ()) -> Path:
    """Raise unless ``path`` can be written. Call it before any long work."""
    target = user_path(path)
    try:
        if target.is_dir() or str(path).endswith(("/", os.sep)):
            raise InputError(f"{path or target} is a folder. Give a file name.")
        if target.exists():
            if not target.is_file():
                raise InputError(f"{target} is not a regular file. Give a file name.")
            if any(
                os.path.exists(file) and target.samefile(file) for file in map(user_path, inputs)
            ):
                raise InputError(f"{target} is also an input. Choose another name for the output.")
            if not force:
                raise InputError(
                    f"{target} already exists. Choose another name, or replace it with --force "
                    "(force=True in Python)."
                )
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {target}: there is no folder {target.parent}.")
        tempfile.TemporaryFile(dir=real_path(target).parent).close()
    except OSError as error:
        raise cannot_write(target, error) from error
    return target


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside ``path`` that takes its place once the block succeeds."""
    target = real_path(path)
    scratch = target.with_name(f".qbdjax-{secrets.token_hex(6)}.tmp")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)
