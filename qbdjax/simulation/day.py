"""A [day] as a simulation plays it: once in each run, from an empty centre."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from qbdjax.config.day import Day, clock_text
from qbdjax.config.keys import BY_INTERVAL
from qbdjax.config.section import Section
from qbdjax.core.center import CallCenter
from qbdjax.core.parameters import parameters_of

_CHANGING = ("arrival_rate", "service_rate", "agents", "capacity")


def refuse_a_cycle(section: Section) -> None:
    for key in ("interval", *BY_INTERVAL):
        if key in section:
            raise section.error(key, "[day] gives the intervals too. Keep one of the two.")
    for key in ("duration", "warm_up"):
        if key in section:
            raise section.error(
                key,
                "each run plays the [day] once, from an empty centre. Leave this out, and raise "
                "replications for more calls.",
            )


def playable(top: Section, day: Day, center: CallCenter) -> CallCenter:
    """The day's centre, with the axis of intervals only on the fields that may change."""
    for row in np.flatnonzero(center.agents != center.agents.round())[:1]:
        fitted = " Under a fit, add --set fit.availability=1 --set fit.extra_agents=0."
        raise top.error(
            "day.agents",
            f"a simulation needs whole agents, and {day.name_of(int(row))} has "
            f"{center.agents[row]:g}. Round them.{fitted if 'fit' in top else ''}",
        )
    law = jax.tree.map(
        lambda x, lists: x.reshape(x.shape[x.ndim - lists :]),
        center.patience,
        center.patience.list_axes(),
    )
    fields: dict[str, Any] = {
        name: np.broadcast_to(value, day.size) if name in _CHANGING else value.reshape(())
        for name in parameters_of(center)
        for value in [getattr(center, name)]
    }
    return replace(center, patience=law, **fields)


def first_start(day: Day | None, date: str) -> str:
    """When a log begins. A day with no date of its own gets ``date``."""
    if day is None or day.starts is None:
        return date
    first = clock_text(day.starts[0])
    return first if day.starts.dtype.kind == "M" else f"{date} {first}"
