"""Days as planners name them: by a date with or without its year, a weekday or a number."""

import datetime as dt
import re
from contextlib import suppress
from typing import NoReturn

import numpy as np

from qbdjax.calldata.headers.glossary import in_english
from qbdjax.tables.columns import squashed
from qbdjax.tables.dates import days_of, is_date, is_month
from qbdjax.tables.moments import split_moment
from qbdjax.tables.weekdays import weekday_of, weekdays_of

_MONDAY = dt.date(2001, 1, 1)  # whose days of the month count the days of the week
_LEAP_YEAR = 2000
_NUMBERED = re.compile(r"(?:day|tag|jour|dia|giorno|dag)(\d{1,3})")
_FILLERS = frozenset({"st", "nd", "rd", "th", "er", "年", "feira", "calls", "volume", "forecast"})
_MONTH_FIRST = re.compile(r"(\d\d?) ?[月월] ?(\d\d?) ?[日일]")


def is_day(header: str) -> bool:
    date, clock, _ = split_moment(header)
    if clock > 0 or not date:
        return False
    if _NUMBERED.fullmatch(squashed(date)):
        return True
    if not all(weekday_of(word) is not None or is_month(word) for word in _words(date)):
        return False
    return is_date(date) or bool(_with_year(date) or _weekday_in(date))


def as_dates(texts: list[str]) -> tuple[list[str], str]:
    """Dates that keep the days apart and in order, and a note if they were made up."""
    if any(is_date(split_moment(text)[0]) for text in texts):
        return texts, ""
    if all(dated := list(map(_with_year, texts))):
        return _past_new_year(dated), f"The days have no year, so they start in {_LEAP_YEAR}."
    dates, day = [], -1
    for text, weekday in zip(texts, weekdays_of(list(map(_weekday_in, texts))), strict=True):
        if match := _NUMBERED.fullmatch(squashed(text)):
            day = int(match[1]) - 1
        elif weekday is not None:
            day += (weekday - day - 1) % 7 + 1
        else:
            return texts, ""
        dates.append(str(_MONDAY + dt.timedelta(day)))
    return dates, f"The days have no dates, so they stand from Monday {_MONDAY} on."


def _words(text: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", text)
    return [x for x in words if weekday_of(x) is not None or not {*in_english(x)} <= _FILLERS]


def _weekday_in(text: str) -> str:
    words = _words(re.sub(r"\d+(?:st|nd|rd|th)\b", "", text))
    return next((word for word in words if weekday_of(word) is not None), "")


def _with_year(text: str) -> str:
    if match := _MONTH_FIRST.search(text):
        return f"{_LEAP_YEAR}-{match[1]}-{match[2]}"
    dated = f"{text} {_LEAP_YEAR}"
    return dated if is_date(dated) and re.search(r"\d", text) else ""


def _past_new_year(dated: list[str]) -> list[str]:
    """The days from a January that follows a December move into the next year."""
    for day_first in (True, False):
        with suppress(ValueError):
            days = days_of(dated, day_first, _no_date)
            steps = np.diff([days[text] for text in dated])
            if (steps < -330).sum() == 1 and (steps % 366 < 8).all():
                first = steps.argmin() + 1
                later = [x.replace(str(_LEAP_YEAR), str(_LEAP_YEAR + 1)) for x in dated[first:]]
                return dated[:first] + later
    return dated


def _no_date(text: str, problem: str) -> NoReturn:
    raise ValueError(text, problem)
