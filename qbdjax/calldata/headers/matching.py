"""What a header says: the field that it names, its unit, and whether it is a sum."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

from qbdjax.calldata.headers.glossary import in_english
from qbdjax.calldata.headers.spellings import DURATIONS, LAYOUTS, SAYS_OFFERED, Layout
from qbdjax.errors import InputError
from qbdjax.tables.columns import listed, quoted, squashed
from qbdjax.tables.units import time_unit_name

_UNIT = re.compile(
    r"(.+?) ?(?:[(\[]([^()\[\]]*)[)\]]|(?: in)? (ms|s|(?:milli)?sec(?:ond)?s?|min(?:ute)?s?))"
)
# Words, a bar and a remark in brackets that makes the column something else.
_TELLING = re.compile(
    r"(?:service level|level service|svc level|sla?) \| (?:target|goal|threshold)(?: [a-z]+)?"
    r"|.*(?:answered|handled|abandoned).* \| (?:short|(?:within|in|under) (?:\d+ [a-z]+|sla?))"
    r"|.*(?:time|duration|talk|hold|wrap|handle|aht|asa) \| (?:max|maximum|longest|minimum)"
    r"|.* \| (?:outbound|outgoing|upper|lower)(?: [a-z]+)?"
)
_PERCENT = re.compile(r"%|\b(?:pct|percent(?:age)?)\b")
_MEANS = frozenset({"average", "avg", "ave", "mean"})
_SUMS = frozenset({"total", "totals", "tot", "ttl", "sum", "summed", "cumulative", "cum"})
_SAYS_MEAN = re.compile(r"^(?:average|avg|mean)|speed|per(?:call|contact)|^(?:aht|att|asa)")
_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "hrs": "h", "percent": "%"}
_MOST_WORDS = 4  # that are tried in every order
_ANY = re.compile("|".join(x for layout in LAYOUTS for each in layout.values() for x in each))


class Header(NamedTuple):
    name: str  # the letters and digits, without a unit or a remark
    unit: str  # of time, "%" or nothing
    is_sum: bool | None  # None if it says neither "total" nor "average"
    words: tuple[str, ...]  # in English
    translations: tuple[str, ...]  # other names, from another language
    stems: tuple[str, ...]  # other names, without "total" or "average"


@lru_cache(4096)
def read_header(header: str) -> Header:
    """Take apart a header such as "Avg. Handle Time (ms)" or "Gesprächszeit gesamt"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:200])
    name, percents = _PERCENT.subn("", " ".join(spaced.lower().split()))
    unit = "%" if percents or name.endswith((" rate", " ratio")) else ""
    words = in_english(name)
    if match := _UNIT.fullmatch(name.strip()):
        remark = in_english((match[2] or "").replace("<", " within "))
        if not _TELLING.fullmatch(" ".join([*in_english(match[1]), "|", *remark])):
            name = match[1]
        with suppress(InputError):  # brackets may hold any remark
            unit = unit or time_unit_name(
                (match[2] or match[3] or "").removeprefix("in ").rstrip(".")
            )
    if len(units := {_UNITS[word] for word in words if word in _UNITS}) == 1:
        unit = unit or units.pop()

    english = in_english(name)
    is_foreign = "".join(english) != squashed(name)
    plain = re.sub(r"(?:\bin )?\b(?:seconds|minutes|percent)\b", "", " ".join(english)).split()
    stem = [word for word in plain if word not in {*_MEANS, *_SUMS, "of", "hours", "hrs"}]
    is_mean = _MEANS.intersection(words) or _SAYS_MEAN.search("".join(stem) or "-")
    is_sum = False if is_mean else True if _SUMS.intersection(words) else None
    if is_sum is None and re.match("total|sum", squashed(name)):  # TOTALTALKTIME
        is_sum, stem = True, [re.sub("^(?:total|sum)", "", "".join(stem))]
    translations = _orders(plain) if is_foreign else ()
    stems = _orders(stem) if is_foreign else ("".join(stem),)
    return Header(squashed(name), unit, is_sum, tuple(words), translations, stems)


def _orders(words: list[str]) -> tuple[str, ...]:
    orders = permutations(words) if len(words) <= _MOST_WORDS else [words]
    return tuple(dict.fromkeys(map("".join, orders)))


def threshold_in(header: str) -> float | None:
    """The seconds in a header such as "Service level 20 seconds" or "SL 80/20"."""
    found = re.findall(r"(\d+)(?![\d%]| %) ?(min)?", header.lower())
    return float(found[-1][0]) * (60 if found[-1][1] else 1) if found else None


def says_offered(header: str) -> bool:
    """Whether a count is headed as one that includes the repeat calls."""
    found = read_header(header)
    return bool(re.search(SAYS_OFFERED, " ".join([found.name, *found.words])))


def is_known(header: str, given: Sequence[str] = ()) -> bool:
    """Whether a cell could be a column's name in any layout."""
    if squashed(header) in map(squashed, given):
        return bool(squashed(header))
    found = read_header(header)
    return any(name and _ANY.fullmatch(name) for name in (found.name, *found.translations))


def fitting_columns(headers: Sequence[str], field: str, layout: Layout) -> list[list[int]]:
    """The columns that could hold a field, in groups from the likeliest to the least."""
    read = list(map(read_header, headers))
    own = [(each.name,) for each in read]
    others = [each.translations + each.stems * (field in DURATIONS) for each in read]
    groups = [
        [n for n, each in enumerate(names) if any(x and re.fullmatch(pattern, x) for x in each)]
        for names in (own, others)
        for pattern in (squashed(field), *layout[field])
    ]
    return list(filter(None, groups))


def find_fields(
    headers: list[str],
    layout: Layout,
    given: Mapping[str, str],
    source: str,
    suits: Callable[[str, int], bool] = lambda field, number: True,
) -> dict[str, list[int]]:
    """For each field that is there, the columns that fit it best. ``given`` goes first.

    ``suits`` tells whether the cells of a column could be those of a field.
    """
    found = {x: columns_named(header, headers, source) for x, header in given.items() if header}
    taken = {number for numbers in found.values() for number in numbers}
    for field in (field for field in layout if field not in given):
        for group in fitting_columns(headers, field, layout):
            ranks = {n: _rank(headers[n], field) for n in group if n not in taken}
            ranks = {n: rank for n, rank in ranks.items() if suits(field, n)}
            if ranks:
                found[field] = [n for n, rank in ranks.items() if rank == min(ranks.values())]
                break
    return found


def _rank(header: str, field: str) -> tuple[bool, bool]:
    """A count is better than its percentage, and a mean than what may be a sum."""
    found = read_header(header)
    return found.unit == "%", field in DURATIONS and found.is_sum is not False


def columns_named(header: str, headers: list[str], source: str) -> list[int]:
    """A column with no name of its own is called "(column 1)" or the like."""
    places = [f"(column {n})" for n in range(1, len(headers) + 1)]
    for spell in (str.strip, str.casefold, squashed):
        for names in (headers, places):
            if numbers := [
                n for n, name in enumerate(names) if name and spell(name) == spell(header)
            ]:
                return numbers
    raise InputError(f"{source} has no column {quoted(header)}. Its columns are {listed(headers)}.")
