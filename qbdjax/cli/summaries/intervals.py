"""What the commands ``fit`` and ``predict`` both print."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from qbdjax.cli.console import print_table, say
from qbdjax.core.status import Status
from qbdjax.results.outcomes import calls_behind
from qbdjax.tables.units import TIME_UNITS

OUTCOME_WORDS = {
    "abandoned": "abandoned calls",
    "blocked": "blocked calls",
    "asa": "speed of answer",
    "service_level": "service level",
}
_PROBLEMS = {
    Status.INACCURATE: "could not be solved to the tolerance. Check their agents and units.",
    Status.UNSTABLE: "have more calls than the model's lines or agents could ever take.",
    Status.INVALID: "lack their calls, handle time or agents.",
}


def print_outcomes(result: xr.Dataset, variables: Mapping[str, str], heading: str) -> None:
    """Totals and means over the intervals, beside those observed in the same ones."""
    offered, rows = result["offered"].values, []
    for name, words in OUTCOME_WORDS.items():
        sides = [result[x].values for x in (variables[name], f"observed_{name}") if x in result]
        both = np.sum(sides, axis=0)
        used = np.isfinite(both) & (offered > 0)
        if not used.any() or (name == "blocked" and not both[used].any()):
            continue
        if name in ("abandoned", "blocked"):
            cells = [f"{side[used].sum():,.0f}" for side in sides]
        else:
            calls = calls_behind(result, name)
            means = [np.average(side[used], weights=calls[used]) for side in sides]
            seconds = float(TIME_UNITS[result.attrs["time_unit"]])
            cells = [f"{x * seconds:,.1f} s" if name == "asa" else f"{x:.1%}" for x in means]
        rows.append([words, *cells, "-"][:3])
    print_table([f"of {np.nansum(offered):,.0f} offered calls", heading, "observed"], rows)


def print_statuses(result: xr.Dataset) -> None:
    for status, problem in _PROBLEMS.items():
        if count := int((result["status"] == status).sum()):
            share = f"{count:,} of {result.sizes['interval']:,}"
            say(f"{status.name.lower()}: {share} intervals {problem}")
