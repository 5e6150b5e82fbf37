"""What a configuration says about a fit: values in [model] and [patience], and the [fit] table."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qbdjax.calibration.terms import (
    BALKING,
    DECLARED,
    GIVEN,
    NUISANCES,
    REPEATS,
    Declared,
    flat_law,
    patience_declared,
    per_second,
)
from qbdjax.config.configuration import read_solver
from qbdjax.config.files import Source, read_document
from qbdjax.config.fitted import ADJUSTMENTS, is_free, read_adjustment
from qbdjax.config.keys import BALK_PROB, MODEL_KEYS, OTHER_FORM, PATIENCE_PREFIX, RULE, family_keys
from qbdjax.config.overrides import Overrides
from qbdjax.config.section import Section
from qbdjax.config.values import read_list
from qbdjax.core.center import SERVICE_LEVEL_RULES
from qbdjax.core.methods import Method
from qbdjax.core.parameters import POSITIVE, PROBABILITY, Parameter
from qbdjax.core.patience import FAMILIES

TOLERANCE = 1e-3  # far below the noise in any report
_HELD_OUT = Parameter("share of days held out", "number", PROBABILITY)
_FIELDS = ("start", "min", "max", "prior", "prior_sd")


@dataclass(frozen=True)
class Settings:
    """Times are in seconds."""

    top: Section
    files: tuple[Path, ...] = ()
    family: str | None = None
    length: int = 2  # of the law's lists
    fixed: dict[str, float] = field(default_factory=dict)
    freed: dict[str, dict[str, float]] = field(default_factory=dict)  # with some of `_FIELDS`
    use_log: bool = True
    held_out: float = 0.2
    transient: bool = False
    rule: str = "offered"  # of the service level
    method: Method | None = None
    tolerance: float = TOLERANCE
    ring_time: float | None = None  # if it is stated


def read_settings(
    source: Source | None, overrides: Overrides = (), transient: bool | None = None
) -> Settings:
    """``transient`` takes the place of the key ``fit.transient``."""
    top, files = read_document({} if source is None else source, overrides)
    family, length, law = _read_patience(top)
    fixed = _read_model(top.section("model")) | law
    section = top.section("fit")
    declared = REPEATS | NUISANCES | BALKING
    declared |= patience_declared(family or "exponential", 1.0, length)
    for key in section.table:
        if key in GIVEN or key == "retrial_rate":
            raise section.error(key, "it can only be given a value. Put it under [model].")
        if key.startswith(PATIENCE_PREFIX) and key not in declared and family is None:
            raise section.error(key, 'name its law first, as in [patience] family = "weibull".')
    section.allow([*declared, "use_log", "held_out", "transient", "ring_time"])
    freed = {}
    for key in declared.keys() & section.table.keys():
        value = section.get(key)
        if is_free(value):
            start = {"start": fixed.pop(key)} if key in fixed else {}
            given = section.section(key) if isinstance(value, dict) else replace(section, table={})
            freed[key] = start | _read_freedom(given, declared[key])
        else:
            fixed[key] = _seconds(section, key, declared[key].parameter)
    if family == "uniform" and fixed.get("patience_low", 0) >= fixed.get("patience_high", np.inf):
        raise top.error("patience.high", "it must be above low.")
    if (held_out := section.quantity("held_out", _HELD_OUT, 0.2)) > 0.5:
        raise section.error("held_out", "at most half of the days can be held out.")
    if any(key.startswith(PATIENCE_PREFIX) for key in {*fixed, *freed} - {BALK_PROB}):
        family = family or "exponential"
    use_log, stated = section.flag("use_log", True), section.flag("transient")
    transient = stated if transient is None else bool(transient)
    rule = top.section("model").choice(RULE, SERVICE_LEVEL_RULES, "offered")
    kind = use_log, held_out, transient, rule, *_read_solver(top.section("solver"))
    ring = None
    if "ring_time" in section:
        ring = _seconds(section, "ring_time", ADJUSTMENTS["ring_time"])
    return Settings(top, files, family, length, fixed, freed, *kind, ring)


def _read_solver(section: Section) -> tuple[Method | None, float]:
    solver, sizes = read_solver(section, set(), False)
    for key in sizes:
        if not isinstance(sizes[key], float):
            raise section.error(key, "a fit needs one value here.")
    return solver.build(sizes), solver.tolerance if "tolerance" in section else TOLERANCE


def _seconds(section: Section, key: str, parameter: Parameter) -> float:
    value = section.get(key)
    if isinstance(value, list | dict):
        raise section.error(
            key,
            "a fit needs one value here. Leave the key out to estimate it, or bound it in [fit].",
        )
    if parameter is NUISANCES["availability"].parameter:
        return read_adjustment(section, key, "availability")
    return section.quantity(key, parameter) * per_second(parameter, section.time_unit)


def _read_model(model: Section) -> dict[str, float]:
    """The data give demand, handle time and agents, whatever the table says of them."""
    for key in NUISANCES.keys() & model.table.keys():
        raise model.error(key, "it belongs to a fit. Put it under [fit].")
    model.allow([*MODEL_KEYS, RULE])
    for key in model.table:
        if OTHER_FORM.get(key, "") in model:
            raise model.error(key, f"{OTHER_FORM[key]} is given too. Keep one of the two.")
    fixed = {key: _seconds(model, key, MODEL_KEYS[key]) for key in model.table if key in DECLARED}
    if "retrial_rate" in model:
        rate = MODEL_KEYS["retrial_rate"]._replace(domain=POSITIVE)
        fixed["retrial_time"] = 1 / _seconds(model, "retrial_rate", rate)
    return fixed


def _read_patience(top: Section) -> tuple[str | None, int, dict[str, float]]:
    """The family, the length of its lists, and those of its parameters that are given."""
    if "patience" not in top:
        return None, 2, {}
    section = top.section("patience")
    if "family" not in section:
        section.allow({"family", "name", "balk_prob"}.union(*map(family_keys, FAMILIES)))
    balking = {}
    if "balk_prob" in section:
        balking[BALK_PROB] = _seconds(section, "balk_prob", BALKING[BALK_PROB].parameter)
        if len(section.table) == 1:  # which leaves the family to the data
            return None, 2, balking
    family = section.choice("family", FAMILIES, "exponential")
    keys = family_keys(family)
    section.allow(["family", *keys, "balk_prob", "name"])
    given: dict[str, Any] = {}
    for key, parameter in keys.items():
        if parameter.vector and (family == "table" or keys.keys() & section.table.keys()):
            scale = per_second(parameter, top.time_unit)
            given[key] = (read_list(section, key, parameter) * scale).tolist()
        elif key in section:
            given[key] = _seconds(section, key, parameter)
    lengths = {len(value) for value in given.values() if isinstance(value, list)}
    if len(lengths) > 1:
        raise section.error("", f"{' and '.join(given)} must be lists of the same length.")
    if lengths:
        for rule in FAMILIES[family](**given).as_arrays(np.asarray).rules():
            if not rule.holds:
                raise section.error(rule.name, f"it must be {rule.text}.")
    length = max(lengths, default=2)
    names = patience_declared(family, 1.0, length)
    return (
        family,
        length,
        {name: x for name, x in flat_law(given).items() if name in names} | balking,
    )


def _read_freedom(section: Section, declared: Declared) -> dict[str, float]:
    section.allow(_FIELDS)
    given = {key: _seconds(section, key, declared.parameter) for key in section.table}
    if ("prior" in given) != ("prior_sd" in given) or given.get("prior_sd") == 0:
        raise section.error("", "a prior needs both prior (its mean) and a prior_sd above 0.")
    low, high = given.get("min", declared.low), given.get("max", declared.high)
    if low >= high:
        raise section.error("", "min must be below max. Give both, or one value to fix it.")
    if not low <= given.get("start", low) <= high:
        raise section.error("start", "it must lie between min and max. Give those too.")
    return given
