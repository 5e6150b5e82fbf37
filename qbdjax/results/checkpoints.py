"""The folder in which a sweep keeps its finished chunks, so that it can carry on after a stop.

A chunk's file is the raw bytes of its variables and then a checksum, which covers the sweep and the
chunk's number too. A file that is cut short, altered or from another sweep is so never believed.
"""

import json
import math
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout

from qbdjax.errors import InputError
from qbdjax.files import atomic_output
from qbdjax.results.chunks import Chunks
from qbdjax.results.stream import Chunk, Values

_RECORD, _LOCK, _SCRATCH = "plan.json", "lock", "unfinished.tmp"
_CHUNK = re.compile(r"chunk-(\d+)\.bin")
_CHECKSUM_BYTES = 4


class Record(NamedTuple):
    """What is being computed, and all that is needed to read its chunks."""

    fingerprint: str  # equal for equal results
    version: str  # of the release that began it
    time_unit: str
    configuration: Mapping[str, Any]
    shape: list[int]
    chunk: list[int]
    dtypes: dict[str, str]
    # Each version and kernel that has solved a chunk, the latest last. A record of 0.1.0 has none.
    solved_by: Sequence[Sequence[str]] = (("0.1.0", "jax"),)

    @property
    def chunks(self) -> Chunks:
        return Chunks(tuple(self.shape), tuple(self.chunk))


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.scratch = folder / _SCRATCH  # the NetCDF file while it grows

    def read_record(self) -> Record | None:
        """The record of the run that used this folder, unless it is missing or damaged."""
        try:
            stored = json.loads((self.folder / _RECORD).read_bytes())
            is_sound = stored.pop("checksum") == zlib.crc32(json.dumps(stored).encode())
            known = {key: stored[key] for key in Record._fields if key in stored}
            return Record(**known) if is_sound else None
        except (OSError, ValueError, TypeError, KeyError, AttributeError):
            return None

    def write_record(self, record: Record) -> None:
        stored = record._asdict()
        stored["checksum"] = zlib.crc32(json.dumps(stored).encode())
        with atomic_output(self.folder / _RECORD) as scratch:  # the chunks' checksums rest on it
            scratch.write_text(json.dumps(stored))

    def saved(self) -> list[int]:
        """The numbers of the chunks that have a file, sound or not."""
        names = (_CHUNK.fullmatch(file.name) for file in self.folder.iterdir())
        return sorted(int(name[1]) for name in names if name)

    def saved_bytes(self) -> int:
        return sum(self._file(index).stat().st_size for index in self.saved())

    def save(self, record: Record, chunk: Chunk) -> None:
        index, values = chunk
        checksum = _first_checksum(record, index)
        with self._file(index).open("wb") as file:
            for name in record.dtypes:
                data = values[name].reshape(-1).view(np.uint8).data
                checksum = zlib.crc32(data, checksum)
                file.write(data)
            file.write(checksum.to_bytes(_CHECKSUM_BYTES))
        flush(self._file(index))

    def load(self, record: Record, index: int) -> Values | None:
        """A chunk's variables, or None if its file is damaged."""
        try:
            content = memoryview(self._file(index).read_bytes())
        except OSError:
            return None
        data, checksum = content[:-_CHECKSUM_BYTES], int.from_bytes(content[-_CHECKSUM_BYTES:])
        if zlib.crc32(data, _first_checksum(record, index)) != checksum:
            return None
        shape, values = record.chunks.shape_of(index), {}
        for name, dtype in record.dtypes.items():
            rows = np.frombuffer(data, dtype, math.prod(shape))
            values[name] = rows.reshape(shape + rows.shape[1:])
            data = data[values[name].nbytes :]
        return values

    def clear(self) -> None:
        """Forget the run. Files that a sweep did not make are left alone."""
        (self.folder / _RECORD).unlink(missing_ok=True)
        for index in self.saved():
            self._file(index).unlink()

    def is_in_use(self) -> bool:
        try:
            with FileLock(self.folder / _LOCK, timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # a folder that we may only read
            return False

    @contextmanager
    def locked(self, output: str) -> Iterator[None]:
        """Hold the folder, and remove it afterwards unless it has chunks.

        The system frees the lock when a process dies, so a killed run leaves no stale one.
        """
        self.folder.mkdir(exist_ok=True)
        lock = FileLock(self.folder / _LOCK, timeout=1)  # `is_in_use` takes it for an instant
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"Another sweep is writing {output} right now. Let it finish, stop it, or choose "
                "another output."
            ) from None
        try:
            self.scratch.unlink(missing_ok=True)
            yield
        finally:
            with suppress(OSError):
                self.scratch.unlink(missing_ok=True)
                if not self.saved():
                    self.clear()
            lock.release()
            with suppress(OSError):
                if {file.name for file in self.folder.iterdir()} <= {_LOCK}:
                    (self.folder / _LOCK).unlink(missing_ok=True)
                    self.folder.rmdir()

    def _file(self, index: int) -> Path:
        return self.folder / f"chunk-{index:06}.bin"


def flush(path: Path) -> None:
    """Put a file on the disk, and free its pages: a cache that grows by gigabytes slows writing."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _first_checksum(record: Record, index: int) -> int:
    return zlib.crc32(f"{record.fingerprint} {index}".encode())
