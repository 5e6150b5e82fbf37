"""Call logs: which layout a file has, and so which reader takes it."""

from typing import Unpack

import xarray as xr

from qbdjax.calldata.logs.asterisk import EventLines, QueueLog, is_queue_log
from qbdjax.calldata.logs.asterisk_table import EventTable, event_column
from qbdjax.calldata.logs.bank import add_bank, is_bank
from qbdjax.calldata.logs.calls import CALL_VARIABLES, Calls
from qbdjax.calldata.logs.detail_records import refuse_detail_records
from qbdjax.calldata.logs.plain import add_plain, is_plain_log
from qbdjax.calldata.reading import Data, Reading, ReadOptions
from qbdjax.calldata.records import parse
from qbdjax.tables.delimited import Table
from qbdjax.tables.unpacking import within_memory


def read_calls(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read call logs with a row for each call, or Asterisk's ``queue_log`` as text or as a table.

    ``data`` is a path, several paths or a DataFrame. The options ``columns``, ``units``,
    ``outcomes``, ``day_first``, ``decimal``, ``encoding``, ``sheet``, ``queue`` and ``timezone``
    settle what a file leaves open, like the command's flags.

    The result has ``arrival``, ``time``, ``outcome``, ``wait``, ``handle_time``, ``caller``,
    ``agent`` and ``callback`` along ``call``, in time order and in seconds. An unknown wait is
    NaN. Callers and agents are serial numbers, or -1. The attributes ``columns_read``,
    ``dropped_rows`` and ``reading_notes`` tell how the files were read, as JSON.
    """
    logs = Logs(Reading(options))
    if isinstance(data, xr.Dataset) and is_calls(data):
        return data
    with within_memory(lambda: logs.reading.label):
        for source, content in logs.reading.contents(data):
            if (table := logs.take(content, source)) is not None:
                add_plain(table, logs.calls)  # which says what a log needs
        return logs.dataset()


def is_calls(data: xr.Dataset) -> bool:
    """Whether a dataset is as `read_calls` returns it."""
    return all(name in data.variables for name in ("arrival", *CALL_VARIABLES))


class Logs:
    """Gathers the call logs among some files."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.calls = Calls(reading)
        self.queue_log = QueueLog(self.calls)

    def take(self, content: bytes, source: str) -> Table | None:
        """Read a file if it is a call log, and else hand back its table."""
        reading = self.reading
        if is_queue_log(content, source, reading):
            self.queue_log.files.append(EventLines(content, source, reading))
            return None
        table = parse(content, source, reading)
        refuse_detail_records(table, reading)
        if (events := event_column(table)) is not None:
            self.queue_log.files.append(EventTable(table, events, reading))
        elif is_bank(table):
            add_bank(table, self.calls)
        elif is_plain_log(table, reading):
            add_plain(table, self.calls)
        else:
            return table
        return None

    def dataset(self) -> xr.Dataset:
        if self.reading.totals or self.reading.handle_time:
            self.reading.note("--total, --mean and --handle-time do not apply to a call log.")
        self.queue_log.finish()
        return self.calls.dataset()
