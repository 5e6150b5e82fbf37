"""What a [fit] table says about a row's figures, once the fit is put to use."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

from qbdjax.config.keys import OTHER_FORM, PATIENCE_PREFIX
from qbdjax.config.section import Section
from qbdjax.core.parameters import NON_NEGATIVE, POSITIVE, PROBABILITY, Parameter, Value

ADJUSTMENTS = {
    "wrap_up_time": Parameter("wrap-up time after a call", "time", NON_NEGATIVE),
    "ring_time": Parameter("time for which an agent's phone rings", "time", NON_NEGATIVE),
    "availability": Parameter("share of agents really available", "number", POSITIVE),
    "extra_agents": Parameter("agents whom the report misses", "number", NON_NEGATIVE),
    "carry_over": Parameter("weight of the interval before", "number", PROBABILITY),
}
_REPEATS = ("retrial_prob", "redial_prob", "feedback_prob", "retrial_time")
_WEIGHT = Parameter("weight", "number", PROBABILITY)


class Adjustments(NamedTuple):
    """From a report's handle time and agents to the centre's own. The defaults change nothing."""

    wrap_up_time: Any = 0.0
    ring_time: Any = 0.0  # the agent is taken meanwhile, and the caller still waits
    availability: Any = 1.0
    extra_agents: Any = 0.0
    carry_over: Any = 0.0  # only the steady intervals of a report use it

    def service_time(self, handle_time: Value) -> Value:
        return handle_time + self.wrap_up_time + self.ring_time

    def available(self, agents: Value) -> Value:
        """A closed centre has no unseen agents either."""
        return agents * self.availability + self.extra_agents * (agents > 0)


def is_free(value: object) -> bool:
    """Whether a value under [fit] asks for an estimate."""
    return isinstance(value, dict) or str(value).strip().lower() == "free"


def read_adjustment(fit: Section, key: str, name: str) -> float:
    """The value under ``key`` of the adjustment ``name``, in the section's time unit."""
    value = fit.get(key)
    if name == "availability" and str(value).strip().endswith("%"):  # which may exceed 100
        return fit.convert(key, str(value).strip(" %"), ADJUSTMENTS[name]) / 100
    return fit.convert(key, value, ADJUSTMENTS[name])


def read_adjustments(fit: Section) -> Adjustments:
    """One that is yet to be estimated changes nothing."""
    given = [key for key in ADJUSTMENTS if key in fit and not is_free(fit.get(key))]
    return Adjustments(**{key: read_adjustment(fit, key, key) for key in given})


def with_fixed_values(top: Section) -> Section:
    """The configuration with the callers' values that its [fit] fixes in their own tables."""
    fit, tables = top.section("fit"), deepcopy(dict(top.table))
    of_callers = [key for key in fit.table if key.startswith(PATIENCE_PREFIX)]
    of_callers += [key for key in _REPEATS if key in fit]
    fit.allow([*ADJUSTMENTS, *_REPEATS, *of_callers, "use_log", "held_out", "transient"])
    for key in fit.table:
        if is_free(fit.get(key)):
            raise fit.error(key, "only a fit can estimate it. Give a value.")
    for key in of_callers:
        table = tables.setdefault("model" if key in _REPEATS else "patience", {})
        name, value = key.removeprefix(PATIENCE_PREFIX), fit.get(key)
        field, _, number = name.rpartition("_")
        entries = table.get(field, []) if number.isdecimal() else []
        if 0 < int(number if entries else 0) <= len(entries):  # as in patience_means_2
            entries[int(number) - 1] = value
            if field == "weights":
                entries[-1] = 1 - sum(fit.convert(key, x, _WEIGHT) for x in entries[:-1])
        else:
            table.pop(OTHER_FORM.get(name), None)
            table[name] = value
    return replace(top, table=tables)
