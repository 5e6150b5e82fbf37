"""A report in the order of time, with its gaps, cut into pieces that run side by side."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qbdjax.calibration.intervals.rows import column

if TYPE_CHECKING:
    import xarray as xr

LANES = 8  # of the kernel
_LONGEST_GAP = 30 * 86400.0
_MOST_BLOCKS = 16


class Stretches(NamedTuple):
    """Intervals and the gaps between them, in seconds. A gap has no calls and no agents."""

    length: Any
    offered: np.ndarray
    blocked: np.ndarray  # NaN if not known
    handle_time: np.ndarray
    earlier_handle_time: np.ndarray  # of the stretch before
    agents: np.ndarray


class Timeline(NamedTuple):
    stretches: Stretches
    place: np.ndarray  # of each row of the report
    seconds: float
    has_luck: tuple[bool, bool]  # the volumes are counts; the handle times are measured


def timeline_of(*parts: xr.Dataset, with_blocked: bool) -> Timeline:
    """Of the rows of all ``parts``. One that lacks a figure takes that of its neighbours."""
    seconds = float(parts[0].attrs["interval_seconds"])
    start = np.concatenate([_starts(part, seconds) for part in parts])
    order = _in_order(start)
    offered, blocked, handle_time, agents = (
        np.concatenate([column(part, name) for part in parts])[order]
        for name in ("offered", "blocked", "handle_time", "agents")
    )
    start, was_served = start[order], (offered > 0) & (handle_time > 0)
    # Means over many days and forecasts hold no luck. They show by fractions and repeated values.
    has_luck = bool((offered[offered > 0] % 1 == 0).all()), bool(np.ptp(handle_time[was_served]))
    # A row with neither calls nor agents is a closed one, whatever stands in its cells.
    is_closed = ~(offered > 0) & ~(agents > 0)
    offered = _filled(start, np.where(is_closed, 0.0, offered), (offered >= 0) | is_closed)
    is_known = (agents > 0) | ((agents == 0) & ~was_served) | is_closed
    agents = _filled(start, np.where(is_closed, 0.0, agents), is_known)
    handle_time = _filled(start, handle_time, was_served)
    blocked = np.where((blocked >= 0) & (blocked < np.inf) & with_blocked, blocked, np.nan)

    gap = np.diff(start, prepend=start[0] - seconds) - seconds
    has_gap = gap > 1e-3 * seconds
    place = np.arange(len(start)) + np.cumsum(has_gap)

    def spread(values: np.ndarray | float, in_gaps: np.ndarray | float) -> np.ndarray:
        whole = np.empty(place[-1] + 1)
        whole[place], whole[place[has_gap] - 1] = values, in_gaps
        return whole

    length, offered = spread(seconds, np.minimum(gap[has_gap], _LONGEST_GAP)), spread(offered, 0.0)
    handle_time = spread(handle_time, np.roll(handle_time, 1)[has_gap])
    times = handle_time, np.append(handle_time[0], handle_time[:-1])
    stretches = Stretches(length, offered, spread(blocked, np.nan), *times, spread(agents, 0.0))
    return Timeline(stretches, place[np.argsort(order)], seconds, has_luck)


def _starts(intervals: xr.Dataset, seconds: float) -> np.ndarray:
    if "start" not in intervals.coords:
        return np.arange(intervals.sizes["interval"]) * seconds
    return intervals["start"].values.astype("datetime64[ms]").astype(float) / 1000


def _in_order(start: np.ndarray) -> np.ndarray:
    """When clocks go back, the hour's second round follows the whole of its first."""
    order = np.argsort(start, kind="stable")
    is_again = np.diff(start[order], prepend=-np.inf) == 0
    return order[np.lexsort((is_again, start[order] // 3600))]


def _filled(start: np.ndarray, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    is_known = is_known & np.isfinite(values)
    return np.where(is_known, values, np.interp(start, start[is_known], values[is_known]))


class Pieces(NamedTuple):
    """Piece n gives the places from n·``size`` on. It starts ``lead`` places early, from empty."""

    number: int
    size: int
    lead: int

    def places(self) -> np.ndarray:
        """Of shape (steps, pieces). The last step is the next piece's first, to compare them."""
        return np.arange(-self.lead, self.size + 1)[:, None] + np.arange(self.number) * self.size


def cut(length: int, lead: int) -> Pieces:
    """Into blocks of `LANES` pieces. They do not depend on the cores, so neither do the digits."""
    pairs = length / (2 * LANES * max(6 * lead, 48))
    blocks = 1 if pairs < 0.25 else min(2 * max(round(pairs), 1), _MOST_BLOCKS)
    size = math.ceil(length / (blocks * LANES))
    if size + lead >= length:  # one piece is no slower
        return Pieces(LANES, length, 0)
    return Pieces(blocks * LANES, size, lead)
