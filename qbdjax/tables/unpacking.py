"""A file's bytes, unpacked as they stream and never past a limit."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from qbdjax.errors import InputError
from qbdjax.files import PathLike, user_path

ZIP, PARQUET = b"PK\x03\x04", b"PAR1"
MOST_BYTES = 2_000_000_000  # some twenty million calls in a log with a row for each

_NO_WORKBOOK = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "Index/Document.iwa": "a file of Apple's Numbers",
    "DataModel": "a Power BI file",
}
_CHUNK = 1 << 22
_KEPT = 200_000_000  # more than this is first only counted, so that a refusal needs no memory
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
    try:
        with open(user_path(path), "rb") as file:
            _check_size(os.fstat(file.fileno()).st_size, str(path))
            data = _joined(file, str(path))
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name the files in it.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        return _unpack(data, str(path))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"Cannot unpack {path}: it is damaged or cut short ({error}). Copy or export it again."
        ) from error


def check_archive(data: bytes, source: str) -> None:
    """Raise if the files in a zip archive, such as a workbook, are too large together."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()), source)
        for member in archive.infolist():
            with archive.open(member) as stream:  # which fails if the stated size is too small
                sum(map(len, _chunks(stream, source)))


@contextmanager
def within_memory(source: Callable[[], str]) -> Iterator[None]:
    """Turn a lack of memory into a plain message about what was being read."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {source()}. Export a shorter period, one queue or "
            "fewer columns, or use a computer with more memory."
        ) from None


def _check_size(count: int, source: str) -> None:
    if count > MOST_BYTES:
        raise InputError(
            f"{source} is too large: unpacked, it is over the limit of {MOST_BYTES / 1e9:g} GB for "
            "one file. Export a shorter period, one queue or fewer columns, or split the file."
        )


def _chunks(stream: IO[bytes], source: str) -> Iterator[bytes]:
    count = 0
    while chunk := stream.read(_CHUNK):
        _check_size(count := count + len(chunk), source)
        yield chunk


def _joined(stream: IO[bytes], source: str) -> bytes:
    whole = io.BytesIO()
    whole.writelines(_chunks(stream, source))
    return whole.getvalue()


def _inflate(opener: Callable[[], Any], source: str) -> bytes:
    with opener() as stream:
        whole, count = io.BytesIO(), 0
        for chunk in _chunks(stream, source):
            if (count := count + len(chunk)) <= _KEPT:
                whole.write(chunk)
    if count <= _KEPT:
        return whole.getvalue()
    whole.close()
    with opener() as stream:
        return _joined(stream, source)


def _unpack(data: bytes, source: str) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return _inflate(lambda: gzip.open(io.BytesIO(data)), source)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return _inflate(lambda: bz2.open(io.BytesIO(data)), source)
    if data.startswith(b"\xfd7zXZ"):
        return _inflate(lambda: lzma.open(io.BytesIO(data)), source)
    if not data.startswith(ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX")]
        for member, kind in _NO_WORKBOOK.items():
            if member in names:
                raise InputError(f"{source} is {kind}. Save its table as .xlsx or CSV.")
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise InputError(
                f"{source} is an archive of {len(names)} files. Unpack it, or if it is a "
                "spreadsheet save it as .xlsx or CSV."
            )
        _check_size(archive.getinfo(names[0]).file_size, source)
        return _inflate(lambda: archive.open(names[0]), source)
