"""The outcomes that a report shows, which a fit is to explain."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qbdjax.model.report import column

if TYPE_CHECKING:
    import xarray as xr


class Observed(NamedTuple):
    """One thing that a report tells of each interval: its ``value``, a mean over ``calls``."""

    value: np.ndarray
    calls: np.ndarray  # 0 where the report has no value

    def at(self, chosen: np.ndarray) -> Observed:
        return Observed(self.value[chosen], self.calls[chosen])


def observations(intervals: xr.Dataset, rule: str = "offered") -> dict[str, Observed]:
    """Whichever of the four outcomes the report has. ``rule`` is that of its service level."""
    offered, abandoned, blocked, answered = (
        column(intervals, name) for name in ("offered", "abandoned", "blocked", "answered")
    )
    answered = np.where(np.isnan(answered), offered - np.nan_to_num(abandoned), answered)
    outcomes = {
        # Some calls end in the next interval, so a count can exceed that interval's own.
        "abandoned": (np.minimum(abandoned / offered, 1), offered),
        "blocked": (blocked / (offered + blocked), offered + blocked),
        "asa": (column(intervals, "asa"), answered),
        "service_level": (
            column(intervals, "service_level"),
            answered if rule == "answered" else offered,
        ),
    }
    found = {}
    for name, (value, calls) in outcomes.items():
        known = np.isfinite(value) & (calls > 0)
        if known.any():
            found[name] = Observed(np.where(known, value, 0.0), np.where(known, calls, 0.0))
    return found


def days_of(intervals: xr.Dataset) -> np.ndarray:
    """The rank of each interval's date, from 0. Without dates there is one day."""
    return np.unique(intervals["start"].values.astype("datetime64[D]"), return_inverse=True)[1]
