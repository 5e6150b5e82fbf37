"""Conditions that tie a day to the other parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbdjax.config.day.day import Day
from qbdjax.config.section import Section


def check_day(
    top: Section, day: Day, values: Mapping[str, Any], gradients: tuple[str, ...]
) -> None:
    """``values`` has each parameter at the ends of its range, or in each scenario."""
    fewest, extra = np.min(values["agents"]) if "agents" in values else 0, values["extra_agents"]
    agents = day.columns.get("agents", np.full(day.size, fewest))
    least = np.where(agents > 0, agents + np.min(extra), 0)
    if least.min() < 0:
        row = int(least.argmin())
        raise top.error(
            "day.extra_agents",
            f"{np.min(extra):g} leaves fewer than no agents in {day.name_of(row)}, which has "
            f"{agents[row]:g}. Give {-int(agents[row])} or more.",
        )
    if least.max() > (lines := np.max(values.get("capacity", np.inf))):
        row = int(least.argmax())
        raise top.error(
            "model.capacity",
            f"{lines:g} lines are fewer than the {least[row]:g} agents of {day.name_of(row)}. "
            "Raise it, or give waiting_room, which counts the places on hold only.",
        )
    if "service_time" in gradients and np.ptp(day.columns.get("service_time", 0)):
        raise top.error(
            "output.gradients",
            "a gradient in service_time needs one handle time for the whole day. Give one, or ask "
            "for service_rate, which moves every interval's rate by the same amount.",
        )
