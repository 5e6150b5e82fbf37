"""The layout of the Technion's bank data: a call passes a voice menu, the queue and service."""

import numpy as np

from qbdjax.calldata.clocks import times_of
from qbdjax.calldata.headers.matching import find_fields
from qbdjax.calldata.headers.spellings import BANK
from qbdjax.calldata.logs.calls import Calls, Outcome
from qbdjax.calldata.logs.outcomes import read_outcomes
from qbdjax.calldata.records import Records
from qbdjax.calldata.values.amounts import Amounts
from qbdjax.tables.delimited import Table
from qbdjax.tables.moments import DAY


def is_bank(table: Table) -> bool:
    return {"vru_exit", "q_time"} <= find_fields(table.names, BANK, {}, table.source).keys()


def add_bank(table: Table, calls: Calls) -> None:
    records = Records(table, BANK, calls.reader)
    needs = ("date", "vru_entry", "vru_exit", "q_time", "outcome", "ser_time")
    records.require("the bank's layout", *((field,) for field in needs))
    if not records.keep_data("date", "outcome", "q_time"):
        return
    outcome = read_outcomes(records)
    wait = Amounts(records).duration("q_time")
    in_menu = (outcome == Outcome.ABANDONED) & (wait == 0)
    records.drop(in_menu, "hung up in the voice menu")

    entry, leaving = (
        records.moments(records.column(field), clock_only=True)
        for field in ("vru_entry", "vru_exit")
    )
    day = records.moments(records.column("date")).day
    records.column("date").refuse(np.isnan(day), "is not a date. Write it as 990131.")
    # A call asks for an agent as it leaves the menu, which may be after midnight. A time of
    # 0:00:00 means "never", unless the call entered the menu just before.
    in_menu_for = (leaving.clock - entry.clock + DAY / 2) % DAY - DAY / 2
    never = np.isnan(in_menu_for) | ((leaving.clock == 0) & (abs(in_menu_for) > 600))
    clock = entry.clock + np.where(never, 0, in_menu_for)
    records.column("vru_entry").refuse(np.isnan(clock), "is not a time. Write it as 8:30:00.")
    values = calls.people(records, "customer_id", "server")
    if "type" in records:
        records.took("type", "TT is the bank calling back")
        values["callback"] = records.column("type").map(lambda x: x.upper() == "TT", bool)
    calls.add(
        times_of(entry._replace(day=day, clock=clock), calls.reader),
        file=records.table.files,
        outcome=outcome[~in_menu],
        wait=wait[~in_menu],
        handle_time=Amounts(records).duration("ser_time"),
        **values,
    )
    for field, how in {"date": "", "vru_entry": "", "vru_exit": "the arrival"}.items():
        records.took(field, how)
    records.close()
