"""Conditions that tie parameters together, such as a capacity of at least the number of agents.

A condition that fails at every point, or at every point of one scenario, is an error. One that
fails at some gives those points the status ``invalid``, since a grid of agents against capacity is
bound to have such a corner.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbdjax.config.day import check_day
from qbdjax.config.keys import OTHER_FORM, PATIENCE_PREFIX, make_center
from qbdjax.config.parameters import Parameters
from qbdjax.config.patience import patience_sections
from qbdjax.config.scenarios import ScenarioTable
from qbdjax.config.section import Section
from qbdjax.core.center import as_arrays, rules
from qbdjax.core.parameters import Rule
from qbdjax.errors import InputError

RETURN_PROBABILITIES = ("retrial_prob", "feedback_prob", "redial_prob")
_CAPACITY_HINT = " It counts callers in service too; waiting_room counts those on hold only."


def check_together(top: Section, parameters: Parameters) -> None:
    """Raise if the parameters, each valid alone, cannot make a centre."""
    model, varied, laws = top.section("model"), parameters.varied, parameters.laws
    scenarios = parameters.design if isinstance(parameters.design, ScenarioTable) else None
    columns = scenarios.columns if scenarios else {}
    # The conditions are monotone, so the corners of the ranges show whether any point passes.
    corners = np.meshgrid(*(each.bounds for each in varied.values()), sparse=True)
    spread = {key: corner[..., None] for key, corner in zip(varied, corners, strict=True)}
    values = {**parameters.fixed, **spread, **columns}  # scenarios run along the last axis

    if not {"retrial_time", "retrial_rate"} & {*model.table, *columns}:
        _require_no_returns(model, values, parameters.output.gradients)
    if parameters.day:
        check_day(top, parameters.day, values, parameters.output.gradients)
    stand_ins = {"arrival_rate": 1.0, "service_rate": 1.0, "agents": 1.0}
    values |= {k: v for k, v in stand_ins.items() if not {k, OTHER_FORM.get(k)} & values.keys()}

    for number, (law, section) in enumerate(zip(laws, patience_sections(top), strict=True)):
        for rule in rules(as_arrays(make_center(values, law.build(values)), np.asarray)):
            holds = np.atleast_1d(rule.holds)
            by_row = holds.reshape(-1, holds.shape[-1]).any(0)
            failing = ~by_row & (columns.get("patience", number) == number)
            if not failing.any():
                continue
            if scenarios and by_row.size == scenarios.size:
                place = scenarios.place(int(failing.argmax()))
                raise InputError(f"{place}: {rule.name} {must_be(rule)}")
            owner = section if rule.name.startswith(PATIENCE_PREFIX) else model
            raise owner.error(rule.name.removeprefix(PATIENCE_PREFIX), f"it {must_be(rule)}")


def must_be(rule: Rule) -> str:
    return f"must be {rule.text}.{_CAPACITY_HINT if rule.name == 'capacity' else ''}"


def _require_no_returns(
    model: Section, values: Mapping[str, Any], gradients: tuple[str, ...]
) -> None:
    for key in RETURN_PROBABILITIES:
        if key in gradients or np.any(values[key] > 0):
            when = f"for a gradient in {key}" if key in gradients else f"once {key} is not 0"
            raise model.error(
                "retrial_time",
                f"this key (or retrial_rate) is needed {when}. Add it, as in "
                'retrial_time = "3 min".',
            )
