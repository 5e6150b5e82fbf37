"""The one place where a user's file becomes text: compression, byte-order marks, code pages."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from typing import TextIO

from qbdjax.errors import InputError
from qbdjax.files import PathLike, user_path

ZIP = b"PK\x03\x04"

# UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x89HDF": "a NetCDF file, where a text file is needed",
    b"CDF\x01": "a NetCDF file, where a text file is needed",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"%PDF": "a PDF. Export the same report as CSV or .xlsx",
    ZIP: "a workbook, where a text file is needed",
}
_SAMPLE = 65_536


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The whole file, unpacked and decoded, with every line ending in a plain newline."""
    data = read_bytes(path)
    text = open_text(data, find_encoding(data, str(path), encoding)).read()
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: PathLike) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2, xz or a zip archive of one file."""
    source = user_path(path)
    try:
        data = source.read_bytes()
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
    except (
        OSError,
        EOFError,
        ValueError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"Cannot unpack {path}: it is damaged or cut short ({error}). Copy or export it again."
        ) from error


def open_text(data: bytes, encoding: str) -> TextIO:
    """A stream that decodes as it goes and leaves line ends alone, as the csv module needs."""
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def find_encoding(data: bytes, source: str, given: str | None = None) -> str:
    """An encoding in which all of ``data`` reads: its own mark, else ``given``, else a guess."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{source} is {kind}.")
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), given)
    encoding = declared or _guess(data, source)
    try:
        is_text = "\0" not in data.decode(encoding)[:_SAMPLE]
    except LookupError:
        raise InputError(
            f"There is no encoding '{encoding}'. Give --encoding a name such as utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        raise InputError(
            f"{source} does not read as {encoding} ({error}). Save it again as UTF-8."
        ) from None
    if not is_text:
        raise _not_text(source)
    return encoding


def _unpack(data: bytes, source: str) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        return gzip.decompress(data)
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.decompress(data)
    if data.startswith(b"\xfd7zXZ"):
        return lzma.decompress(data)
    if not data.startswith(ZIP):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            return data
        if len(names) != 1:
            raise InputError(
                f"{source} is an archive of {len(names)} files. Unpack it, or if it is a "
                "spreadsheet save it as .xlsx or CSV."
            )
        return archive.read(names[0])


def _guess(data: bytes, source: str) -> str:
    # UTF-16 without a mark shows in the zero bytes of its ASCII characters.
    head = data[:_SAMPLE]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    if _reads_as(data, "utf-8"):
        return "utf-8"
    if b"\0" in head:
        raise _not_text(source)
    _refuse_mixed(data, source)
    return _code_page(data)


def _not_text(source: str) -> InputError:
    return InputError(f"{source} is not a text file: it has zero bytes. Save it as UTF-8 text.")


def _refuse_mixed(data: bytes, source: str) -> None:
    """UTF-8 with stray bytes would spell one name in two ways, whichever way it is read."""
    lines = [(n, line) for n, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    text = b"".join(line for _, line in lines).decode("utf-8", "replace")
    stray = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - stray
    if sound > 3 * stray:  # in a legacy code page, fewer pass for UTF-8 by chance
        number = next(n for n, line in lines if not _reads_as(line, "utf-8"))
        raise InputError(
            f"{source}, line {number}: a character is not UTF-8, as the others are. Type it again, "
            "or name the file's code page with --encoding."
        )


def _code_page(data: bytes) -> str:
    """The likeliest legacy code page. A wrong guess can garble a name, but never a number."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE]
    # Western text has its accents among plain letters; other scripts fill whole words with them.
    high = bytes(byte >> 7 for byte in sample)
    pages = ["cp1252"] if high.count(b"\1\1") * 4 < high.count(1) else []
    pages += [match.encoding for match in from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gbk"])]
    return next((page for page in pages if _reads_as(data, page)), "latin-1")


def _reads_as(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True
