"""A day, read and checked: equal intervals that follow one another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbdjax.config.keys import OTHER_FORM


@dataclass(frozen=True, eq=False)
class Day:
    """``columns`` has a value for each interval, of those keys that [model] does not give."""

    interval: float
    columns: dict[str, np.ndarray]
    starts: np.ndarray | None  # on the wall clock: dates and times, or texts such as "08:30"

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def name_of(self, row: int) -> str:
        """For messages."""
        start = "" if self.starts is None else f" ({clock_text(self.starts[row])})"
        return f"interval {row + 1}{start}"

    def spread(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of some days, with the interval as a further axis.

        ``demand`` and ``extra_agents`` are worked in.
        """
        replaced = {OTHER_FORM.get(key) for key in self.columns}
        spread = {k: np.asarray(v)[..., None] for k, v in values.items() if k not in replaced}
        spread |= self.columns
        agents, extra = spread["agents"], spread.pop("extra_agents")
        spread["agents"] = np.where(agents > 0, agents + extra, 0.0)
        spread["arrival_rate"] = spread["arrival_rate"] * spread.pop("demand")
        return spread


def clock_text(start: Any) -> str:
    """A start as people write it: "2026-03-02 08:30", or "08:30"."""
    if not isinstance(start, np.datetime64):
        return str(start)
    return str(np.datetime_as_string(start, "s")).replace("T", " ").removesuffix(":00")
