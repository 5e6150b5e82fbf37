"""A configuration, read and checked: which parameters are fixed, which vary, and what to store."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from qbdjax.config.checks import check_together
from qbdjax.config.day import read_day
from qbdjax.config.design import read_design
from qbdjax.config.files import Document
from qbdjax.config.keys import (
    BY_INTERVAL,
    DAY_KEYS,
    DEMAND_CV,
    KEYS,
    METHOD_KEYS,
    MODEL_KEYS,
    OTHER_FORM,
    PATIENCE_KEYS,
    RULE,
    RULES,
    SIZE_KEYS,
    WHOLE_KEYS,
    place_of,
)
from qbdjax.config.output import read_output
from qbdjax.config.parameters import Parameters, Solver
from qbdjax.config.patience import read_laws
from qbdjax.config.scenarios import ScenarioTable
from qbdjax.config.section import Section
from qbdjax.config.values import Axis, read_setting
from qbdjax.core.center import CallCenter
from qbdjax.core.day.inputs import DAY_TOLERANCE
from qbdjax.core.methods import MIN_TOLERANCE, MIXTURE_TOLERANCE, Spectral, default_tolerance
from qbdjax.core.parameters import Domain, Parameter
from qbdjax.tables.units import parse_quantity

TOLERANCE = Parameter(
    "tolerance",
    "number",
    Domain(f"from {MIN_TOLERANCE:g} to 0.1", lambda x: (x >= MIN_TOLERANCE) & (x <= 0.1)),
)
_REQUIRED = {"arrival_rate": '"600/h"', "service_time": '"5 min"', "agents": "60"}


@dataclass(frozen=True, eq=False)
class Configuration:
    top: Section  # the whole table as written, for the record and for other commands' tables
    files: tuple[Path, ...]
    parameters: Parameters

    @property
    def time_unit(self) -> str:
        return self.top.time_unit

    def require_one_center(self, purpose: str, but: tuple[str, ...] = ()) -> None:
        """Refuse a design, and any list or range ``but`` those named. ``purpose`` is a subject."""
        if self.parameters.design is not None:
            raise self.top.error("design", f"{purpose} needs a single centre. Remove this table.")
        for key in self.parameters.varied:
            if key not in but and OTHER_FORM.get(key) not in but:
                place = place_of(key)
                remedy = f"Give one value, in the file or with --set {place}=VALUE."
                if key == "patience":
                    remedy = "Keep one table, headed [patience]."
                raise self.top.error(place, f"{purpose} needs a single centre. {remedy}")


def check_configuration(document: Document, optional: tuple[str, ...] = ()) -> Configuration:
    """The checked parameters of a document whose [day], if any, gives lists and no table.

    ``optional`` names the required keys that the caller will supply itself. One who supplies
    all that a [day] has, as from a forecast, has no use for that table, and it is not read.
    """
    top, files = document
    design = read_design(top)
    scenarios = design if isinstance(design, ScenarioTable) else None
    columns = scenarios.columns if scenarios else {}
    supplied = {*columns, *(OTHER_FORM[key] for key in columns if key in OTHER_FORM)}

    day, settings = None, dict[str, Any]()
    if "day" in top and not BY_INTERVAL.keys() <= set(optional):
        day, settings = read_day(top, supplied)
        optional = (*optional, *day.columns)
    for key in () if day else DAY_KEYS.keys() & columns:
        raise top.error("design.table", f"{key} varies a day. Add [day], or remove that column.")

    settings = _read_model(top.section("model"), supplied, optional) | settings
    laws, varied_patience = read_laws(top, supplied)
    solver, sizes = read_solver(top.section("solver"), supplied, day is not None)
    settings = {**settings, **varied_patience, **sizes}
    if DEMAND_CV in columns or settings[DEMAND_CV] != 0.0:
        is_given = "tolerance" in top.section("solver")
        solver = replace(
            solver, mixture_tolerance=solver.tolerance if is_given else MIXTURE_TOLERANCE
        )
    rule = settings.pop(RULE) if isinstance(settings.get(RULE), str) else None
    fixed = {key: value for key, value in settings.items() if isinstance(value, float)}
    varied = {key: value for key, value in settings.items() if not isinstance(value, float)}
    patience_keys = [key for law in laws for key in law.keys]
    for key in columns.keys() & PATIENCE_KEYS.keys() - set(patience_keys):
        raise top.error(
            "design.table", f"no patience law has the parameter {key}. Remove that column."
        )
    numbers = [key for key in patience_keys if not KEYS[key].vector]
    numbers += ["demand"] if "day" in top else []
    output = read_output(top.section("output"), numbers, solver.tolerance)
    parameters = Parameters(top.time_unit, fixed, varied, laws, rule, solver, output, design, day)
    check_together(top, parameters)
    if scenarios is not None and isinstance(table := top.table["design"]["table"], str):
        files = (*files, Path(table))
    return Configuration(top, files, parameters)


def _read_model(model: Section, supplied: set[str], optional: tuple[str, ...]) -> dict[str, Any]:
    model.allow([*MODEL_KEYS, RULE])
    settings: dict[str, Any] = {}
    for key in model.table:
        if OTHER_FORM.get(key, "") in model:
            raise model.error(key, f"{OTHER_FORM[key]} is given too. Keep one of the two.")
        if key in supplied:
            continue
        if key == RULE:
            settings[key] = _read_rule(model)
        else:
            settings[key] = read_setting(model, key, MODEL_KEYS[key], key in WHOLE_KEYS)
    given = {*settings, *supplied, *optional}
    given |= {OTHER_FORM[key] for key in given if key in OTHER_FORM}
    for key, example in _REQUIRED.items():
        if key not in given:
            other = f" (or {OTHER_FORM[key]})" if key in OTHER_FORM else ""
            raise model.error(key, f"this key{other} is missing. Add it, as in {key} = {example}.")
    defaults = {field.name: field.default for field in fields(CallCenter)}
    defaults |= {
        "capacity": np.inf,
        DEMAND_CV: 0.0,
        "answer_within": parse_quantity("20 s", "time", model.time_unit),
    }
    unset = {*KEYS, RULE} - given
    return settings | {key: value for key, value in defaults.items() if key in unset}


def _read_rule(model: Section) -> str | Axis:
    if not (rules := model.choices(RULE, RULES)):
        raise model.error(RULE, "the list is empty. Name a rule, or leave the key out.")
    if isinstance(model.get(RULE), list):
        return Axis(np.array([RULES.index(rule) for rule in rules]))
    return rules[0]


def read_solver(
    section: Section, supplied: set[str], is_day: bool
) -> tuple[Solver, dict[str, Any]]:
    section.allow(["method", "tolerance", "recursion", *SIZE_KEYS])
    method = section.choice("method", METHOD_KEYS, "auto")
    if is_day and method == "paper":
        raise section.error("method", 'it is for a steady centre. For a [day], use "auto".')
    for key in ("recursion", *SIZE_KEYS):
        if (key in section or key in supplied) and key not in METHOD_KEYS[method]:
            users = " or ".join(f'"{name}"' for name, keys in METHOD_KEYS.items() if key in keys)
            raise section.error(key, f"the method {method} does not use it. Set method = {users}.")
    sizes: dict[str, Any] = {}
    for key in (SIZE_KEYS.keys() & METHOD_KEYS[method]) - supplied:
        if key == "modes" and key not in section:
            sizes[key] = float(Spectral().modes)
        else:
            sizes[key] = read_setting(section, key, SIZE_KEYS[key], whole=True)
    solver = Solver(method, 0.0, section.choice("recursion", ["stable", "forward"], "stable"))
    default = (
        DAY_TOLERANCE if is_day else default_tolerance(solver.build(dict.fromkeys(SIZE_KEYS, 1)))
    )
    return replace(solver, tolerance=section.quantity("tolerance", TOLERANCE, default)), sizes
