"""Call logs: which layout a file has, and so which reader takes it."""

from collections.abc import Iterator
from typing import Unpack

import xarray as xr

from qbdjax.calldata.logs.asterisk import EventLines, QueueLog, is_queue_log
from qbdjax.calldata.logs.asterisk_table import EventTable, event_column
from qbdjax.calldata.logs.bank import add_bank, is_bank
from qbdjax.calldata.logs.calls import CALL_VARIABLES, Calls
from qbdjax.calldata.logs.detail_records import refuse_detail_records
from qbdjax.calldata.logs.plain import add_plain, is_plain_log
from qbdjax.calldata.reading import Data, Reader, ReadOptions
from qbdjax.tables.delimited import Table, joined
from qbdjax.tables.unpacking import within_memory


def read_calls(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Read call logs: tables of calls or of their legs, or Asterisk's ``queue_log``.

    ``data`` is a path, several paths or a DataFrame. The options are those of `read_intervals`.

    The result has ``arrival``, ``time``, ``outcome``, ``wait``, ``handle_time``, ``caller``,
    ``agent`` and ``callback`` along ``call``, in time order and in seconds. An unknown wait is
    NaN. Callers and agents are serial numbers, or -1. Asterisk's logs add ``ring``, the end of the
    wait in which the agent's phone rang. The attributes are those of `read_intervals` too.
    """
    logs = Logs(Reader(options))
    if isinstance(data, xr.Dataset) and is_calls(data):
        logs.reader.carry_on(data)
        return data
    with within_memory(lambda: logs.reader.label):
        for table in logs.others_among(data):
            add_plain(table, logs.calls)  # which says what a log needs
        return logs.dataset()


def is_calls(data: xr.Dataset) -> bool:
    """Whether a dataset is as `read_calls` returns it."""
    return all(name in data.variables for name in ("arrival", *CALL_VARIABLES))


def table_unless_log(content: bytes, source: str, reader: Reader) -> Table | None:
    if is_queue_log(content, source, reader):
        return None
    table = reader.parse(content, source)
    refuse_detail_records(table, reader)
    is_log = event_column(table) is not None or is_bank(table) or is_plain_log(table, reader)
    return None if is_log else table


class Logs:
    """Gathers the call logs among some files."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.source = reader, ""  # that of the last log
        self.calls = Calls(reader)
        self.queue_log = QueueLog(self.calls)
        self.event_tables: dict[tuple[str, ...], dict[int, Table]] = {}  # by header and file

    def others_among(self, data: Data) -> Iterator[Table]:
        """Read the files that are call logs, and yield the tables of the others."""
        for table in self.reader.in_batches(self._tables(data)):
            refuse_detail_records(table, self.reader)
            if is_bank(table):
                add_bank(table, self.calls)
            elif is_plain_log(table, self.reader):
                add_plain(table, self.calls)
            else:
                yield table
                continue
            self.source = table.source

    def _tables(self, data: Data) -> Iterator[Table]:
        """All but Asterisk's, whose calls can only be followed once all events are there."""
        reader = self.reader
        for source, content in reader.contents(data):
            if is_queue_log(content, source, reader):
                self.queue_log.files.append(EventLines(content, source, reader))
            else:
                table = reader.parse(content, source)
                del content
                if (header := tuple(table.names)) not in self.event_tables and event_column(
                    table
                ) is None:
                    yield table
                    continue
                self.event_tables.setdefault(header, {})[len(reader.sources) - 1] = table
            self.source = source

    def dataset(self) -> xr.Dataset:
        if self.reader.totals or self.reader.handle_time:
            self.reader.note("--total, --mean and --handle-time do not apply to a call log.")
        while self.event_tables:
            table = joined(self.event_tables.popitem()[1], self.reader.sources)
            self.queue_log.files.append(EventTable(table, self.reader))
        self.queue_log.finish()
        return self.calls.dataset()
