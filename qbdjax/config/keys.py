"""The parameters under the names that configurations and results give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbdjax.core.center import SERVICE_LEVEL_RULES, CallCenter
from qbdjax.core.methods import MAX_MODES, MAX_ORBIT_LIMIT
from qbdjax.core.parameters import (
    DEMAND_CV,
    MAX_AGENTS,
    MAX_CV,
    MAX_ROOM,
    POSITIVE,
    Domain,
    Parameter,
    parameters_of,
)
from qbdjax.core.patience import FAMILIES, Patience
from qbdjax.tables.units import cf_units

PATIENCE_PREFIX = "patience_"
BALK_PROB = "patience_balk_prob"
RULE = "service_level_rule"
RULES = tuple(SERVICE_LEVEL_RULES)  # the default is first
# The parameters whose values are names and not numbers, with their long names.
NAMED_KEYS = {"patience": "patience law", RULE: "service level rule"}


def _count(least: int, most: int) -> Domain:
    return Domain(
        f"a whole number from {least:,} to {most:,}",
        lambda x: (x >= least) & (x <= most) & (x.round() == x),
    )


_ROOM = Domain(
    f'a whole number from 0 to {MAX_ROOM:,}, or "unlimited"',
    lambda x: _count(0, MAX_ROOM).contains(x) | (x == float("inf")),
)
CV = Domain(
    'from 0 to 2, such as 0.1 or "10%"', lambda x: (x >= 0) & (x <= MAX_CV), takes_percent=True
)
MODEL_KEYS = {
    **parameters_of(CallCenter),
    DEMAND_CV: Parameter("coefficient of variation of demand", "number", CV),
    "service_time": Parameter("mean handle time", "time", POSITIVE),
    "retrial_time": Parameter("mean time to call again", "time", POSITIVE),
    "waiting_room": Parameter("places on hold", "number", _ROOM),
}
SIZE_KEYS = {
    "modes": Parameter("modes of the orbit", "number", _count(1, MAX_MODES)),
    "orbit_limit": Parameter("orbit limit", "number", _count(0, MAX_ORBIT_LIMIT)),
}
PATIENCE_KEYS = {
    PATIENCE_PREFIX + name: declared
    for law in FAMILIES.values()
    for name, declared in parameters_of(law).items()
}
FACTOR = POSITIVE._replace(text='positive and finite, such as 1.1 or "110%"', takes_percent=True)
# The axes of a [day].
DAY_KEYS = {
    "demand": Parameter("factor on demand", "number", FACTOR),
    "extra_agents": Parameter("extra agents", "number", _count(-MAX_AGENTS, MAX_AGENTS)),
}
KEYS = MODEL_KEYS | PATIENCE_KEYS | SIZE_KEYS | DAY_KEYS

_ON_DUTY = Domain(f"from 0 to {MAX_AGENTS:,}", lambda x: (x >= 0) & (x <= MAX_AGENTS))
# What may change from one interval of a day to the next.
BY_INTERVAL = {
    "arrival_rate": KEYS["arrival_rate"],
    "service_time": KEYS["service_time"],
    "agents": KEYS["agents"]._replace(domain=_ON_DUTY),
}
MAX_INTERVALS = 200_000

# At 0, their default, these leave no trace in a result. So it still concatenates with one from a
# release without them, and such a release's unfinished sweep carries on.
OFF_AT_ZERO = (DEMAND_CV, BALK_PROB)

RATE_OF_TIME = {"service_time": "service_rate", "retrial_time": "retrial_rate"}
_PAIRS = {**RATE_OF_TIME, "waiting_room": "capacity"}
# Two ways to say one thing: each of the pair maps to the other.
OTHER_FORM = _PAIRS | {second: first for first, second in _PAIRS.items()}
WHOLE_KEYS = frozenset({"agents", "capacity", "waiting_room", "extra_agents", *SIZE_KEYS})
METHOD_KEYS = {
    "auto": (),
    "spectral": ("modes",),
    "paper": ("orbit_limit", "recursion"),
    "truncated": ("orbit_limit",),
}


# Where a key belongs. In TOML, one that is added at the end of a file lands in its last table.
HOME_OF_KEY = {
    **dict.fromkeys([*MODEL_KEYS, RULE], "model"),
    **dict.fromkeys(
        ["family", *(k.removeprefix(PATIENCE_PREFIX) for k in PATIENCE_KEYS)], "patience"
    ),
    **dict.fromkeys(["method", "tolerance", "recursion", *SIZE_KEYS], "solver"),
    **dict.fromkeys(DAY_KEYS, "day"),
    **dict.fromkeys(["measures", "gradients", "wait_quantiles"], "output"),
    **dict.fromkeys(["time_unit", "base"], ""),
}


def in_use(values: Mapping[str, Any]) -> dict[str, Any]:
    """The fixed ``values`` that a result records: all but the `OFF_AT_ZERO` that are 0."""
    return {key: x for key, x in values.items() if key not in OFF_AT_ZERO or np.any(x)}


def parameter_attributes(key: str, time_unit: str) -> dict[str, Any]:
    """The attributes of the coordinate that holds the parameter ``key``."""
    declared = KEYS[key]
    return {"long_name": declared.long_name, "units": cf_units(declared.dimension, time_unit)}


def parameter_coordinate(
    key: str, values: Any, time_unit: str
) -> tuple[np.ndarray, dict[str, Any]]:
    """The values and attributes of that coordinate. Counts are integers, unless one is infinite."""
    array = np.asarray(values, float)
    if key in WHOLE_KEYS and np.all((abs(array) < 2**53) & (array == array.round())):
        array = array.astype(np.int64)
    return array, parameter_attributes(key, time_unit)


def family_keys(family: str) -> dict[str, Parameter]:
    """The keys that a [patience] table of this family needs; none if there is no such family."""
    declared = parameters_of(FAMILIES[family]) if family in FAMILIES else {}
    return {name: each for name, each in declared.items() if name != "balk_prob"}


def place_of(key: str) -> str:
    """Where a parameter stands in a configuration, as --set names it: "patience.mean"."""
    if key in (*MODEL_KEYS, RULE):
        return f"model.{key}"
    if key in DAY_KEYS:
        return f"day.{key}"
    return f"solver.{key}" if key in SIZE_KEYS else key.replace("_", ".", 1)


def make_center(values: Mapping[str, Any], patience: Patience) -> CallCenter:
    """The centre that ``values`` describe, in either form of each key."""
    given = {key: value for key, value in values.items() if key in MODEL_KEYS}
    given.pop(DEMAND_CV, None)  # it says how the centre varies, and the engine takes it apart
    for time, rate in RATE_OF_TIME.items():
        if time in given:
            with np.errstate(divide="ignore", over="ignore"):  # the solver calls it invalid
                given[rate] = np.divide(1.0, given.pop(time))
    if "waiting_room" in given:
        given["capacity"] = given["agents"] + given.pop("waiting_room")
    return CallCenter(patience=patience, **given)
