"""The parameters that all intervals share: how each is declared, and what is known of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qbdjax.config.fitted import ADJUSTMENTS, Adjustments
from qbdjax.config.keys import BALK_PROB, KEYS, PATIENCE_PREFIX, family_keys
from qbdjax.core.parameters import PROBABILITY, Parameter
from qbdjax.core.patience import FAMILIES, Patience
from qbdjax.engine.offered.solver import Shared
from qbdjax.tables.units import unit_ratio

_DAY = 86400.0


class Role(IntEnum):
    """Where a parameter's value comes from. Only the first three are estimates."""

    ESTIMATED = 0
    FROM_LOG = 1
    AT_BOUND = 2
    FIXED = 3
    NOT_IDENTIFIED = 4


class Declared(NamedTuple):
    """Times are in seconds."""

    parameter: Parameter
    neutral: float  # the value that is held when the data say nothing
    start: float
    low: float
    high: float
    scale: float  # a standard error above this says nothing; of the log if ``is_log``
    is_log: bool = False
    is_bounded: bool = False  # by the user


def _chance(name: str, start: float) -> Declared:
    return Declared(KEYS[name], 0.0, start, 0.0, 0.98, 0.15)


def _positive(parameter: Parameter, start: float, low: float, high: float) -> Declared:
    return Declared(parameter, start, start, low, high, 0.7, is_log=True)


REPEATS = {
    "retrial_prob": _chance("retrial_prob", 0.5),
    "redial_prob": _chance("redial_prob", 0.3),
    "feedback_prob": _chance("feedback_prob", 0.1),
    "retrial_time": _positive(KEYS["retrial_time"], 300.0, 1.0, 7 * _DAY),
}
# They describe the report, not the callers. The first to go when the data cannot tell them apart
# comes first. The scales of the two with a size are shares of the report's own means.
NUISANCES = {
    "extra_agents": Declared(ADJUSTMENTS["extra_agents"], 0, 0, 0, 1e5, 0.25),
    "wrap_up_time": Declared(ADJUSTMENTS["wrap_up_time"], 0, 0, 0, 3600, 0.4),
    "carry_over": Declared(ADJUSTMENTS["carry_over"], 0, 0, 0, 1, 0.25),
    "availability": Declared(ADJUSTMENTS["availability"], 1, 1, 0.05, 2, 0.25),
}
# A law has it only if a configuration names it, or a log shows it.
BALKING = {BALK_PROB: _chance(BALK_PROB, 0.05)}
# They are given or counted, never found by gradient.
GIVEN = {
    "waiting_room": Declared(KEYS["waiting_room"], math.inf, math.inf, 0, math.inf, math.inf),
    "capacity": Declared(KEYS["capacity"], math.inf, math.inf, 1, math.inf, math.inf),
    "answer_within": Declared(KEYS["answer_within"], 20.0, 20.0, 0, math.inf, math.inf),
}
DECLARED = REPEATS | NUISANCES | GIVEN
NEUTRAL = {name: float(each.neutral) for name, each in DECLARED.items()}
PROBABILITIES = tuple(name for name in REPEATS if name.endswith("_prob"))


@dataclass(frozen=True)
class SharedParameter:
    """One shared parameter. Those that the search moves have the role ``ESTIMATED``."""

    declared: Declared  # with the user's bounds
    value: float
    role: Role
    note: str = ""
    prior: tuple[float, float] | None = None  # the mean and standard deviation of a normal law

    def held(self, why: str, value: float | None = None) -> "SharedParameter":
        """Not identified: at ``value``, or else at the prior's mean or the neutral value."""
        if value is None:
            value = self.prior[0] if self.prior else self.declared.neutral
        return replace(self, value=self.within_bounds(value), role=Role.NOT_IDENTIFIED, note=why)

    def within_bounds(self, value: float) -> float:
        return float(min(max(value, self.declared.low), self.declared.high))


Terms = dict[str, SharedParameter]


def values_of(terms: Terms) -> dict[str, float]:
    return {name: float(term.value) for name, term in terms.items()}


def names_with(terms: Terms, *roles: Role) -> list[str]:
    return [name for name, term in terms.items() if term.role in roles]


def per_second(parameter: Parameter, time_unit: str) -> float:
    """The factor that takes a parameter from ``time_unit`` to seconds."""
    return float(unit_ratio(parameter.dimension, time_unit, "s"))


def patience_declared(family: str, scale: float, length: int = 2) -> dict[str, Declared]:
    """The numbers of a law, to start near the mean ``scale``. Lists have ``length`` entries.

    The entries of a list are numbered from 1. Weights add up to 1, so the last has no entry.
    """
    declared = {}
    for field, parameter in family_keys(family).items():
        count = length - (field == "weights") if parameter.vector else 1
        for n in range(count):
            name = PATIENCE_PREFIX + field + f"_{n + 1}" * parameter.vector
            if parameter.domain is PROBABILITY:
                declared[name] = Declared(parameter, 1 / length, 1 / length, 1e-3, 0.999, 0.2)
            elif parameter.dimension == "time":
                factor = 0.3 * 5**n if parameter.vector else {"low": 0.2, "high": 1.8}.get(field, 1)
                declared[name] = _positive(parameter, factor * scale, 0.1, _DAY)
            else:
                declared[name] = _positive(parameter, 1.0, 0.1, 20.0)
    return declared


def flat_law(table: Mapping[str, Any]) -> dict[str, float]:
    """The fields of a law under the names of `patience_declared`, with every weight."""
    flat: dict[str, float] = {}
    for field, value in table.items():
        if isinstance(value, list):
            flat |= {f"{PATIENCE_PREFIX}{field}_{n}": x for n, x in enumerate(value, 1)}
        elif field != "family":
            flat[PATIENCE_PREFIX + field] = value
    return flat


def law_fields(family: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `flat_law`."""
    fields = {}
    for field, parameter in family_keys(family).items():
        name = PATIENCE_PREFIX + field
        if not parameter.vector:
            fields[field] = values[name]
            continue
        count = sum(key.startswith(f"{name}_") for key in values)
        entries = [values[f"{name}_{n + 1}"] for n in range(count)]
        fields[field] = [*entries, 1 - sum(entries)] if field == "weights" else entries
    return fields | ({"balk_prob": values[BALK_PROB]} if BALK_PROB in values else {})


def law_of(family: str, values: Mapping[str, Any]) -> Patience:
    fields = law_fields(family, values)
    return FAMILIES[family](**{name: np.asarray(x, float) for name, x in fields.items()})


def shared_with(law: Patience, values: Mapping[str, Any]) -> Shared:
    return Shared(law, *(values[name] for name in Shared._fields[1:]))


def adjustments_of(values: Mapping[str, Any]) -> Adjustments:
    return Adjustments(**{name: values[name] for name in NUISANCES})
