"""When the kind of a fit does not suit its data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from qbdjax.calibration.intervals.rows import column
from qbdjax.calibration.terms import PROBABILITIES, Terms, values_of

if TYPE_CHECKING:
    import xarray as xr

# A steady fit's bias falls as one over the interval's length.
_HANDLE_TIMES = 40
_OTHER_TIMES = 10


def doubts(terms: Terms, intervals: xr.Dataset, patience: float) -> list[str]:
    """Of a steady fit. ``patience`` is the time on hold for each caller who hangs up."""
    values, seconds = values_of(terms), intervals.attrs["interval_seconds"]
    handle_time = np.average(column(intervals, "handle_time"), weights=column(intervals, "offered"))
    times = {"handle time": (handle_time, _HANDLE_TIMES)}
    if patience < np.inf:
        times["patience"] = patience, _OTHER_TIMES
    if any(values[name] for name in PROBABILITIES):
        times["return time"] = values["retrial_time"], _OTHER_TIMES
    long = [f"the {name} ({x:,.0f} s)" for name, (x, many) in times.items() if seconds < many * x]
    if not long:
        return []
    return [
        f"Intervals of {seconds / 60:g} min are too short to be steady, against "
        f"{' and '.join(long)}. This fit may predict well, but do not trust its parameters, or a "
        "plan made from them. Add --transient to fit through the day."
    ]
