"""Reading files of any kind, only to say what they hold."""

from qbdjax.calldata.forecasts import forecast_by
from qbdjax.calldata.kinds import readable_twice, what_files_are
from qbdjax.calldata.options import CALL_LOG, REPORT_KIND
from qbdjax.calldata.reading import Data, Reader
from qbdjax.calldata.reports import read_any


def survey(data: Data, reader: Reader) -> str:
    """Fill the reader's account, and return the kind of the files."""
    with readable_twice(data, opens_plans=False) as data:
        kind = reader.kind or what_files_are(data, Reader(reader.given))
        reader.found("kind", kind)
        if kind in (CALL_LOG, REPORT_KIND):
            read_any(data, reader)
        else:
            forecast_by(reader, data, with_agents=True, needs_handle_time=False)
    return kind
