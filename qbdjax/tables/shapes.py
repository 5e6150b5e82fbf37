"""What a column holds, from a glance at its cells: yes or no, points in time, or amounts."""

import math
import re
from itertools import islice

import numpy as np

from qbdjax.tables.cells import Kind, is_missing, quantity
from qbdjax.tables.columns import Column, squashed
from qbdjax.tables.dates import is_date
from qbdjax.tables.moments import split_moment

_GLANCE = 200  # distinct cells
_YES = (
    "y yes true t 1 x j ja wahr o oui vrai s si sim verdadero verdadeiro vero waar tak да 是 はい"
)
_NO = "n no false f 0 nein falsch non faux nao falso nee onwaar nie nej нет 否 いいえ"
_ANSWERS = {squashed(word): words is _YES for words in (_YES, _NO) for word in words.split()}
# What databases write for a moment that never came.
_NEVER = re.compile(r"[0 :./-]+|(?:1970-01-01|1899-12-3[01]|1900-01-0[01]|0001-01-01).*")
_SERIAL = re.compile(r"\d{9,10}(?:[.,]\d+)?|\d{13}|[3-6]\d{4}[.,]\d+|0[.,]\d{5,}")


def yes_or_no(text: str) -> bool | None:
    return _ANSWERS.get(squashed(re.sub(r"[.,]0$", "", text)))


def is_never(text: str) -> bool:
    return _NEVER.fullmatch(text) is not None or (not text[:1].isdigit() and is_missing(text))


def holds_flags(column: Column) -> bool:
    """Whether the cells say yes or no. A repeated header or a footer does not count against it."""
    if len(column.texts) > 12:
        return False
    is_flag = column.map(lambda text: yes_or_no(text) is not None, bool)
    is_number = column.map(lambda text: any(map(str.isdigit, text)), bool)
    is_word = ~is_flag & ~column.map(is_missing, bool)
    return bool(is_flag.sum() > is_word.sum() and (is_word & is_number).sum() <= is_flag.sum() / 50)


def holds_stamps(column: Column) -> bool:
    """Whether the cells are points in time. 0:00:14 is more likely a duration."""
    texts = [text for text in islice(column.texts, _GLANCE) if not is_never(text)]
    return sum(map(_is_stamp, texts)) > len(texts) / 2


def holds_dates(column: Column) -> bool:
    """Whether the cells are days, with no time of day but midnight."""
    texts = [text for text in islice(column.texts, _GLANCE) if any(map(str.isdigit, text))]
    moments = [split_moment(text) for text in texts if not _SERIAL.fullmatch(text)]
    if any(clock > 0 for _, clock, _ in moments):
        return False
    dates = sum(is_date(date) or bool(re.fullmatch(r"\d{4}-\d\d", date)) for date, *_ in moments)
    return dates > len(texts) / 2


def amounts_in(column: Column) -> np.ndarray | None:
    """Roughly the number or the seconds in each of the first rows, if the column holds such."""
    cells = [column.texts[code].replace(",", ".") for code in column.codes[:_GLANCE]]
    values, kinds = np.array([*map(quantity, cells), (math.nan, Kind.MISSING)]).T
    is_read = np.isfinite(values).sum() > 2 * (kinds == Kind.UNREADABLE).sum()
    return values[:-1] if is_read and not holds_stamps(column) else None


def _is_stamp(text: str) -> bool:
    date, clock, _ = split_moment(text)
    if _SERIAL.fullmatch(text) or (math.isfinite(clock) and is_date(date)):
        return True
    is_decimal = re.fullmatch(r"\d+\.\d+ ?%?", text)
    return not date and not is_decimal and (clock >= 3600 or "m" in text.lower())
