"""Keep from the netCDF-C library the paths that it mishandles, and find why a write failed.

On Windows it cannot open a path with a letter outside ASCII, and elsewhere it reads a backslash as
a slash. So it is given a link with a plain name, and reads and writes the file in place. Where no
link can be made, it is given a copy.
"""

from __future__ import annotations

import atexit
import errno
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

_LEAST_ROOM = 2**24  # more than NetCDF writes at once


def _is_plain(path: Path) -> bool:
    return path.as_posix().isascii() and "\\" not in path.as_posix()


def _spare_folders(path: Path) -> Iterator[Path]:
    """On Windows the temporary folder is in the user's home, and so may bear their name."""
    shared = [Path(os.environ[name]) for name in ("PUBLIC", "PROGRAMDATA") if name in os.environ]
    return filter(_is_plain, [Path(tempfile.gettempdir()), *shared, *path.parents])


@contextmanager
def _plain_name(path: Path) -> Iterator[Path]:
    """Another name for the file ``path``, or a copy of it, in a folder of its own."""
    # Windows lets few users make symbolic links, and a hard link must be on the file's own disk.
    for make in (os.symlink, os.link, shutil.copyfile):
        for parent in _spare_folders(path):
            try:
                folder = Path(tempfile.mkdtemp(prefix="qbdjax-", dir=parent))
            except OSError:
                continue
            try:
                try:
                    make(path, folder / "result.nc")
                except OSError:
                    continue
                yield folder / "result.nc"
                return
            finally:
                shutil.rmtree(folder, ignore_errors=True)
                if folder.exists():  # Windows keeps a file for as long as it is open
                    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    raise OSError(
        errno.EINVAL,
        "NetCDF needs a path in ASCII letters, and no such folder has room for a link or a copy. "
        "Set TMPDIR to one",
    )


@contextmanager
def writable(path: Path) -> Iterator[Path]:
    """The name under which NetCDF is to write the new file ``path``, and close it."""
    path.touch()  # if it cannot be made, the system says why, and NetCDF would not
    if _is_plain(path):
        yield path
        return
    with _plain_name(path) as name:
        yield name
        if not name.samefile(path):
            shutil.copyfile(name, path)


def open_lazily(path: Path) -> xr.Dataset:
    import xarray as xr

    if _is_plain(path):
        return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    # With a manager, xarray can open the file again after closing it, or in another process.
    manager = xr.backends.CachingFileManager(_open_by_plain_name, path, mode="r")
    result = xr.open_dataset(xr.backends.NetCDF4DataStore(manager), decode_timedelta=False)
    for encoding in (result.encoding, *(each.encoding for each in result.variables.values())):
        encoding["source"] = str(path)
    return result


def _open_by_plain_name(path: Path, mode: str) -> Any:
    import netCDF4

    with _plain_name(path) as name:
        return netCDF4.Dataset(name, "r")


@contextmanager
def true_cause(scratch: Path) -> Iterator[None]:
    """Turn a failure to write ``scratch`` into the system's own error.

    NetCDF calls a full disk an HDF error or a denial, as it does much else. So the system is asked
    to take some more bytes, which does no harm to a file that has failed.
    """
    try:
        yield
    except (RuntimeError, OSError) as error:
        if shutil.disk_usage(scratch.resolve().parent).free < _LEAST_ROOM:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        with suppress(PermissionError), scratch.open("ab") as file:  # a quota or a limit raises
            file.write(bytes(_LEAST_ROOM))
        cause = getattr(error, "strerror", None) or error
        raise OSError(errno.EIO, f"the NetCDF library failed ({cause})") from error
