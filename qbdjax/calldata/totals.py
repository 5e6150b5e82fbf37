"""The totals that a planner knows from other reports, and so can check a reading by."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qbdjax.calldata.checks import served_calls
from qbdjax.calldata.clocks import as_datetimes

COUNTS = ("offered", "calls", "forecast", "answered", "abandoned", "diverted", "blocked")
_SERVED = ("offered", "calls", "answered", "abandoned")


def weights_of(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each mean that the rows have, the calls that it is taken over."""
    served = served_calls({name: rows[name].to_numpy(float) for name in _SERVED if name in rows})[0]
    offered = rows["offered" if "offered" in rows else "calls"].to_numpy(float)
    over = {"mean_wait": offered, "asa": served, "handle_time": served, "service_level": offered}
    return {name: np.where(rows[name] >= 0, x, 0.0) for name, x in over.items() if name in rows}


def totals_of(
    rows: pd.DataFrame, seconds: float, has_dates: bool, dropped: Mapping[str, int]
) -> dict[str, Any]:
    """Of calls or intervals that last ``seconds``, in the order of time. Means are in seconds."""
    period = np.datetime_as_string(as_datetimes(rows["wall"].to_numpy()[[0, -1]] + [0, seconds]))
    first, last = (text[0 if has_dates else 11 : 16].replace("T", " ") for text in period)
    totals: dict[str, Any] = {"first": first, "last": last}
    for name in (name for name in COUNTS if name in rows and rows[name].notna().any()):
        totals[name] = round(float(rows[name][rows[name] > 0].sum()), 6)
    for name, weights in weights_of(rows).items():
        known = (weights > 0) & ((rows[name] > 0) | (name != "handle_time") | (not seconds))
        if name != "service_level" and known.any():
            totals[name] = round(float(np.average(rows[name][known], weights=weights[known])), 6)
    return totals | {"rows_left_out": dict(dropped)}
