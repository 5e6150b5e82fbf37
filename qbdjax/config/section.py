"""One table of a configuration, read key by key, with errors that name the file and the key."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from qbdjax.config.keys import HOME_OF_KEY
from qbdjax.core.parameters import Parameter
from qbdjax.errors import InputError, suggest
from qbdjax.tables.units import parse_quantity, time_unit_name


@dataclass(frozen=True)
class Section:
    """A TOML table. A getter without a default raises when its key is missing."""

    table: Mapping[str, Any]
    source: str  # the file's name, for messages
    path: str = ""  # such as "model"; empty at the top
    time_unit: str = "min"

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def error(self, key: str, problem: str) -> InputError:
        """The error to raise about ``key``: "<file>: <table>.<key>: <problem>"."""
        return InputError(f"{self.source}: {self._name(key)}: {problem}")

    def _name(self, key: str) -> str:
        return ".".join(part for part in (self.path, key) if part)

    def allow(self, keys: Iterable[str]) -> None:
        """Refuse every other key."""
        known, table = list(keys), re.sub(r"\.\d+$", "", self.path)
        for key in self.table:
            if key in known:
                continue
            if table in HOME_OF_KEY.values() and (home := HOME_OF_KEY.get(key, table)) != table:
                place = f"under [{home}]" if home else "at the top, above the first table"
                raise self.error(key, f"this key does not belong here. Put it {place}.")
            raise self.error(key, f"unknown key. {suggest(key, known)}")

    def get(self, key: str, default: Any = None) -> Any:
        """The value as it was written."""
        if key not in self.table and default is None:
            raise self.error(key, "this key is missing. Add it.")
        return self.table.get(key, default)

    def section(self, key: str) -> "Section":
        """The table under ``key``; an empty one if it is missing."""
        table = self.get(key, {})
        if not isinstance(table, Mapping):
            raise self.error(key, f"it must be one table, headed [{self._name(key)}].")
        return Section(table, self.source, self._name(key), self.time_unit)

    def choice(self, key: str, options: Iterable[str], default: str | None = None) -> str:
        """One of ``options``, in any letter case."""
        known = list(options)
        if key not in self and default is None:
            raise self.error(key, f"this key is missing. Choose from: {', '.join(known)}.")
        return self._option(key, self.get(key, default), known)

    def choices(self, key: str, options: Iterable[str], default: Iterable[str] = ()) -> list[str]:
        """Some of ``options``, each once. A single name needs no brackets."""
        given, known = self.get(key, list(default)), list(options)
        words = given if isinstance(given, list) else [given]
        return list(dict.fromkeys(self._option(key, word, known) for word in words))

    def _option(self, key: str, word: object, known: list[str]) -> str:
        name = str(word) if str(word) in known else str(word).strip().lower()
        if name not in known:
            raise self.error(key, f"{word!r} is not one of the choices. {suggest(name, known)}")
        return name

    def flag(self, key: str, default: bool = False) -> bool:
        """True or false."""
        value = self.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, f"it must be true or false, not {value!r}.")
        return value

    def whole(self, key: str, least: int, most: int, default: int | None = None) -> int:
        """A whole number from ``least`` to ``most``."""
        value = self.get(key, default)
        if type(value) not in (int, float) or not least <= value <= most or value != int(value):
            raise self.error(
                key, f"it must be a whole number from {least:,} to {most:,}, not {value!r}."
            )
        return int(value)

    def unit(self, key: str, default: str) -> str:
        """A unit of time, under its short name."""
        try:
            return time_unit_name(str(self.get(key, default)))
        except InputError as error:
            raise self.error(key, str(error)) from None

    def quantity(self, key: str, declared: Parameter, default: object = None) -> float:
        """One number in the time unit, within the domain that is ``declared``."""
        return self.convert(key, self.get(key, default), declared)

    def convert(self, key: str, value: object, declared: Parameter) -> float:
        """As `quantity`, for a ``value`` that stands somewhere under ``key``."""
        try:
            return checked_quantity(value, declared, self.time_unit)
        except InputError as error:
            raise self.error(key, str(error)) from None


def plain_numbers(
    values: list[Any], declared: Parameter, factor: Fraction = Fraction(1)
) -> np.ndarray | None:
    """The fast way through a long list: ``factor`` times its values, if all are bare and valid."""
    if not set(map(type, values)) <= {int, float, str}:
        return None
    try:
        numbers = np.array(values, dtype=float) * factor.numerator / factor.denominator
    except (ValueError, OverflowError):
        return None
    return numbers if declared.domain.contains(numbers).all() else None


def checked_quantity(value: object, declared: Parameter, time_unit: str) -> float:
    """Parse ``value`` and hold it to its domain. The caller adds the place to any error."""
    text = value.strip().lower() if isinstance(value, str) else ""
    unlimited = text == "unlimited"
    number = np.inf if unlimited else parse_quantity(value, declared.dimension, time_unit)
    takes_percent = declared.domain.takes_percent
    if declared.domain.contains(np.float64(number)) and (takes_percent or "%" not in text):
        return number
    hint = ""
    if takes_percent and 1 < number <= 100 and "%" not in text:
        hint = f' For {number:g} percent, write {number / 100:g} or "{number:g}%".'
    raise InputError(f"it must be {declared.domain.text}, not {value!r}.{hint}")
