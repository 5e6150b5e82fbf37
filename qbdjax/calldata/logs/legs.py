"""Logs with several rows for one call: its legs through a menu, a queue and agents."""

import re

import numpy as np
import pandas as pd

from qbdjax.calldata.clocks import HOUR
from qbdjax.calldata.logs.calls import Outcome
from qbdjax.calldata.options import is_like
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import LEG_FLAGS, Records, are_many
from qbdjax.tables.cells import is_missing
from qbdjax.tables.columns import Column, quoted

_LONGEST_CALL = 4 * HOUR  # after which the same id is another call's
_NO_ID = re.compile(r"0|\d[.,]\d+e\+?\d+", re.I)  # or one that a spreadsheet rounded


def check_single_rows(records: Records, wall: np.ndarray) -> None:
    """Raise if many calls of one file have several rows."""
    if len(numbers := records.fields.get("call", ())) == 1:
        records.took("call")
    for number in numbers:
        _check_ids(records, records.table.columns[number], wall)


def _check_ids(records: Records, ids: Column, wall: np.ndarray) -> None:
    if len(ids.texts) == len(ids):
        return
    order = np.lexsort([wall, ids.codes, records.table.files])
    again = (np.diff(ids.codes[order]) == 0) & (np.diff(records.table.files[order]) == 0)
    rows = np.sort(order[1:][again & (np.diff(wall[order]) < _LONGEST_CALL)])
    rows = rows[ids.take(rows).map(lambda x: not (is_missing(x) or _NO_ID.fullmatch(x)), bool)]
    if are_many(len(rows), len(records)):
        raise Refusal(
            f"{ids.place(rows[0])}: {len(rows):,} of {len(records):,} rows repeat a call's id in "
            f"{quoted(ids.name)}. If a column tells a call's rows apart, as a menu, a queue and an "
            "agent, name it and say what its values are. If each row is a stay in a queue with its "
            "own outcome, add --leg queue. If each is a call of its own, add --column call=.",
            [LEG_FLAGS, ["--leg", "queue"], ["--column", "call="]],
        )


def kinds_of_legs(records: Records) -> np.ndarray:
    """Queue, agent or ignored, for each row. The longest pattern that fits a value counts."""
    legs = sorted(records.reader.legs.items(), key=lambda pair: -len(pair[0]))
    if "leg" not in records and legs == [("*", "queue")]:
        return np.full(len(records), "queue", object)
    records.require("a log with several rows for a call", ("leg",))
    records.took("leg")
    column = records.column("leg")
    kinds = column.map(
        lambda x: next((kind for each, kind in legs if is_like(x, each)), ""), object
    )
    if (unknown := kinds == "").any():
        raise Refusal(
            f"{records.source}, column {quoted(column.name)}: say if these legs are queue, agent "
            f"or ignored: {column.take(unknown).tally(20)}. A * stands for any text.",
            [["--leg", "VALUE=KIND"]],
        )
    return kinds


def joined_legs(records: Records, legs: pd.DataFrame) -> pd.DataFrame:
    """A row for each call that reached a queue, from the ``kind`` and the values of each leg.

    With agents' legs, a queue's leg is all waiting, whatever its status says: it is the switch
    that answered. Without them, each queue's leg has its own outcome, wait and handle time.
    """
    legs = legs.assign(call=records.call).sort_values(["call", "wall"], kind="stable")
    if legs["file"].nunique() > 1:  # two exports may share some legs of a call
        keys = pd.util.hash_pandas_object(legs.drop(columns="file"), index=False)
        copies = legs["file"] != legs["file"].groupby(keys).transform("first")
        records.reader.drop(copies.sum(), "copy of a call in another file")
        legs = legs[~copies].copy()
    is_first = (legs["call"].diff() != 0) | (legs["wall"].diff() > _LONGEST_CALL)
    if is_first.all() and "agent" in records.reader.legs.values():
        raise Refusal(
            f"{records.source}: nothing shows which rows belong to one call. Name the column of "
            "the call's id.",
            [["--column", "call=HEADER"]],
        )
    call, has_agents = is_first.cumsum(), "agent" in records.reader.legs.values()
    queued = legs["kind"] == "queue"
    records.reader.drop(
        (~queued.groupby(call).transform("any")).sum(), "call that reached no queue"
    )
    if not queued.any():
        return legs[queued].drop(columns=["call", "kind", "length"])
    has_queued = queued.groupby(call).cummax()
    serves = (legs["kind"] == "agent") & has_queued if has_agents else queued
    serves = serves & (legs["outcome"] == Outcome.ANSWERED)
    waits = queued & (serves.groupby(call).cumsum() == serves)

    # A leg with no time of its own starts when those before it have ended.
    before = legs["length"].groupby([call, legs["wall"]]).cumsum() - legs["length"]
    legs["wall"] += before
    calls = legs[queued].groupby(call).head(1).set_index(call[queued].unique())
    calls["wait"] = legs["length" if has_agents else "wait"][waits].groupby(call).sum(min_count=1)
    calls["handle_time"] = legs["handle_time"][serves].groupby(call).sum(min_count=1)
    outcome = legs["outcome"][queued].groupby(call).last()
    went_on = (legs["kind"].groupby(call).last() == "ignored")[calls.index]
    outcome[outcome == Outcome.ANSWERED] = np.where(went_on, Outcome.DIVERTED, Outcome.ABANDONED)[
        outcome == Outcome.ANSWERED
    ].astype(np.int8)
    is_served = serves.groupby(call).any()[calls.index]
    calls["outcome"] = outcome.mask(is_served, Outcome.ANSWERED).astype(np.int8)
    if "agent" in calls:
        calls["agent"] = (
            legs["agent"][serves].groupby(call).first().reindex(calls.index, fill_value=-1)
        )
    if "caller" in calls:  # a later leg may come from the queue's own number
        calls["caller"] = legs["caller"].groupby(call).first()
    records.reader.note("The rows of each call are joined. It arrives when it first joins a queue.")
    return calls.drop(columns=["call", "kind", "length"])
