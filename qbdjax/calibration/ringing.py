"""While a phone rings, its agent is taken and the caller still waits.

The model's wait ends as the ringing starts. So a fit moves that time from the wait to the service.
"""

from dataclasses import replace

import xarray as xr

from qbdjax.calibration.settings import Settings
from qbdjax.calldata.logs.calls import Outcome
from qbdjax.calldata.reports import CallData


def ring_time(data: CallData, settings: Settings) -> float:
    """The seconds that are stated under [fit], or else the mean that a log shows."""
    ring = settings.ring_time
    if ring is None and data.calls is not None and "ring" in data.calls:
        ring = float(data.calls["ring"][data.calls["outcome"] == Outcome.ANSWERED].mean())
    stated = settings.fixed.get("answer_within", 20.0)
    if ring and ring >= data.intervals.attrs.get("answer_within_seconds", stated):
        raise settings.top.error(
            "model.answer_within",
            f"a phone rings for {ring:.3g} s before it is answered, so no call could meet this. "
            "Give a longer time.",
        )
    return ring or 0.0


def without_ringing(data: CallData, settings: Settings, ring: float) -> tuple[CallData, Settings]:
    if not ring:
        return data, settings
    intervals, calls, left_out = data
    if calls is not None:
        is_logged = settings.ring_time is None
        rings = calls["ring"] if is_logged else calls["wait"].fillna(ring).clip(max=ring)
        rings = rings.where(calls["outcome"] == Outcome.ANSWERED, 0)
        calls = calls.assign(wait=calls["wait"] - rings, handle_time=calls["handle_time"] + rings)
    stated = settings.fixed.get("answer_within", 20.0)
    fixed = settings.fixed | {"answer_within": max(stated - ring, 0.0)}
    moved = CallData(_moved(intervals, ring), calls, _moved(left_out, ring))
    return moved, replace(settings, fixed=fixed)


def _moved(intervals: xr.Dataset, ring: float) -> xr.Dataset:
    moved, time = intervals.copy(), intervals["handle_time"]
    moved["handle_time"] = time + ring * (time > 0)
    if "asa" in moved:
        moved["asa"] = (moved["asa"] - ring).clip(min=0)
    if "mean_wait" in moved:
        answered = moved["answered"] / moved["offered"]
        moved["mean_wait"] = (moved["mean_wait"] - ring * answered).clip(min=0)
    if "answer_within_seconds" in moved.attrs:
        moved.attrs["answer_within_seconds"] -= ring
    return moved
