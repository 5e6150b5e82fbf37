"""The one place where a user's bytes become text: byte-order marks and code pages."""

import codecs
import io
import re
import tomllib
from typing import Any, TextIO

from qbdjax.errors import InputError
from qbdjax.files import PathLike
from qbdjax.tables.code_pages import is_in_doubt, likeliest_page, reads_as
from qbdjax.tables.unpacking import PARQUET, ZIP, read_bytes, within_memory

# UTF-32 comes first, because its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# How files that are no text begin.
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as .xlsx or CSV",
    rb"\x89HDF|CDF[\x01\x02\x05]": "a NetCDF file, where a text file is needed",
    rb"%PDF": "a PDF. Export the same report as CSV or .xlsx",
    rb"RD[ABX][23]\n|[XB]\n\0{3}[\x02\x03]|A\n[23]\n\d{6}\n": "R data. Save it with R's write.csv",
    rb"\$FL[23]@|<stata_dta>|\0{12}\xc2\xea": "a file of SPSS, Stata or SAS. Export it as CSV",
    rb"SQLite format|\0\x01\0\0Standard ": "a database. Export its table as CSV",
    rb"ARROW1|FEA1": "a Feather file. Save it as Parquet or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle. Save it as Parquet or CSV",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture. Export the same report as CSV or .xlsx",
    rb"7z\xbc\xaf|Rar!|\(\xb5/\xfd": "a 7z, RAR or Zstandard archive. Unpack it first",
    PARQUET: "a Parquet file, where a text file is needed",
    ZIP: "a workbook, where a text file is needed",
}
_SAMPLE = 65_536
_REMARK = re.compile(rb"""("[^"\r\n]*"|'[^'\r\n]*')|#[^\r\n]*""")


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """A whole file of settings, unpacked and decoded, with every line ending in a plain newline.

    A guess at the code page may garble a remark after "#", but no name of a file.
    """
    with within_memory(lambda: str(path)):
        data = read_bytes(path)
        found = find_encoding(data, str(path), encoding)
        text = open_text(data, found).read()
    if not encoding and not found.startswith("utf"):
        settings = _REMARK.sub(lambda match: match[1] or b"", data)
        if not settings.isascii() and is_in_doubt(data, found):
            raise InputError(
                f"{path} is not in UTF-8, and its encoding cannot be told for sure. It may be an "
                "East Asian one, such as GBK, Big5, Shift JIS (cp932) or EUC-KR. Save it as UTF-8."
            )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_text(path).replace("\xa0", " ")  # as pasted from a web page
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Give each key once, and put every text and every "
            'value that has a unit in straight quotes, as in service_time = "5 min".'
        ) from None


def open_text(data: bytes, encoding: str) -> TextIO:
    """A stream that decodes as it goes and leaves line ends alone, as the csv module needs."""
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def find_encoding(data: bytes, source: str, given: str | None = None) -> str:
    """An encoding in which all of ``data`` reads: its own mark, else ``given``, else a guess."""
    for magic, kind in _NOT_TEXT.items():
        if re.match(magic, data):
            raise InputError(f"{source} is {kind}.")
    declared = next((name for mark, name in _MARKS if data.startswith(mark)), given)
    encoding = declared or _guess(data, source)
    try:
        is_plain = encoding == "utf-8" and data.isascii()  # which spares a large file's copy
        is_text = "\0" not in (data[:_SAMPLE] if is_plain else data).decode(encoding)[:_SAMPLE]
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


def _guess(data: bytes, source: str) -> str:
    # UTF-16 without a mark shows in the zero bytes of its ASCII characters.
    head = data[:_SAMPLE]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 4:
            return encoding
    if data.isascii() or reads_as(data, "utf-8"):
        return "utf-8"
    if b"\0" in head:
        raise _not_text(source)
    _refuse_mixed(data, source)
    return likeliest_page(data)


def _not_text(source: str) -> InputError:
    return InputError(f"{source} is not a text file: it has zero bytes. Save it as UTF-8 text.")


def _refuse_mixed(data: bytes, source: str) -> None:
    """UTF-8 with stray bytes would spell one name in two ways, whichever way it is read."""
    lines = [(n, line) for n, line in enumerate(data.splitlines(), 1) if not line.isascii()]
    text = b"".join(line for _, line in lines).decode("utf-8", "replace")
    stray = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - stray
    if sound > 3 * stray:  # in a legacy code page, fewer pass for UTF-8 by chance
        number = next(n for n, line in lines if not reads_as(line, "utf-8"))
        raise InputError(
            f"{source}, line {number}: a character is not UTF-8, as the others are. Type it again, "
            "or name the file's code page with --encoding."
        )
