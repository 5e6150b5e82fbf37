"""The size of a centre, counted in its call log at the moments when a caller got a busy signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qbdjax.calibration.log.waits import filled_waits, shows_waits
from qbdjax.calldata.logs.calls import Outcome

if TYPE_CHECKING:
    import xarray as xr

# Rounded times and changes of shift spoil some counts.
_AGREEING = 0.6


def counted_lines(calls: xr.Dataset) -> dict[str, float]:
    """The ``waiting_room`` or the ``capacity``, whichever more signals agree on, or neither."""
    time, wait, handling = (calls[name].values for name in ("time", "wait", "handle_time"))
    if not shows_waits(wait, calls["outcome"].values):
        return {}
    wait = filled_waits(wait, calls["outcome"].values)
    is_blocked = calls["outcome"].values == Outcome.BLOCKED
    signals, starts = time[is_blocked], time[~is_blocked]
    arrived = np.searchsorted(np.sort(starts), signals, "right")
    holding, present = (
        arrived - np.searchsorted(np.sort(starts + stay[~is_blocked]), signals, "right")
        for stay in (wait, wait + np.nan_to_num(handling))
    )
    found, best = {}, _AGREEING * len(signals)
    for name, counts in {"waiting_room": holding, "capacity": present}.items():
        # A signal from an empty centre says that it was closed, not that it has no lines.
        votes = np.bincount(counts[present > 0], minlength=1)
        if votes.max() > best:
            found, best = {name: float(votes.argmax())}, float(votes.max())
    return found
