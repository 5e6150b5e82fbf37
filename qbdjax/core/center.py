"""The parameters of a call centre."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field

from qbdjax.core.parameters import (
    AGENT_COUNT,
    MAX_ROOM,
    NON_NEGATIVE,
    PLACE_COUNT,
    POSITIVE,
    PROBABILITY,
    Rule,
    Value,
    domain_rules,
    parameter,
    parameters_of,
)
from qbdjax.core.patience import Infinite, Patience
from qbdjax.core.pytrees import pytree
from qbdjax.errors import InputError

# From the calls offered, answered in time, abandoned, and abandoned in time: those that meet the
# service level, and those that it counts.
SERVICE_LEVEL_RULES: dict[str, Callable[[Value, Value, Value, Value], tuple[Value, Value]]] = {
    "offered": lambda offered, in_time, lost, early: (in_time, offered),
    "answered": lambda offered, in_time, lost, early: (in_time, offered - lost),
    "ignore_early_hangups": lambda offered, in_time, lost, early: (in_time, offered - early),
    "count_early_hangups": lambda offered, in_time, lost, early: (in_time + early, offered),
}


@pytree
@dataclass(frozen=True, kw_only=True)
class CallCenter:
    """An M/M/s/k+G queue with a retrial orbit, as a JAX pytree.

    Rates and times share one time unit of the caller's choice. ``capacity`` counts callers in
    service and on hold; ``None`` or infinity is an unlimited room. ``retrial_rate`` is needed once
    any of the three probabilities is not 0. The default ``answer_within`` is 20 seconds if the unit
    is the minute. Fields may be arrays, which broadcast to a batch of centres.

    ``service_level_rule`` says which calls the service level counts: "offered", "answered",
    "ignore_early_hangups" or "count_early_hangups". It is static under jit.
    """

    arrival_rate: Value = parameter("arrival rate of first attempts", "rate", NON_NEGATIVE)
    service_rate: Value = parameter("service rate per agent", "rate", POSITIVE)
    agents: Value = parameter("agents", "number", AGENT_COUNT)
    capacity: Value = parameter("capacity", "number", PLACE_COUNT, default=None)
    retrial_rate: Value = parameter("retrial rate per caller", "rate", NON_NEGATIVE, default=0.0)
    retrial_prob: Value = parameter(
        "chance of a redial after a busy signal", "number", PROBABILITY, default=0.0
    )
    feedback_prob: Value = parameter(
        "chance of a call back after service", "number", PROBABILITY, default=0.0
    )
    redial_prob: Value = parameter(
        "chance of a redial after hanging up", "number", PROBABILITY, default=0.0
    )
    patience: Patience = field(default_factory=Infinite)
    answer_within: Value = parameter("service level threshold", "time", NON_NEGATIVE, default=1 / 3)
    service_level_rule: str = field(default="offered", metadata={"static": True})

    def __post_init__(self) -> None:
        rule = self.service_level_rule
        if not isinstance(rule, str) or rule not in SERVICE_LEVEL_RULES:
            raise InputError(
                f"service_level_rule must be one of {', '.join(SERVICE_LEVEL_RULES)}, not {rule!r}."
            )


def as_arrays(center: CallCenter, convert: Callable[[Value], Value]) -> CallCenter:
    """The centre with every parameter passed through ``convert``. No capacity becomes infinity."""
    values = {name: getattr(center, name) for name in parameters_of(center)}
    if center.capacity is None:
        values["capacity"] = math.inf
    converted = {name: convert(value) for name, value in values.items()}
    return dataclasses.replace(center, patience=center.patience.as_arrays(convert), **converted)


def uses_orbit(center: CallCenter) -> Value:
    """Whether any caller can ever call again. The fields must be arrays."""
    can_block = center.capacity < math.inf
    return (
        ((center.retrial_prob > 0) & can_block)
        | (center.feedback_prob > 0)
        | (center.redial_prob > 0)
    )


def rules(center: CallCenter) -> list[Rule]:
    """Every condition on a valid centre. The fields must be arrays (see `as_arrays`)."""
    room = center.capacity - center.agents
    nobody_returns = center.retrial_prob + center.feedback_prob + center.redial_prob == 0
    return [
        *domain_rules(center),
        Rule("capacity", "at least the number of agents", room >= 0),
        Rule(
            "capacity",
            f"at most {MAX_ROOM:,} above the number of agents, or unlimited",
            (room <= MAX_ROOM) | (room == math.inf),
        ),
        Rule(
            "retrial_rate",
            "positive once retrial_prob, feedback_prob or redial_prob is not 0",
            nobody_returns | (center.retrial_rate > 0),
        ),
        *(rule._replace(name=f"patience_{rule.name}") for rule in center.patience.rules()),
    ]
