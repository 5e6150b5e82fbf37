import gzip

import pytest

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from tests.exports import EXPORTS, export

READERS = [qj.read_intervals, qj.read_calls, read_forecast]
TIMES = '"2026-05-04 09:00:00","2026-05-04 09:00:02","2026-05-04 09:03:00"'
ASTERISK = (
    '"","5550101","600","from-trunk","""Ann"" <5550101>","PJSIP/t-01","PJSIP/201-02","Queue",'
    f'"sales,t",{TIMES},180,178,"ANSWERED","DOCUMENTATION","1777885195.1",""\n'
)
FREESWITCH = (
    f'"Ann","5550101","600","public",{TIMES},"180","178","NORMAL_CLEARING","a-1","","","PCMU",""\n'
)


@pytest.mark.parametrize("read", READERS[:2])
def test_unknown_headers_are_listed_with_some_values_and_no_guess(read):
    with pytest.raises(qj.InputError) as caught:
        read(EXPORTS / "unknown_headers.csv")
    first, *columns, flags = str(caught.value).splitlines()
    assert "look like single calls" in first
    assert columns[3].startswith("    'Secs in line': '14', '31'")
    fields = ("arrival", "outcome", "wait", "handle_time")
    assert flags.split() == [word for x in fields for word in ("--column", f"{x}=HEADER")]


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ASTERISK * 3, "Asterisk's call detail records.*lack the wait.*queue_log"),
        (FREESWITCH * 3, "FreeSWITCH's call detail records.*lack the wait.*mod_callcenter"),
        (f"src,start,answer,end,billsec\n1,{TIMES},178\n", "call detail records"),
        ("2026-05-04 09:00,12,240,3\n2026-05-04 09:30,14,250,3\n", "no header"),
        (
            "Date;CallsOffered;CallsHandled;CallsAbandoned\n2026-05-05;9;8;1\n2026-05-04;7;7;0\n",
            "daily summary.*needs intervals",
        ),
    ],
    ids=range(5),
)
def test_a_file_of_the_wrong_kind_is_told_what_to_bring(saved, read, text, message):
    with pytest.raises(qj.InputError, match=message):
        read(saved(text))


def test_whole_days_are_not_planned_as_steady_unasked(saved):
    path = saved("Date,Calls\n2026-05-04,900\n2026-05-05,800\n")
    with pytest.raises(qj.InputError, match=r"daily summary.*needs intervals"):
        read_forecast(path, service_time=180)
    assert read_forecast(path, service_time=180, interval="10 h").interval_seconds == 36000


def test_a_whole_forecast_by_day_is_for_a_centre_that_never_closes(saved):
    found = read_forecast(saved("Date,Calls,AHT\n2026-05-04,900,180\n2026-05-05,800,180\n"))
    assert found.interval_seconds == 86400
    assert "needs intervals" in found.reading_notes


def test_a_log_is_no_forecast():
    with pytest.raises(qj.InputError, match=r"single calls.*qbdjax fit"):
        read_forecast(EXPORTS / "moments_only.csv")


def test_a_table_of_events_needs_its_header(saved):
    with pytest.raises(qj.InputError, match="queue_log as a table, with no header"):
        qj.read_calls(saved(export("queue_log_table.csv").partition("\n")[2]))


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"%PDF-1.7\n", "a PDF"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data"),
        (gzip.compress(b"X\n\0\0\0\3\0\4"), "R data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \(.xls\)"),
        (b"<html><table><tr><td>start", "a web page"),
        (b'[{"start": 1}]', "JSON"),
        (b"SQLite format 3\0", "a database"),
        (b"PAR1 and no more", "damaged Parquet"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_table_is_named_for_what_it_is(tmp_path, start, kind):
    (tmp_path / "export.csv").write_bytes(start)
    with pytest.raises(qj.InputError, match=kind):
        qj.read_intervals(tmp_path / "export.csv")
