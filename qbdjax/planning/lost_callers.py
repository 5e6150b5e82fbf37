"""The callers whom a service level does not see: those who are blocked, or give up for good."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from qbdjax.planning.result import start_texts
from qbdjax.planning.targets import stored_targets

# Shares over all intervals: one that is worth showing, and one that is worth a warning.
_SHOWN = 0.005
_TOO_MANY_BLOCKED = 0.02
_TOO_MANY_IN_AN_INTERVAL = 0.1
_TOO_MANY_HANG_UPS = 0.1
_BOUND_BLOCKING = {"blocked_fraction", "p_block", "p_loss", "unresolved_fraction"}
_BOUND_HANG_UPS = {"abandoned_fraction", "p_abandon", "p_loss", "unresolved_fraction"}


class Lost(NamedTuple):
    """Shares over all the intervals that have a value."""

    blocked: float  # of attempts
    abandoned: float  # of offered calls
    unresolved: float  # of callers


def lost_callers(result: xr.Dataset) -> Lost:
    """Of a plan, a schedule or a prediction for a roster."""

    def overall(name: str, weights: str) -> float:
        if (stored := result.attrs.get(f"overall_{name}")) is not None or name not in result:
            return np.nan if stored is None else float(stored)
        known = np.isfinite(result[name].values * result[weights].values)
        values, counts = result[name].values[known], result[weights].values[known]
        return float(np.average(values, weights=counts)) if counts.sum() else np.nan

    return Lost(
        overall("blocked_fraction", "attempt_rate"),
        overall("abandoned_fraction", "offered_rate"),
        overall("unresolved_fraction", "calls"),
    )


def blocking_matters(result: xr.Dataset, least: float = _SHOWN) -> bool:
    """Whether some interval with first attempts blocks at ``least`` that share."""
    return bool(((result["blocked_fraction"] >= least) & (result["calls"] > 0)).any())


def warnings_of(result: xr.Dataset) -> list[str]:
    """All that a result warns of, but for a steady plan's delivery."""
    return [*json.loads(result.attrs.get("demand_warnings", "[]")), *_turned_away(result)]


def _turned_away(result: xr.Dataset) -> list[str]:
    lost, is_roster = lost_callers(result), result.attrs["result_kind"] == "prediction"
    bounded = {x.measure for x in stored_targets(result.attrs) if x.sign < 0 and not is_roster}
    add = "To staff against that, plan with" if is_roster else "Add"
    never = f", and {lost.unresolved:.1%} of callers give up for good" * (lost.unresolved > 0)
    is_jammed = lost.blocked >= _TOO_MANY_BLOCKED or blocking_matters(
        result, _TOO_MANY_IN_AN_INTERVAL
    )
    if is_jammed and not bounded & _BOUND_BLOCKING:
        blocked = result["blocked_fraction"].where(result["calls"] > 0).values
        worst = start_texts(result.isel(interval=[np.nanargmax(blocked)]))[0]
        return [
            f"Callers are turned away: {lost.blocked:.1%} of attempts get a busy signal "
            f"({np.nanmax(blocked):.1%} at {worst}){never}. The service level does not count "
            f'blocked calls. {add} --target "blocked_fraction<=1%", or give the centre more lines.'
        ]
    rule = result.attrs.get("service_level_rule", "offered")
    if lost.abandoned >= _TOO_MANY_HANG_UPS and rule != "offered" and not bounded & _BOUND_HANG_UPS:
        return [
            f"Callers are lost: {lost.abandoned:.1%} of offered calls hang up{never}. Under the "
            f"rule {rule}, the service level does not show that. {add} --target "
            '"abandoned_fraction<=5%".'
        ]
    return []
