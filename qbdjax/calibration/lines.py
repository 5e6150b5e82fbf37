"""The size of a centre, counted in its call log at the moments when a caller got a busy signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qbdjax.io.calls import Outcome

if TYPE_CHECKING:
    import xarray as xr

# Rounded times and changes of shift spoil some counts.
_AGREEING = 0.6


def counted_lines(calls: xr.Dataset) -> dict[str, float]:
    """The ``waiting_room`` or the ``capacity``, whichever more busy signals agree on, or neither."""
    time, wait, handling = (calls[name].values for name in ("time", "wait", "handle_time"))
    is_blocked = calls["outcome"].values == Outcome.BLOCKED
    if not is_blocked.any():
        return {}
    signals, starts = time[is_blocked], time[~is_blocked]
    arrived = np.searchsorted(np.sort(starts), signals, "right")
    found, best = {}, _AGREEING * len(signals)
    stays = {"waiting_room": wait, "capacity": wait + np.nan_to_num(handling)}
    for name, stay in stays.items():
        left = np.searchsorted(np.sort(starts + stay[~is_blocked]), signals, "right")
        votes = np.bincount(arrived - left)
        # Signals while nobody is in the centre say that it was closed, not that it has no lines.
        if votes.max() > best and (name == "waiting_room" or votes.argmax() > 0):
            found, best = {name: float(votes.argmax())}, votes.max()
    return found
