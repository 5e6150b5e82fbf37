"""A switch's call detail records, such as Master.csv. They bill calls, and show no queue."""

import re

from qbdjax.calldata.reading import Reader
from qbdjax.errors import InputError
from qbdjax.tables.columns import squashed
from qbdjax.tables.delimited import Table
from qbdjax.tables.heading import is_figure

_LACK = (
    "They lack the wait in the queue and who hung up on hold: a call counts as answered once the "
    "switch plays a greeting, and outgoing and internal calls are among them."
)
_REMEDIES = {
    "Asterisk": "Bring the queue's own log, /var/log/asterisk/queue_log, or its database table.",
    "FreeSWITCH": (
        "Bring the call-centre module's times (mod_callcenter): a CSV template with the headers "
        "and variables cc_queue, cc_queue_joined_epoch, cc_queue_answered_epoch, "
        "cc_queue_terminated_epoch and cc_queue_canceled_epoch."
    ),
}
_DISPOSITION = re.compile("ANSWERED|NO ANSWER|BUSY|FAILED|CONGESTION", re.I)
_CAUSE = re.compile("[A-Z]+(?:_[A-Z]+)+|SUCCESS|NONE", re.I)


def refuse_detail_records(table: Table, reader: Reader) -> None:
    """Raise if the table is such records, unless the user has said what its columns are."""
    names = set(map(squashed, table.names))
    if (
        "billsec" in names
        and not reader.columns
        and not any("queue" in x or "wait" in x for x in names)
    ):
        system = "FreeSWITCH" if names & {"hangupcause", "startstamp"} else "Asterisk"
    elif not (system := _system_of(table.names)):
        return
    raise InputError(
        f"{table.source} holds {system}'s call detail records (Master.csv). {_LACK} "
        f"{_REMEDIES[system]}"
    )


def _system_of(row: list[str]) -> str:
    """Both write a start, an answer, an end, two counts of seconds and how the call ended."""
    for n in range(3, len(row) - 5):
        start, _, end, duration, billed, cause = row[n : n + 6]
        is_timed = all(":" in cell and is_figure(cell) for cell in (start, end))
        if is_timed and is_figure(duration) and is_figure(billed):
            if _DISPOSITION.fullmatch(cause) and n >= 8:
                return "Asterisk"
            if _CAUSE.fullmatch(cause):
                return "FreeSWITCH"
    return ""
