"""Conditions that tie parameters together, such as a capacity of at least the number of agents.

A condition that fails at every point is an error. One that fails at some gives those points the
status ``invalid``, since a grid of agents against capacity is bound to have such a corner.
"""

from collections.abc import Mapping

import numpy as np

from qbdjax.core.center import as_arrays, rules
from qbdjax.io.config_keys import OTHER_FORM, PATIENCE_PREFIX, make_center
from qbdjax.io.config_patience import Law, patience_sections
from qbdjax.io.config_section import Section
from qbdjax.io.config_values import Varied

_PROBABILITIES = ("retrial_prob", "feedback_prob", "redial_prob")


def check_together(
    top: Section,
    fixed: Mapping[str, float],
    varied: Mapping[str, Varied],
    scenarios: Mapping[str, np.ndarray],
    laws: tuple[Law, ...],
) -> None:
    """Raise if the parameters, each valid alone, cannot make a centre."""
    model = top.section("model")
    # The conditions are monotone, so the corners of the ranges show whether any point passes.
    corners = np.meshgrid(*(each.bounds for each in varied.values()), sparse=True)
    spread = {key: corner[..., None] for key, corner in zip(varied, corners, strict=True)}
    values = {**fixed, **spread, **scenarios}

    returns = [key for key in _PROBABILITIES if np.any(values[key] > 0)]
    if returns and not {"retrial_time", "retrial_rate"} & {*model.table, *scenarios}:
        raise model.error(
            "retrial_time",
            f"this key (or retrial_rate) is needed once {returns[0]} is not 0. Add it, as in "
            'retrial_time = "3 min".',
        )
    stand_ins = {"arrival_rate": 1.0, "service_rate": 1.0, "agents": 1.0}
    values |= {k: v for k, v in stand_ins.items() if not {k, OTHER_FORM.get(k)} & values.keys()}

    for law, section in zip(laws, patience_sections(top), strict=True):
        center = as_arrays(make_center(values, law.build(values)), np.asarray)
        for rule in rules(center):
            if np.any(rule.holds):
                continue
            if rule.name.startswith(PATIENCE_PREFIX):
                name = rule.name.removeprefix(PATIENCE_PREFIX)
                raise section.error(name, f"it must be {rule.text}.")
            hint = ""
            if rule.name == "capacity":
                hint = " It counts callers in service too; waiting_room counts those on hold only."
            raise model.error(rule.name, f"it must be {rule.text}.{hint}")
