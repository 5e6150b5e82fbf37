"""A report's counts of calls, some of which may be given as shares."""

import numpy as np

from qbdjax.calldata.reading import Reader, Refusal
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.tables.columns import quoted

ENDINGS = ("answered", "abandoned", "blocked")


def read_counts(amounts: Amounts) -> dict[str, np.ndarray]:
    """Offered calls are those that got a line, so blocked calls are not among them."""
    records, note = amounts.records, amounts.reader.note
    endings = [field for field in ENDINGS if field in records]
    shares = [field for field in endings if amounts.is_share(field)]
    fields = [field for field in ("offered", *endings) if field in records and field not in shares]
    counts = {field: amounts.number(field, "calls", whole=True) for field in fields}
    if {"offered", "answered", "abandoned"} <= counts.keys():
        _fill_blank_zeros(counts, records.reader)
        if (counts["offered"] == counts["answered"]).all() and (counts["abandoned"] > 0).sum() > 5:
            raise Refusal(
                f"{records.source}: {quoted(records.column('offered').name)} equals the answered "
                "calls in every row, so it lacks the hang-ups. Leave it out, and offered is "
                "answered + abandoned.",
                [["--column", "offered="]],
            )
    if "offered" not in counts:
        counts["offered"] = answered_plus_abandoned(amounts)
    for field in shares:
        note(f"{field} is worked out from its percentage and offered.")
        share = amounts.share(field)
        rest = np.where(share < 1, 1 - share, np.nan) if field == "blocked" else 1
        counts[field] = counts["offered"] * share / rest
    if {"offered", "answered", "abandoned"} <= records.fields.keys():
        for field, other in (("abandoned", "answered"), ("answered", "abandoned")):
            if field not in amounts.reader.units:
                _rescale(amounts, counts, field, counts["offered"] - counts[other])
    elif "abandoned" in fields and "abandoned" not in amounts.reader.units:
        _check_whole(amounts, counts)
    if len(endings) == len(ENDINGS) and np.nansum(counts["blocked"]) > 0:
        answered, abandoned, blocked = (np.nan_to_num(counts[field]) for field in ENDINGS)
        unexplained = np.nan_to_num(counts["offered"]) - answered - abandoned
        if abs(unexplained - blocked).sum() < 0.25 * blocked.sum():
            note("The offered calls included the blocked ones, which were taken off.")
            counts["offered"] = counts["offered"] - blocked
    return counts


def answered_plus_abandoned(amounts: Amounts) -> np.ndarray:
    """The offered calls of a table with no column for them."""
    amounts.reader.note("offered is answered + abandoned.")
    answered = np.nan_to_num(amounts.number("answered", "calls", whole=True))
    if amounts.is_share("abandoned"):
        share = np.nan_to_num(amounts.share("abandoned"))
        return answered / np.where(share < 1, 1 - share, np.nan)
    return answered + np.nan_to_num(amounts.number("abandoned", "calls", whole=True))


def _rescale(amounts: Amounts, counts: dict[str, np.ndarray], field: str, rest: np.ndarray) -> None:
    """Read bare fractions as the share that leaves no calls unexplained, if the header misled."""
    cells, offered = amounts.bare(field), counts["offered"]
    if not (cells % 1 > 0).any():
        return
    miss = np.nansum(abs(counts[field] - rest))
    for unit, scale in {"share of 1": 1.0, "%": 0.01}.items():
        if np.nansum(abs(cells * scale * offered - rest)) < min(0.1 * miss, 0.1 * np.nansum(rest)):
            counts[field] = cells * scale * offered
            amounts.records.took(field, f"{unit}, as the other counts show")
            amounts.reader.recognised["units", field] = unit[-1]


def _check_whole(amounts: Amounts, counts: dict[str, np.ndarray]) -> None:
    """Fractions of calls beside whole ones may be shares. The plain layout's are counts."""
    column = amounts.records.column("abandoned")
    cells = counts["abandoned"][counts["abandoned"] > 0]
    is_odd = (cells % 1 > 0).sum() > len(cells) / 2 and not (counts["offered"] % 1 > 0).any()
    if is_odd and cells.max() <= 100 and column.name != "abandoned":
        raise Refusal(
            f"{column.source}, column {quoted(column.name)}: these are not whole numbers of calls, "
            "as the offered are. Say with --unit if they are percentages, shares of 1 or calls.",
            [["--unit", f"abandoned={unit}"] for unit in ("%", "1", "calls")],
        )


def _fill_blank_zeros(counts: dict[str, np.ndarray], reader: Reader) -> None:
    """Some systems write nothing for 0. Without those intervals, callers would seem hastier."""
    abandoned = counts["abandoned"]
    none_lost = np.isnan(abandoned) & (counts["answered"] >= counts["offered"])
    if (none_lost & (counts["offered"] > 0)).any() and (abandoned > 0).any():
        reader.note("An empty abandoned is 0 where every offered call was answered.")
        abandoned[none_lost] = 0
