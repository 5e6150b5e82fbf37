"""The one place where a reading is held against what can happen in a call centre.

A single row may seem impossible, as calls run over into the next interval. A whole file may not.
"""

from collections.abc import Mapping

import numpy as np

from qbdjax.calldata.headers.spellings import HANDLING
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import Records
from qbdjax.errors import InputError
from qbdjax.tables.columns import Column, quoted

Values = Mapping[str, np.ndarray]

_ODD_OCCUPANCY, _MOST_OCCUPANCY = 1.25, 2.0
_ODD_LOAD, _MOST_LOAD = 4.0, 10.0  # of calls that may not all have been answered
_ODD_ENDINGS, _MOST_ENDINGS = 1.05, 1.25  # answered and abandoned calls, over those offered
_SPILL = 10  # calls that may have arrived before the file's first row


def served_calls(counts: Values) -> tuple[np.ndarray, bool]:
    """The calls that agents took, and whether those are known or only the calls that came."""
    came = counts["offered" if "offered" in counts else "calls"]
    served = came - np.nan_to_num(counts.get("abandoned", 0))
    if "answered" in counts:
        served = np.where(np.isnan(counts["answered"]), served, counts["answered"])
    return served, "answered" in counts or "abandoned" in counts


def occupancy(duration: np.ndarray, counts: Values, seconds: float) -> float:
    """The work over the agents' time in the typical call's interval. NaN if it cannot be told."""
    (served, is_known), agents = served_calls(counts), counts.get("agents", np.nan)
    with np.errstate(all="ignore"):
        each = served * duration / (agents * seconds)
    known = np.isfinite(each) & (each > 0) & (served > 0)
    if not known.any():
        return np.nan
    weights = served[known] if is_known else None
    return float(np.quantile(each[known], 0.5, weights=weights, method="inverted_cdf"))


def check_share(column: Column, shares: np.ndarray, field: str) -> None:
    column.refuse(
        (shares < 0) | (shares > 1),
        f"is not a share from 0 to 100%. Mend it, or if the column is in percent add --unit "
        f"{field}=%.",
    )


def check_possible(records: Records, values: Values, seconds: float) -> None:
    """Raise if the rows of one file, each ``seconds`` long, cannot have happened."""
    _check_endings(records, values)
    _check_answers_in_time(records, values)
    _check_work(records, values, seconds)


def _check_endings(records: Records, values: Values) -> None:
    endings = [field for field in ("answered", "abandoned") if field in values]
    if "offered" not in records or not endings:
        return
    known = values["offered"] >= 0
    offered = values["offered"][known].sum()
    ended = sum(np.nansum(values[field][known]) for field in endings)
    names = " and ".join(quoted(records.column(field).name) for field in endings)
    found = (
        f"more calls were {' or '.join(endings)} than offered: {ended:,.0f} in {names}, and "
        f"{offered:,.0f} in {quoted(records.column('offered').name)}."
    )
    if ended > _MOST_ENDINGS * offered + _SPILL:
        raise InputError(
            f"{records.source}: {found} Choose the right columns with --column, as in --column "
            f"offered=NAME, or leave one out with --column {endings[0]}=. If one is in percent, "
            f"add --unit {endings[-1]}=%."
        )
    if ended > _ODD_ENDINGS * offered:
        records.reader.note(f"In all, {found} Check what these columns count.")


def _check_answers_in_time(records: Records, values: Values) -> None:
    if "answered_in_time" not in values:
        return
    in_time, served = values["answered_in_time"], served_calls(values)[0]
    known = np.isfinite(in_time + served)
    if in_time[known].sum() > _ODD_ENDINGS * served[known].sum():
        records.column("service_level").refuse(
            in_time > served,
            "is more than the calls answered. If the column is in percent, add --unit "
            "service_level=%.",
        )


def _check_work(records: Records, values: Values, seconds: float) -> None:
    busy = occupancy(values["handle_time"], values, seconds)
    served, is_known = served_calls(values)
    if not busy > (_ODD_OCCUPANCY if is_known else _ODD_LOAD):
        return
    found = f"the calls are typically {busy:,.1f} times the work that the agents on duty can do."
    field = next((field for field in HANDLING if field in records), None)
    # Calls that did not hang up may have overflowed, and a forecast's agents need not be enough.
    is_bound = "answered" in values and "calls" not in values
    most = _MOST_OCCUPANCY + 3 / (served > 0).sum() ** 2 if is_bound else _MOST_LOAD
    # The plain layout states its meaning and its unit, and may hold any case to predict.
    is_plain = field is not None and records.column(field).name == field
    if busy <= most or is_plain or records.reader.totals.get(field or "") is False:
        records.reader.note(f"As read, {found} Check the handle time and the agents.")
    elif field is None:
        raise InputError(f"{records.source}: {found} Check --handle-time and the agents.")
    else:
        raise Refusal(
            f"{records.source}: {found} If {quoted(records.column(field).name)} is a sum over the "
            f"calls, add --total {field}. If it has another unit, add --unit {field}=UNIT. Check "
            f"the agents and --interval too. If all is right, as with several chats at once, add "
            f"--mean {field}."
        )
