import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qbdjax as qj

NAN = np.nan
HEADER = "arrival,outcome,wait,handle_time,caller,agent\n"
PLAIN = f"""{HEADER}2024-01-15 08:00:00,answered,0,600,+44 20 7946 0001,Ann
2024-01-15 08:05:00,abandoned,60,,442079460002,
2024-01-15 08:05:30,blocked,,,anonymous,
2024-01-15 08:08:00,answered,120,300,442079460002,ann
2024-01-15 08:25:00,answered,0,600,442079460001,Bob
2024-01-15 08:40:00,answered,10,110,6.02701E+11,Ann
"""
BANK = """\
vru+line call_id customer_id priority type date vru_entry vru_exit vru_time q_start q_exit \
q_time outcome ser_start ser_exit ser_time server
AA01 1 7001 2 PS 990131 23:59:55 0:00:05 10 0:00:05 0:00:35 30 AGENT 0:00:35 0:02:15 100 A01
AA01 2 0 0 PS 990131 8:00:00 8:00:09 9 0:00:00 0:00:00 0 HANG 0:00:00 0:00:00 0 NO_SERVER
AA01 2 7001 2 PS 990131 9:00:00 9:00:06 6 9:00:06 9:01:06 60 HANG 0:00:00 0:00:00 0 NO_SERVER
AA02 3 0 0 PS 990131 9:10:00 9:10:06 6 9:10:06 9:10:16 10 PHANTOM 0:00:00 0:00:00 0 NO_SERVER
AA02 4 7001 2 TT 990131 9:20:00 9:20:02 2 0:00:00 0:00:00 0 AGENT 9:20:02 9:20:02 0 NO_SERVER
AA02 5 0 0 PS 990131 9:30:00 9:30:05 5 0:00:00 0:00:00 0 AGENT 9:30:05 9:29:00 -65 A01
AA02 6 0 0 PS 990131 9:40:00 0:00:00 0 0:00:00 0:00:00 0 AGENT 9:40:00 9:41:00 60 A02
""".replace(" ", "\t").replace("100\tA01", "100 A01")
ASTERISK = """\
1705305600|NONE|NONE|NONE|QUEUESTART|
1705305601|0.9|sales|SIP/1|COMPLETEAGENT|1|50|1
1705305605|MANAGER|sales|SIP/1|ADDMEMBER|
1705305610|1.1|sales|NONE|ENTERQUEUE||5551234|1
1705305612|1.1|sales|SIP/2|RINGNOANSWER|2000
1705305615|1.1|sales|SIP/1|CONNECT|5|1.2|3
1705305620|2.1|sales|NONE|ENTERQUEUE||5551235|1
1705305621|3.1|sales|NONE|ENTERQUEUE||anonymous|2
1705305650|2.1|sales|NONE|ABANDON|1|1|30
1705305681|3.1|sales|NONE|EXITWITHTIMEOUT|1|2|60
1705305681|3.1|help|NONE|ENTERQUEUE||anonymous|1
1705305685|3.1|help|SIP/3|CONNECT|4|3.2|3
1705305700|4.1|sales|NONE|ENTERQUEUE||5551235|1
1705305715|1.1|sales|SIP/1|COMPLETECALLER|5|100|1
1705305717|4.1|sales|SIP/1|CONNECT|17|4.2|2
1705305757|4.1|sales|SIP/1|BLINDTRANSFER|200|internal|17|40|1
1705305760|5.1|sales|NONE|ENTERQUEUE||5551236|1
"""


@pytest.fixture
def files(tmp_path):
    def files(*texts):
        paths = [tmp_path / f"log{n}" for n in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        return paths

    return files


def clock(times):
    return times.dt.strftime("%d %H:%M:%S").values.tolist()


def test_the_plain_layout(files):
    calls = qj.read_calls(files(PLAIN))
    assert_array_equal(calls.time, [28800, 29100, 29130, 29280, 30300, 31200])
    assert_array_equal(calls.outcome, [0, 1, 2, 0, 0, 0])
    assert_array_equal(calls.wait, [0, 60, 0, 120, 0, 10])
    assert_array_equal(calls.handle_time, [600, NAN, NAN, 300, 600, 110])
    assert_array_equal(calls.caller, [0, 1, -1, 1, 0, -1])
    assert_array_equal(calls.agent, [0, -1, -1, 0, 1, 0])
    assert b"7946" not in bytes(calls.to_netcdf(engine="scipy"))


def test_order_spelling_and_overlap_do_not_matter(files):
    rows = PLAIN.splitlines()[1:]
    header = "Call Start,Disposition,Queue Time,Handle Time (s),ANI,Agent Name\n"
    late = header + "\n".join(rows[:1:-1]).replace("answered", "Handled").replace("blocked", "BUSY")
    calls = qj.read_calls(files(late, HEADER + "\n".join(rows[:4])))
    assert calls.equals(qj.read_calls(files(PLAIN)))
    assert json.loads(calls.dropped_rows) == {"copy of a call in another file": 2}


def test_equal_rows_of_one_file_are_different_calls(files):
    twice = HEADER + "2024-01-15 08:00:00,blocked,,,,\n" * 2
    assert qj.read_calls(files(twice, twice)).sizes["call"] == 2


def test_a_logs_own_words_for_outcomes(files):
    paths = files(PLAIN.replace("abandoned", "Lost").replace("blocked", "test"))
    with pytest.raises(qj.InputError, match=r"line 3.*'Lost'.*--outcome WORD=MEANING"):
        qj.read_calls(paths)
    calls = qj.read_calls(paths, outcomes={"lost": "abandoned", "test": "ignored"})
    assert_array_equal(calls.outcome, [0, 1, 0, 0, 0])


def test_dates_that_went_through_a_column_of_floats(files):
    calls = qj.read_calls(files(BANK.replace("990131", "990131.0")))
    assert calls.equals(qj.read_calls(files(BANK)))


def test_a_stray_byte_does_not_make_two_agents_of_one(tmp_path):
    text = PLAIN.replace("Ann", "Zoë Bérénice").encode().replace("ë".encode(), b"\xeb", 1)
    (tmp_path / "log").write_bytes(text)
    with pytest.raises(qj.InputError, match="line 2: a character is not UTF-8"):
        qj.read_calls(tmp_path / "log")


def test_the_banks_layout(files):
    calls = qj.read_calls(files(BANK))
    assert clock(calls.arrival) == ["31 09:00:06", "31 09:20:02", "31 09:40:00", "01 00:00:05"]
    assert_array_equal(calls.wait, [60, 0, 0, 30])
    assert_array_equal(calls.handle_time, [NAN, 0, 60, 100])
    assert_array_equal(calls.caller, [0, 0, -1, 0])
    assert_array_equal(calls.agent, [-1, -1, 0, 1])
    assert_array_equal(calls.callback, [False, True, False, False])
    assert json.loads(calls.dropped_rows) == {
        "phantom or ignored outcome": 1,
        "hung up in the voice menu": 1,
        "negative duration": 1,
    }


def test_asterisk(files):
    with pytest.raises(qj.InputError, match=r"several queues \('help', 'sales'\).*--queue"):
        qj.read_calls(files(ASTERISK))
    calls = qj.read_calls(files(ASTERISK), queue="sales", timezone="Europe/Berlin")
    assert clock(calls.arrival) == ["15 09:00:10", "15 09:00:20", "15 09:00:21", "15 09:01:40"]
    assert_array_equal(calls.outcome, [0, 1, 3, 0])
    assert_array_equal(calls.wait, [5, 30, 60, 17])
    assert_array_equal(calls.handle_time, [100, NAN, NAN, 40])
    assert_array_equal(calls.caller, [0, 1, -1, 1])
    assert json.loads(calls.dropped_rows) == {
        "login, pause, ring or other event": 3,
        "event of a call whose start or end is not in the log": 2,
        "another queue": 2,
    }
    assert qj.read_calls(files(ASTERISK), queue=["sales", "help"]).sizes["call"] == 5
    assert qj.read_intervals(calls).abandoned.item() == 1  # the time-out is no hang-up


def test_a_call_may_span_rotated_asterisk_logs(files):
    whole = qj.read_calls(files(ASTERISK), queue="sales")
    lines = ASTERISK.splitlines(keepends=True)
    for first_of_newer in (8, 3):
        parts = files("".join(lines[first_of_newer:]), "".join(lines[:8]))
        assert qj.read_calls(parts, queue="sales").equals(whole)


@pytest.mark.parametrize(
    ("offsets", "zone"), [(("", ""), None), (("", ""), "Europe/Paris"), (("+02", "+01"), None)]
)
def test_the_hour_that_comes_twice_is_not_one_busy_hour(files, offsets, zone):
    summer, winter = offsets
    times = [f"02:10{summer}", f"02:40{summer}", f"02:10{winter}", f"02:40{winter}"]
    rows = [f"2024-10-27 {time},answered,0,60,,a\n" for time in [*times, f"03:10{winter}"]]
    calls = qj.read_calls(files(HEADER + "".join(rows)), timezone=zone)
    assert_array_equal(np.diff(calls.time), [1800] * 4)
    intervals = qj.read_intervals(calls)
    assert_array_equal(intervals.offered, [1] * 5)
    assert_array_equal(intervals.start.dt.hour, [2, 2, 2, 2, 3])


def test_a_log_as_intervals(files):
    found = qj.read_intervals(files(PLAIN))
    assert clock(found.start) == ["15 08:00:00", "15 08:30:00"]
    expected = {
        **{"offered": [4, 1], "answered": [3, 1], "abandoned": [1, 0], "blocked": [1, 0]},
        **{"handle_time": [500, 110], "asa": [40, 10], "mean_wait": [45, 10]},
        "service_level": [0.5, 1],
        # Ann works 08:00-08:15, is away for 25 minutes, and works 110 s. Bob works 08:25-08:35.
        "agents": [(900 + 300) / 1800, (300 + 110) / 1800],
        "agents_when_queued": [1, 0],
    }
    for name, values in expected.items():
        assert_allclose(found[name], values, err_msg=name)
    assert qj.read_intervals(files(PLAIN), interval="1 h").offered.item() == 5


def test_agents_are_counted_without_names_from_the_calls_in_service():
    start = pd.Timestamp("2024-01-15 08:00")
    seconds = [0, 10, 20, 30, 1800, 1810, 2500]
    log = pd.DataFrame({"arrival": start + pd.to_timedelta(seconds, unit="s"), "handle_time": 100})
    log = log.assign(outcome="answered", wait=[0, 0, 0, 70, 0, 0, 0])
    assert_array_equal(qj.read_intervals(log).agents, [3, 2])


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ([PLAIN, "start,offered,handle_time,agents\n2024-01-01,1,60,1"], "files of one kind"),
        ([PLAIN.replace("wait", "x")], "no column for wait, which a call log needs"),
        ([PLAIN.replace("2024-01-15 ", "")], "needs a date and a time"),
        ([HEADER + "2024-01-15 08:00,answered,0,180000,,"], "milliseconds"),
        ([HEADER], "there are no calls"),
        ([], "No file is given"),
    ],
    ids=range(6),
)
def test_bad_input_names_the_cause(files, texts, message):
    with pytest.raises(qj.InputError, match=message):
        qj.read_intervals(files(*texts))
