"""The legacy code page of text that is not UTF-8."""

import math
import re
from functools import lru_cache

_SAMPLE = 65_536
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
# Each standard keeps its everyday characters together: a codec, their first and last code, and
# among how many a character of running text is one. The same bytes read in another standard
# mostly fall outside.
_JAPANESE = [("cp932", 0x829F, 0x8396, 340), ("cp932", 0x889F, 0x9872, 5900)]
_EVERYDAY = {
    "gb18030": [("gb2312", 0xB0A1, 0xD7F9, 3755)],
    "cp950": [("big5", 0xA440, 0xC67E, 5401)],
    "cp949": [("euc_kr", 0xB0A1, 0xC8FE, 2350)],
    "cp932": _JAPANESE,
    "euc_jp": _JAPANESE,
}
_PUNCTUATION, _RARE = 600, 1_000_000
_CLEAR_LEAD = math.log(100)


def likeliest_page(data: bytes) -> str:
    """A wrong guess can garble a name, but never a number."""
    from charset_normalizer import from_bytes

    sample = _sample(data)
    # Western text has its accents among plain letters; other scripts fill whole words with them.
    pages = [page for page in _east_asian(sample) if _fills_words(sample.decode(page))]
    high = bytes(byte >> 7 for byte in sample)
    pages += ["cp1252"] if high.count(b"\1\1") * 4 < high.count(1) else []
    pages += [match.encoding for match in from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gbk"])]
    return next((page for page in pages if reads_as(data, page)), "latin-1")


def is_in_doubt(data: bytes, page: str) -> bool:
    """Whether ``data`` may be East Asian text that ``page`` would garble."""
    sample = _sample(data)
    odds = _east_asian(sample)
    if page in odds:
        return any(odds[page] - x < _CLEAR_LEAD for other, x in odds.items() if other != page)
    if page in (*_EVERYDAY, "gbk", "latin-1"):
        return True
    is_words = all(x.isascii() or x.isalpha() or x.isspace() for x in sample.decode(page))
    has_backslash = re.search(rb"[\x81-\xfe]\\", sample) and reads_as(sample, "cp932")
    return bool(has_backslash or (odds and not is_words))


def reads_as(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _sample(data: bytes) -> bytes:
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    return lines if len(lines) <= _SAMPLE else lines[: max(lines.rfind(b"\n", 0, _SAMPLE), 1000)]


def _east_asian(sample: bytes) -> dict[str, float]:
    """The log-likelihood of each page in which the text is mostly everyday, the best first."""
    found = {}
    for page in filter(lambda page: reads_as(sample, page), _EVERYDAY):
        among = [_rarity(x, page) for x in sample.decode(page) if not x.isascii()]
        if among.count(_RARE) <= len(among) / 5:
            found[page] = -sum(map(math.log, among))
    return dict(sorted(found.items(), key=lambda item: -item[1]))


@lru_cache(16_384)
def _rarity(character: str, page: str) -> int:
    if "\u3000" <= character <= "\u301f" or "\uff01" <= character <= "\uff5e":
        return _PUNCTUATION
    if character in "ー・":
        return _PUNCTUATION
    for codec, first, last, among in _EVERYDAY[page]:
        if first <= int.from_bytes(character.encode(codec, "ignore")) <= last:
            return among
    return _RARE


def _fills_words(text: str) -> bool:
    runs = [len(run) for run in re.findall(r"[^\x00-\x7f]+", text)]
    return sum(runs) > 2 * runs.count(1)
