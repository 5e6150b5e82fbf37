"""Targets of a staffing plan, such as ``service_level>=0.8`` or ``asa<=20s``."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qbdjax.config.section import checked_quantity
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import NON_NEGATIVE, PROBABILITY, Parameter
from qbdjax.errors import InputError, suggest
from qbdjax.tables.units import is_bare, unit_ratio

DEFAULT_TARGET = "service_level>=0.8"
_FORM = re.compile(r"([^<>=]+)([<>]=?)([^<>=]+)")
# What planners mean by a word. The nearest spelling would be a measure with another base.
_MEANT = {"aban": "abandoned_fraction", "block": "blocked_fraction", "sl": "service_level"}
# Ten erlangs on twenty agents are 50% occupancy, whichever way the last digit falls.
_TIE = 1e-10


class Target(NamedTuple):
    """A bound on a measure. Times are in seconds, and rates per second."""

    measure: str
    sign: int  # 1 if the measure must be high, −1 if low
    bound: float
    strict: bool
    text: str

    @property
    def asks_perfection(self) -> bool:
        """Whether only the value of an idle centre will do, as for "nobody waits"."""
        ideal = MEASURES[self.measure].when_idle
        return self.bound == ideal and self.sign == (1 if ideal else -1)

    @property
    def is_an_upper_limit_on_demand(self) -> bool:
        """Whether it is missed with too many calls, as most are, rather than with too few."""
        return (self.sign > 0) == (self.measure == "service_level")

    def margin(self, value: np.ndarray) -> np.ndarray:
        """By how much ``value`` is on the right side of the bound."""
        return self.sign * (value - self.bound)

    def accepts(self, value: np.ndarray) -> np.ndarray:
        """Whether each value meets the target. NaN does not."""
        tie = 0.0 if self.asks_perfection else _TIE * self.bound
        return self.margin(value) > tie if self.strict else self.margin(value) >= -tie


def all_met(targets: Iterable[Target], found: np.ndarray) -> np.ndarray:
    """Whether each record of ``found`` meets all ``targets``."""
    met = np.ones(found.shape, bool)
    for target in targets:
        met &= target.accepts(found[target.measure])
    return met


def on_enough_days(
    targets: Iterable[Target], records: np.ndarray, scenarios: np.ndarray, confidence: float | None
) -> np.ndarray:
    """The ``records`` to hold against the targets. ``scenarios`` has one more axis, the last.

    With a ``confidence``, each target's measure is the value that so large a share of the scenarios
    reach. So the record meets a target if enough days do.
    """
    if confidence is None:
        return records
    compared, last = records.copy(), math.ceil(round(confidence * scenarios.shape[-1], 9)) - 1
    missed: dict[str, np.ndarray] = {}
    for target in targets:
        best_first = np.sort(-target.sign * scenarios[target.measure])  # and NaN last
        value = -target.sign * best_first[..., last]
        # Of two bounds on one measure, one that is missed decides.
        kept = missed.get(target.measure, np.False_)
        compared[target.measure] = np.where(kept, compared[target.measure], value)
        missed[target.measure] = kept | ~target.accepts(value)
    return compared


def read_targets(texts: str | Iterable[str], time_unit: str) -> list[Target]:
    """``time_unit`` is the model's."""
    targets = [_read(text, time_unit) for text in ([texts] if isinstance(texts, str) else texts)]
    if not targets:
        raise InputError(f'Give at least one target, such as "{DEFAULT_TARGET}".')
    return targets


def stored_targets(attrs: Mapping[str, Any], key: str = "targets") -> list[Target]:
    """Those in the attributes of a result, if it has any. Their bounds are in its time unit."""
    if not attrs.get(key):
        return []
    targets = read_targets(re.split(r", (?=\w+[<>])", attrs[key]), "s")
    ratios = [unit_ratio(MEASURES[x.measure].dimension, "s", attrs["time_unit"]) for x in targets]
    return [x._replace(bound=x.bound * float(n)) for x, n in zip(targets, ratios, strict=True)]


def _read(given: object, time_unit: str) -> Target:
    text = str(given).replace("≤", "<=").replace("≥", ">=")
    if not (match := _FORM.fullmatch(text)):
        raise InputError(
            f"The target {given!r} is not a measure, then <= or >=, then a value. Write "
            f'"{DEFAULT_TARGET}" or "asa<=20s", in quotes, since a shell acts on < and >.'
        )
    name, relation, value = (part.strip() for part in match.groups())
    name = re.sub(r"[\s-]+", "_", name.lower())
    if name not in MEASURES:
        meant = next((each for start, each in _MEANT.items() if name.startswith(start)), name)
        raise InputError(f"The target {given!r} names no measure. {suggest(meant, MEASURES)}")
    measure = MEASURES[name]
    domain = PROBABILITY if measure.is_share else NON_NEGATIVE
    try:
        bound = checked_quantity(value, Parameter(name, measure.dimension, domain), "s")
    except InputError as error:
        raise InputError(f"The value of the target {given!r}: {error}") from None
    if measure.dimension != "number" and is_bare(value) and bound and time_unit != "s":
        per = "/" if measure.dimension == "rate" else ""
        raise InputError(
            f"The target {given!r} needs a unit, since a forecast counts in seconds and the model "
            f'in {time_unit}. Write "{name}{relation}{value}{per}s" or '
            f'"{name}{relation}{value}{per}{time_unit}".'
        )
    sign = 1 if relation[0] == ">" else -1
    return Target(name, sign, bound, "=" not in relation, f"{name}{relation}{value}")
