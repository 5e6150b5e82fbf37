"""How a parameter is declared: its name in words, its dimension and its allowed values.

The checks use operators alone, so they serve NumPy arrays on the host and traced values alike.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

Dimension = Literal["rate", "time", "number"]

# A number, or a NumPy, JAX or xarray array of numbers.
Value = Any

MAX_AGENTS = 100_000
MAX_ROOM = 1_000_000
DEMAND_CV, MAX_CV = "demand_cv", 2.0


class Domain(NamedTuple):
    """Allowed values: ``text`` completes the sentence "it must be ..."."""

    text: str
    contains: Callable[[Value], Value]
    takes_percent: bool = False


POSITIVE = Domain("positive and finite", lambda x: (x > 0) & (x < math.inf))
NON_NEGATIVE = Domain("0 or more, and finite", lambda x: (x >= 0) & (x < math.inf))
PROBABILITY = Domain("between 0 and 1", lambda x: (x >= 0) & (x <= 1), takes_percent=True)
AGENT_COUNT = Domain(
    f"a whole number from 1 to {MAX_AGENTS:,}",
    lambda x: (x >= 1) & (x <= MAX_AGENTS) & (x.round() == x),
)
PLACE_COUNT = Domain("a whole number, 1 or more", lambda x: (x >= 1) & (x.round() == x))


class Parameter(NamedTuple):
    long_name: str
    dimension: Dimension
    domain: Domain
    vector: bool = False  # the last axis holds a list, such as the means of a mixture


class Rule(NamedTuple):
    """A condition on the parameter ``name``; ``text`` completes "``name`` must be ..."."""

    name: str
    text: str
    holds: Value


def parameter(
    long_name: str, dimension: Dimension, domain: Domain, *, vector: bool = False, **options: Any
) -> Any:
    """A dataclass field that is a model parameter."""
    declared = Parameter(long_name, dimension, domain, vector)
    return dataclasses.field(metadata={"parameter": declared}, **options)


def parameters_of(owner: Any) -> dict[str, Parameter]:
    """The parameters that a centre or a patience law (class or instance) declares."""
    return {
        field.name: field.metadata["parameter"]
        for field in dataclasses.fields(owner)
        if "parameter" in field.metadata
    }


def given_parameters(owner: Any) -> dict[str, Value]:
    """The values of an instance's parameters, but for those that are None."""
    return {name: x for name in parameters_of(owner) if (x := getattr(owner, name)) is not None}


def domain_rules(owner: Any) -> list[Rule]:
    """One rule per parameter of an instance whose fields are arrays."""
    rules = []
    for name, value in given_parameters(owner).items():
        declared = parameters_of(owner)[name]
        holds = declared.domain.contains(value)
        rules.append(Rule(name, declared.domain.text, holds.all(-1) if declared.vector else holds))
    return rules
