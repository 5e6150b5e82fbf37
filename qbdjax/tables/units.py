"""Quantities as people write them ("5 min", "600/h", "80%"), and units as CF writes them."""

import math
import numbers
import re
from fractions import Fraction

from qbdjax.core.parameters import Dimension
from qbdjax.errors import InputError, suggest

# Seconds in each unit. The names are those of UDUNITS that xarray does not turn into timedeltas.
TIME_UNITS: dict[str, Fraction | int] = {
    "ms": Fraction(1, 1000),
    "s": 1,
    "min": 60,
    "h": 3600,
    "d": 86400,
    "week": 604800,
}
_SPELLINGS = {
    spelling: unit
    for unit, words in {
        "ms": ("msec", "millisecond"),
        "s": ("sec", "second"),
        "min": ("min", "minute"),
        "h": ("hr", "hour"),
        "d": ("day",),
        "week": ("wk", "week"),
    }.items()
    for spelling in (unit, *words, *(f"{word}s" for word in words))
}
_POWERS = {"time": 1, "number": 0, "rate": -1}
_EXAMPLES = {
    "time": 'a time such as "5 min"',
    "rate": 'a rate such as "600/h"',
    "number": "a number",
}
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_BARE = re.compile(rf"({_NUMBER}|inf) ?(%?)")
_TIME = re.compile(rf"({_NUMBER}) ?([^\W\d]+)")
_TIMES = re.compile(rf"{_TIME.pattern}|(?:\d+(?:\.\d+)? ?[^\W\d]+ ?){{2,4}}")  # or "1 min 30 s"
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_RATE = re.compile(rf"({_NUMBER}) ?(?:calls? ?)?(?:/|per ) ?({_NUMBER})? ?([^\W\d]+)")


def time_unit_name(spelling: str) -> str:
    """The key of `TIME_UNITS` for a spelling such as "Minutes"."""
    word = spelling.strip().lower()
    if word not in _SPELLINGS:
        hint = suggest("min" if word == "m" else word, TIME_UNITS)  # "6000/m" may be per month
        raise InputError(f"{spelling!r} is not a known unit of time. {hint}")
    return _SPELLINGS[word]


def unit_ratio(dimension: Dimension, given: str, wanted: str) -> Fraction:
    """The factor that takes a quantity from the time unit ``given`` to ``wanted``."""
    return (Fraction(TIME_UNITS[given]) / TIME_UNITS[wanted]) ** _POWERS[dimension]


def parse_quantity(value: object, dimension: Dimension, time_unit: str = "min") -> float:
    """A number or a text with a unit, in ``time_unit``. A bare number is already in that unit.

    The error's message does not say where the value stands: the caller puts that before it.
    """
    exact = parse_exact(value, dimension, time_unit)
    try:
        return float(exact)
    except OverflowError:
        return math.inf if exact > 0 else -math.inf


def parse_exact(value: object, dimension: Dimension, time_unit: str) -> Fraction | float:
    """As `parse_quantity`, but a fraction if finite, so that "610/h" is exactly 610/60 a minute."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return _decimal(str(value))
    text = " ".join(value.lower().split()) if isinstance(value, str) else ""
    found: Dimension | None = None
    if match := _BARE.fullmatch(text):
        amount = _decimal(match[1])
        if not match[2]:
            return amount
        found, amount = "number", amount / 100
    elif match := _CLOCK.fullmatch(text):
        seconds = 3600 * _decimal(match[1]) + 60 * _decimal(match[2]) + _decimal(match[3])
        found, amount = "time", seconds / TIME_UNITS[time_unit]
    elif (match := _RATE.fullmatch(text)) and (length := _decimal(match[2] or "1")) > 0:
        ratio = unit_ratio("rate", time_unit_name(match[3]), time_unit)
        found, amount = "rate", _decimal(match[1]) / length * ratio
    elif dimension != "number" and _TIMES.fullmatch(text):
        found, amount = "time", Fraction(0)
        for length, unit in _TIME.findall(text):
            name = "min" if unit == "m" else time_unit_name(unit)
            amount += _decimal(length) * unit_ratio("time", name, time_unit)
    if found == dimension:
        return amount
    hint = " Use a decimal point, and no commas." if re.search(r"\d,\d", text) else ""
    if dimension == "time" and re.fullmatch(r"\d+:\d\d", text):
        hint = " It could be hours or minutes: write all three parts, as in 0:01:30."
    raise InputError(f"{value!r} is not {_EXAMPLES[dimension]}.{hint}")


def is_bare(value: object) -> bool:
    """Whether ``value`` is a finite number with no unit."""
    return re.fullmatch(_NUMBER, str(value).strip().lower()) is not None


def unit_suffix(dimension: Dimension, unit: str) -> str:
    """What follows a bare number in ``unit``. That of a rate may be spelt "h", "1/h" or "per h"."""
    if dimension == "number":
        if unit not in ("%", "percent", "1", "-", *TIME_UNITS):
            raise InputError(f"a plain number takes no unit such as {unit!r}. Remove it.")
        return "%" if unit in ("%", "percent") else ""
    name = time_unit_name(re.sub(r"^.*(/|per )|-1$", "", unit) if dimension == "rate" else unit)
    return f"/{name}" if dimension == "rate" else f" {name}"


def _decimal(text: str) -> Fraction | float:
    number = float(text)
    return Fraction(repr(number)) if math.isfinite(number) else number


def cf_units(dimension: Dimension, time_unit: str, *, per: Dimension = "number") -> str:
    """The ``units`` attribute of a quantity, or of its derivative in one of dimension ``per``."""
    power = _POWERS[dimension] - _POWERS[per]
    return {0: "1", 1: time_unit}.get(power, f"{time_unit}{power}")


def unit_label(units: str) -> str:
    """A ``units`` attribute for people: "min-1" is "per min", and "1" is nothing."""
    if units == "1":
        return ""
    label = f"per {units.replace('-1', '').replace('-', '')}" if "-" in units else units
    return re.sub(r"(?<=[a-z])2$", "²", label)


def bytes_text(count: float) -> str:
    """A size for people, such as "14.5 GB"."""
    units = ("bytes", "kB", "MB", "GB", "TB")
    power = min(int(math.log10(max(count * 1.001, 1)) // 3), len(units) - 1)
    return f"{count / 1000**power:.3g} {units[power]}"
