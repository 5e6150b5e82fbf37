import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qbdjax as qj
from tests.exports import EXPORTS, export


def log(*events):
    return "".join(f"{1777885200 + time}|{rest}\n" for time, rest in events)


def test_a_transfer_by_link_has_one_detail_more():
    assert_array_equal(qj.read_calls(EXPORTS / "link_transfer.queue_log").handle_time, [300, 300])


def test_a_call_that_is_put_back_in_its_queue_counts_once(saved):
    call = qj.read_calls(EXPORTS / "reentry.queue_log")
    assert (call.outcome.item(), call.wait.item(), call.handle_time.item()) == (0, 134, 180)
    gave_up = log(
        (0, "1.1|q|NONE|ENTERQUEUE||555|1"),
        (60, "1.1|q|NONE|EXITEMPTY|1|1|60"),
        (70, "1.1|q|NONE|ENTERQUEUE||555|1"),
        (90, "1.1|q|NONE|ABANDON|1|1|20"),
    )
    call = qj.read_calls(saved(gave_up))
    assert (call.outcome.item(), call.wait.item()) == (1, 90)


def test_spellings_of_a_queue_withdrawals_and_unknown_events(saved):
    text = log(
        (0, "1.1|Support|NONE|ENTERQUEUE||555|1"),
        (5, "1.1|support|SIP/1|CONNECT|5|1.2|1"),
        (10, "2.1|Support|NONE|ENTERQUEUE||556|1"),
        (20, "3.1|Support|NONE|CALLBACK_2|"),
        (50, "2.1|Support|NONE|WITHDRAW|1|1|40"),
        (95, "1.1|support|SIP/1|COMPLETEAGENT|5|90|1"),
    )
    calls = qj.read_calls(saved(text))
    assert_array_equal(calls.outcome, [0, 3])
    assert_array_equal(calls.wait, [5, 40])
    assert json.loads(calls.dropped_rows) == {"unknown event CALLBACK_2": 1}


def as_vendors_keep_it(kind, rows):
    details = [f"data{n}" for n in range(1, 6)]
    if kind == "newest first":
        return rows[::-1]
    if kind == "one column of details":
        return rows.drop(columns=details).assign(data=rows[details].agg("|".join, axis=1))
    if kind == "seconds cut off":
        return rows.assign(time=rows.time.str[:16])
    if kind == "Unix times":
        time = (pd.to_datetime(rows.time) - pd.Timestamp(0)) // pd.Timedelta(seconds=1)
        return rows.assign(time=time).rename(columns={"time": "time_id", "event": "verb"})
    if kind == "other names and order":
        rows = rows[["event", "agent", "id", "callid", "time", "queuename", *details[::-1]]]
        return rows.set_axis(["was", "wer", "nr", "ref", "wann", "wo", *"abcde"], axis=1)
    return rows


@pytest.mark.parametrize(
    "kind",
    [
        *("plain", "newest first", "one column of details", "seconds cut off", "Unix times"),
        "other names and order",
    ],
)
def test_the_log_as_a_database_table(kind):
    rows = pd.read_csv(EXPORTS / "queue_log_table.csv", dtype=str, keep_default_na=False)
    calls = qj.read_calls(as_vendors_keep_it(kind, rows), queue="Sales")
    assert_array_equal(calls.outcome, [0, 1])
    assert_array_equal(calls.wait, [12, 45])
    assert_array_equal(calls.handle_time, [200, np.nan])
    assert_array_equal(calls.agent, [0, -1])
    assert calls.arrival[0] == np.datetime64("2026-05-04T09:00")


def test_a_position_is_not_taken_for_the_caller(saved):
    text = export("queue_log_table.csv")
    mirrored = "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())
    assert_array_equal(qj.read_calls(saved(mirrored)).caller, [0, 1])
    text = text.replace(",5550101,1,", ",1,5550101,").replace(",5550102,1,", ",1,5550102,")
    assert_array_equal(qj.read_calls(saved(text)).caller, [-1, -1])


def test_a_table_in_local_time_takes_its_durations_from_the_details():
    calls = qj.read_calls(EXPORTS / "spring_queue_log.csv")
    assert_array_equal([calls.wait, calls.handle_time, calls.ring], [[10, 30], [340, 200], [3, 4]])
    assert "maxlen" in calls.reading_notes


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("order", ["written", "newest first", "by time", "two files"])
def test_a_table_keeps_the_two_autumn_hours_apart(tmp_path, order, timezone):
    events = []
    for start in 1792883400 + 590 + 600 * np.arange(20):  # from 01:19:50 on 25 October 2026
        call = f"{start - 4}.1"
        events += [
            (start, call, "q", "NONE", "ENTERQUEUE", "", "555", "1"),
            (start + 20, call, "q", "SIP/1", "CONNECT", "20", call, "3"),
            (start + 260, call, "q", "SIP/1", "COMPLETEAGENT", "20", "240", "1"),
        ]
    names = ["time", "callid", "queuename", "agent", "event", "data1", "data2", "data3"]
    rows = pd.DataFrame(events, columns=names)
    local = pd.to_datetime(rows.time, unit="s", utc=True).dt.tz_convert("Europe/Berlin")
    rows["time"] = local.dt.tz_localize(None)
    data = {"newest first": rows[::-1], "by time": rows.sort_values("time")}.get(order, rows)
    if order == "two files":
        data = [tmp_path / "b.csv", tmp_path / "a.csv"]
        rows[8:].to_csv(data[0], index=False)
        rows[:10].to_csv(data[1], index=False)
    calls = qj.read_calls(data, timezone=timezone)
    assert_array_equal(np.diff(calls.time), [600] * 19)
    assert {*calls.wait.values} == {20} and {*calls.handle_time.values} == {240}
