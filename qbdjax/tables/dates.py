"""Calendar dates in any usual spelling. Day or month first is settled for a whole column."""

import datetime as dt
import math
import re
from collections.abc import Callable, Collection
from typing import NoReturn

from qbdjax.tables.columns import squashed

# How the names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mae|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic",
)
_EPOCH = dt.date(1970, 1, 1)
SPREADSHEET_EPOCH = 25569  # its number for 1 January 1970
_YEARS = range(1900, 2200)

Parts = tuple[int, int, int]


def days_of(
    texts: Collection[str], day_first: bool | None, fail: Callable[[str, str], NoReturn]
) -> dict[str, float]:
    """Days since 1970 for each text, NaN if it is no date. ``fail`` gets a text and a problem."""
    parsed = {text: _parts(text) for text in texts}
    unclear = {text: found[0] for text, found in parsed.items() if found and not found[1]}
    order = _order(unclear, day_first, fail)
    days = dict.fromkeys(texts, math.nan)
    for text, found in parsed.items():
        if found:
            parts, is_ordered = found
            days[text] = _day(*(parts if is_ordered else (parts[n] for n in order)))
            if not is_ordered and math.isnan(days[text]) and day_first is not None:
                fail(text, f"is not a date with --{'day' if day_first else 'month'}-first.")
    return days


def is_day_first(days: dict[str, float]) -> bool | None:
    """The order in which `days_of` took the day and the month, if any date leaves a choice."""
    for text, day in days.items():
        if (found := _parts(text)) and not found[1] and found[0][0] != found[0][1]:
            date = _EPOCH + dt.timedelta(day)
            return found[0][0] == date.day if found[0][2] % 100 == date.year % 100 else None
    return None


def is_date(text: str) -> bool:
    return _parts(text) is not None


def is_month(word: str) -> bool:
    return any(re.match(name, squashed(word)) for name in _MONTHS)


def _parts(text: str) -> tuple[Parts, bool] | None:
    """Three numbers, and whether they are surely the year, the month and the day."""
    numbers = re.findall(r"\d+", text[:80])
    if len(numbers) == 1 and len(digits := numbers[0]) in (5, 6, 8):
        if len(digits) > 5:
            return (int(digits[:-4]), int(digits[-4:-2]), int(digits[-2:])), True
        return (_EPOCH + dt.timedelta(int(digits) - SPREADSHEET_EPOCH)).timetuple()[:3], True
    if any(len(number) > 4 for number in numbers):
        return None
    if len(numbers) == 3:
        first, second, third = map(int, numbers)
        return (first, second, third), len(numbers[0]) == 4
    # The last name counts, because a weekday such as "mardi" may stand before it.
    words = [squashed(word) for word in re.findall(r"[^\W\d]{3,}", text)]
    months = [n for word in words for n, name in enumerate(_MONTHS, 1) if re.match(name, word)]
    if len(numbers) == 2 and months:
        day, year = map(int, numbers)
        return ((day, months[-1], year) if day > 31 else (year, months[-1], day)), True
    return None


def _order(
    unclear: dict[str, Parts], day_first: bool | None, fail: Callable[[str, str], NoReturn]
) -> Parts:
    """Where the year, the month and the day stand in dates such as 01/02/24."""
    day_month, month_day = (2, 1, 0), (2, 0, 1)
    firsts, _, thirds = ({parts[n] for parts in unclear.values()} for n in range(3))
    if max(thirds, default=99) <= 31 and (max(firsts) > 31 or len(thirds) > len(firsts) + 1):
        return 0, 1, 2  # the last number runs through the days while the first stands still
    if day_first is not None:
        return day_month if day_first else month_day
    days = [text for text, parts in unclear.items() if parts[0] > 12]
    months = [text for text, parts in unclear.items() if parts[1] > 12]
    if days and months:
        fail(months[0], f"has the month first, but {days[0]!r} has the day first. Mend the dates.")
    if days or months:
        return day_month if days else month_day
    for text, parts in unclear.items():
        if parts[0] != parts[1] and not re.search(r"\d\. ?\d+\. ?\d{4}", text):  # dots: day first
            fail(text, "may have the day or the month first. Add --day-first or --month-first.")
    return day_month


def _day(year: int, month: int, day: int) -> float:
    if year < 100:
        year += 1900 if year >= 69 else 2000
    try:
        return (dt.date(year, month, day) - _EPOCH).days if year in _YEARS else math.nan
    except ValueError:
        return math.nan
