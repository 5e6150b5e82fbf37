"""Small files in vendors' layouts. Their right values were worked out from what the rows mean."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reports import read_history
from qbdjax.cli import main
from tests.exports import EXPORTS, export, notes, table

LEGS = (
    "--column leg=Destination --column wait=Ringing --outcome unanswered=abandoned "
    "--leg 'Queue*=queue' --leg 'Desk*=agent' --leg '*=ignored'"
)
MOMENTS = "call_date,start_time,answer_date,answer_time,end_date,end_time"


def totals(found, *names):
    figures = json.loads(found.reading_totals)
    return tuple(figures[x] for x in names or ("offered", "answered", "abandoned", "handle_time"))


def reading_of(paths, flags, tmp_path):
    """As `qbdjax read` saves it."""
    saved = tmp_path / "reading.toml"
    run = CliRunner().invoke(
        main, ["read", *map(str, paths), "--save", str(saved), *shlex.split(flags)]
    )
    assert run.exit_code == 0, run.output
    return saved


@pytest.mark.parametrize(
    ("names", "cause", "flags", "right"),
    [
        ("call_legs", "8 of 13 rows have no time", LEGS, (5, 3, 2)),
        (
            "not_abandoned_no_agent",
            "no agent and no talk",
            "--outcome 'no talk=ignored'",
            (5, 3, 2),
        ),
        ("dialer_call_types", "'CALL TYPE' splits", "--where 'call type=inbound'", (3, 2, 1)),
        (
            "missed_reason",
            "'missed reason' splits",
            "--where 'missed reason!=closed' --where 'missed reason!=*menu'",
            (4, 3, 1),
        ),
        ("hold_inside_talk", None, "", (5, 4, 1)),
        ("empty_queue_cell", "several queues", "--queue Care", (3, 2, 1)),
        (
            "wait_guess_total",
            "wait=HEADER --column handle_time=HEADER",
            "--column wait=in_queue --column handle_time=agent_time",
            (6, 4, 2),
        ),
        ("split_moments", None, "", (5, 3, 2)),
        ("closed_day_b closed_day_a", None, "", (10, 3, 7)),
        ("queued_time_duration", None, "", (5, 3, 2)),
    ],
)
def test_a_log_is_read_right_or_asks(tmp_path, names, cause, flags, right):
    paths = [EXPORTS / f"{name}.csv" for name in names.split()]
    if cause:
        with pytest.raises(qj.InputError, match=cause):
            qj.read_intervals(paths)
    else:
        assert totals(qj.read_calls(paths)) == (*right, 240)
    found = qj.read_intervals(paths, reading=reading_of(paths, flags, tmp_path))
    assert totals(found) == (*right, 240)
    assert found.answered.sum() == right[1]


@pytest.mark.parametrize(
    ("name", "flags", "rows", "calls", "handle_time"),
    [
        ("prefixed_aht.csv", "--column handle_time=DeskAHT", 5, 400, 521.5),
        ("prophet.csv", "", 5, 400, 180),
        ("answered_plus_abandoned.csv", "", 5, 400, 240),
        ("no_agents_column.csv", "", 5, 400, 240),
        ("start_date_start_time.csv", "", 5, 400, 240),
        ("one_zero_aht.csv", "--handle-time 240s", 5, 100, 240),
        ("hours_across.csv", "--handle-time 200s", 20, 500, 200),
        ("past_midnight.xlsx", "", 8, 828, 180),
        ("hidden_sheet.xlsx", "--sheet Figures", 5, 400, 240),
    ],
)
def test_a_forecast_is_read_right(tmp_path, name, flags, rows, calls, handle_time):
    readings = [reading_of([EXPORTS / name], flags, tmp_path)] + [None] * (not flags)
    for reading in readings:
        found = read_forecast(EXPORTS / name, service_time=180, reading=reading)
        assert (found.sizes["interval"], found.calls.sum()) == (rows, calls)
        assert np.average(found.handle_time, weights=found.calls) == pytest.approx(handle_time)
        assert (np.diff(found.elapsed) > 0).all()


@pytest.mark.parametrize(
    ("name", "read", "message"),
    [
        ("prefixed_aht.csv", read_forecast, "'DeskAHT' may be the handle time"),
        ("one_zero_aht.csv", read_forecast, "line 3.*--handle-time"),
        ("unsaved_formulas.xlsx", read_forecast, "formula with no stored value in B5"),
        ("hidden_sheet.xlsx", read_forecast, "hides 'Figures'"),
        ("no_agents_column.csv", qj.read_intervals, "(?s)forecast.*history.*agents=HEADER$"),
        ("summary_no_dates.csv", qj.read_intervals, "totals with no start"),
        ("summary_no_dates.csv", qj.read_calls, "totals with no start"),
    ],
)
def test_a_refusal_names_its_cause(name, read, message):
    with pytest.raises(qj.InputError, match=message):
        read(EXPORTS / name, **({"service_time": 180} if read is read_forecast else {}))


def test_legs_give_the_arrival_and_the_wait_in_the_queue(tmp_path):
    path = EXPORTS / "call_legs.csv"
    calls = qj.read_calls(path, reading=reading_of([path], LEGS, tmp_path))
    assert calls.wait.values.tolist() == [20, 50, 10, 70, 5]
    assert calls.arrival[0] == np.datetime64("2026-03-17T09:00:20")


SEGMENTS = """Call ID,Start,Segment,Duration,Agent
a,2026-03-17 09:00:00,IVR,20,
b,2026-03-17 09:00:05,IVR,15,
a,2026-03-17 09:00:20,Queue,30,
b,2026-03-17 09:00:20,Queue,60,
a,2026-03-17 09:00:50,Agent,100,u1
c,2026-03-17 09:01:00,IVR,9,
a,2026-03-17 09:02:30,Agent,140,u2
d,2026-03-17 09:03:00,Queue,120,
d,2026-03-17 09:05:00,Voicemail,30,
"""


@pytest.mark.parametrize("columns", [{}, {"wait": "Duration", "handle_time": "Duration"}])
@pytest.mark.parametrize("way", [1, -1])
def test_legs_that_share_an_id_and_one_column_of_lengths(saved, columns, way):
    header, *rows = SEGMENTS.splitlines()
    path, legs = (
        saved("\n".join([header, *rows[::way]])),
        {"*": "ignored", "queue": "queue", "agent": "agent"},
    )
    calls = qj.read_calls(path, columns={"leg": "Segment"} | columns, legs=legs)
    assert sorted(zip(calls.wait.values, calls.outcome.values, strict=True)) == [
        (30, 0),
        (60, 1),
        (120, 3),
    ]
    assert totals(calls, "handle_time", "rows_left_out") == (240, {"call that reached no queue": 1})
    with pytest.raises(qj.InputError, match="'IVR' \\(3\\), 'Voicemail'"):
        qj.read_calls(path, columns={"leg": "Segment"}, legs={"queue": "queue", "agent": "agent"})


def log(**columns):
    arrival = pd.date_range("2026-03-17 09:00:05", periods=6, freq="61s")
    outcome = ["answered", "abandoned"] * 3
    plain = {"arrival": arrival, "outcome": outcome, "wait": 10, "handle_time": [240, None] * 3}
    return pd.DataFrame(plain | columns)


def test_repeated_ids_stop_the_reading_until_it_is_settled():
    rows = log(
        call_id=list("aabbcd"), outcome=["overflow", "answered"] * 3, handle_time=[0, 240] * 3
    )
    with pytest.raises(qj.InputError, match=r"2 of 6 rows repeat.*--leg queue"):
        qj.read_calls(rows)
    assert qj.read_calls(rows, legs="queue").wait.values.tolist() == [20, 20, 10, 10]
    assert qj.read_calls(rows, columns={"call": ""}).sizes["call"] == 6
    rows["arrival"] += pd.to_timedelta(range(6), unit="D")  # ids that start afresh every day
    assert qj.read_calls(rows).sizes["call"] == 6


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Media Type", "voice voice chat voice voice voice"),
        ("Direction", "1 1 2 2 1 1"),
        ("Is Outbound", "N N Y N N N"),
        ("Richtung", "rein rein raus rein raus rein"),
        ("Mode", "Inbound Inbound Manual Inbound Preview Inbound"),
        ("To", "Menu Queue Menu Queue Desk Queue"),
        ("Why", "- closed - - - -"),
        ("MediaTypeId", "4 4 3 4 3 4"),
        ("OutboundFlag", "0 0 1 0 0 0"),
        ("Dir", "I I O I O I"),
        ("Voicemail", "- a.mp3 - - - b.mp3"),
        ("Within business hours", "Y N Y N Y Y"),
        ("Last step", "Agent IVR Agent IVR Agent Waiting"),
        ("Missed cause code", "- 1 - 2 - 1"),
        ("Target", "Q-1 Q-1 Ext-2 Q-1 Ext-3 Q-1"),
        ("Via", "Phone Phone Email Phone Email Phone"),
        ("Disconnect reason", "done caller done timeout done caller"),
        ("Grund", "- geschlossen - aufgelegt - aufgelegt"),
    ],
)
def test_a_column_that_splits_the_calls_stops_the_reading(header, cells):
    rows = log(**{header: cells.split()})
    with pytest.raises(qj.InputError, match=f"'{header}' splits.*--where"):
        qj.read_calls(rows)
    assert qj.read_calls(rows, where={header: "*"}).sizes["call"] == 6
    first = cells.split()[0]
    assert qj.read_calls(rows, where={header: first}).sizes["call"] == cells.split().count(first)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Topic", "billing email billing contract router billing"),
        ("Customer type", "gold gold silver gold silver silver"),
        ("Disconnect reason", "agent caller caller caller agent caller"),
        ("Channel", "SIP/1 SIP/2 SIP/3 SIP/1 SIP/2 SIP/3"),
        ("Resolved", "Y N N N Y N"),
    ],
)
def test_a_column_that_only_describes_the_calls_does_not(header, cells):
    assert qj.read_calls(log(**{header: cells.split()})).sizes["call"] == 6


def test_calls_that_never_wait_are_another_kind_under_any_name():
    rows = pd.concat([log(Bron="a"), log(Bron="b", outcome="answered", wait=0, handle_time=30)] * 4)
    with pytest.raises(qj.InputError, match="'Bron' splits"):
        qj.read_calls(rows)


def test_hold_inside_talk_shows_in_the_total_alone(saved):
    rows = pd.read_csv(EXPORTS / "hold_inside_talk.csv").drop(columns="TALK TIME WITHOUT HOLD")
    with pytest.raises(qj.InputError, match=r"3 of 4 answered calls.*TOTAL CALL LENGTH"):
        qj.read_calls(rows)
    assert totals(qj.read_calls(rows, columns={"hold_time": ""}))[3] == 240
    rows["TALK TIME"] -= rows["HOLD TIME"]
    assert totals(qj.read_calls(rows))[3] == 240
    report = table(calls=[50, 60], avg_talk=[200, 210], avg_hold=[30, 50], net=[170, 160], agents=9)
    assert qj.read_intervals(saved(report)).handle_time.values.tolist() == [200, 210]


def test_rows_that_do_not_add_up_to_their_total(saved):
    path = saved(table(calls=[50, 60], aht=200) + "Total,400,200\n")
    with pytest.raises(qj.InputError, match=r"is 400, but its rows add up to 110.*--where"):
        read_forecast(path)
    assert read_forecast(path, where={"start": {"not": "Total"}}).calls.sum() == 110


@pytest.mark.parametrize("header", [MOMENTS, "a,b,c,d,e,f"])
def test_every_moment_may_have_a_date_and_a_time(saved, header):
    rows = [
        "17/03/2026,23:59:50,18/03/2026,00:00:00,18/03/2026,00:04:00",
        "17/03/2026,23:59:55,,,18/03/2026,00:00:40",
        "18/03/2026,09:00:00,18/03/2026,09:00:20,18/03/2026,09:04:20",
        "18/03/2026,09:10:00,18/03/2026,09:10:20,18/03/2026,09:14:20",
    ]
    fields = ("date", "arrival", "answered_date", "answered_at", "ended_date", "ended_at")
    columns = {} if header == MOMENTS else dict(zip(fields, "abcdef", strict=True))
    calls = qj.read_calls(saved("\n".join([header, *rows])), columns=columns)
    assert calls.wait.values.tolist() == [10, 45, 20, 20]
    assert totals(calls) == (4, 3, 1, 240)


def written(folder, *texts):
    for number, text in enumerate(texts):
        (folder / f"{number}.csv").write_text(text)
    return [folder / f"{number}.csv" for number in range(len(texts))]


def test_many_files_are_one_table(tmp_path):
    header = "arrival,queue,outcome,wait,handle_time\n"
    days = ["01/02/2026 09:00:05,a,abandoned,9,\n", "", "13/02/2026 09:00:05,b,answered,3,240\n"]
    paths = written(tmp_path, *(header + day for day in days))
    with pytest.raises(qj.InputError, match=r"several queues \('a', 'b'\)"):
        qj.read_calls(paths)
    assert totals(qj.read_calls(paths, queue="b")) == (1, 1, 0, 240)
    assert totals(qj.read_calls(paths, queue="all"), "first", "offered") == ("2026-02-01 09:00", 2)
    paths[2].write_text(header + days[2].replace(",3,", ",soon,"))
    with pytest.raises(qj.InputError, match=r"2\.csv, line 2, column 'wait'"):
        qj.read_calls(paths, queue="all")
    assert totals(qj.read_calls(EXPORTS / "closed_day_b.csv"), "offered", "abandoned") == (5, 5)


def test_each_file_keeps_the_date_in_its_title(tmp_path):
    rows = "Time,Calls,AHT\n09:00,5,200\n09:30,6,200\n"
    found = read_forecast(written(tmp_path, *(f"Report for 2026-03-1{n}\n{rows}" for n in (7, 8))))
    assert found.elapsed.values.tolist() == [0, 1800, 86400, 88200]


def test_a_queue_named_all_is_only_that_one():
    assert qj.read_calls(log(queue=["All", "b"] * 3), queue="all").sizes["call"] == 3


def test_an_empty_queue_is_filled_only_under_merged_cells():
    rows = log(queue=["a", "", "", "b", "", ""])
    assert qj.read_calls(rows, queue="a").sizes["call"] == 1
    rows["arrival"] = rows["arrival"].values[[0, 2, 4, 1, 3, 5]]
    assert qj.read_calls(rows, queue="a").sizes["call"] == 3


def test_the_queues_of_a_report_are_pooled_by_their_calls():
    rows = pd.DataFrame(
        {"start": ["09:00", "09:30", "09:00"], "queue": list("aab"), "offered": [12, 20, 30]}
        | {"answered": [10, 20, 30], "handle_time": [100, 150, 300], "agents": [9, 8, 9]}
    )
    found = qj.read_intervals(rows, queue="all")
    assert found.offered.values.tolist() == [42, 20]
    assert found.handle_time.values.tolist() == [250, 150]
    assert found.agents.values.tolist() == [9, 8] and "same people" in notes(found)
    rows["agents"] = [9, 8, 3]
    with pytest.raises(qj.InputError, match="different numbers of agents"):
        qj.read_intervals(rows, queue="all")
    assert read_forecast(rows, queue=["a", "b"]).calls.values.tolist() == [42, 20]


def test_a_history_is_summed_to_the_forecasts_interval(saved):
    report = saved(table(offered=[1, 2, 3, 4, 5], forecast=2))
    found = read_history(report, log_interval=3600)
    assert (found.offered.values.tolist(), found.forecast.values.tolist()) == ([3, 7], [4, 4])
    assert (found.interval_seconds, found.elapsed.values.tolist()) == (3600, [0, 3600])
    assert read_history(log(), log_interval=180).offered.values.tolist() == [3, 3]


def test_parquet_is_read(tmp_path):
    rows = log(wait=pd.to_timedelta([10] * 6, unit="s"), remark="a|b")  # as in Asterisk's lines
    rows.to_parquet(tmp_path / "calls.parquet")
    found = qj.read_calls(tmp_path / "calls.parquet")
    assert (*totals(found), *totals(found, "mean_wait")) == (6, 3, 3, 240, 10)


@pytest.mark.parametrize("footer", ["", "Printed today\n"])
def test_a_long_file_is_split_like_a_short_one(saved, footer):
    rows = [f'2026-03-17 09:{n % 60:02}:05,answered,{n},240,"Lee, A" ' for n in range(300)]
    rows[280] = rows[280].replace("Lee, A", "Lee,\nA") if footer else rows[280]
    text = "Calls\n\narrival,outcome,wait,handle_time,agent\n" + "\n".join(rows) + "\n" + footer
    found = qj.read_calls(saved(text))
    assert sorted(found.wait.values) == list(range(300)) and not found.agent.any()
    for row, fault, line in [
        (150, "soon", 154),
        (290, "soon", 294 + bool(footer)),
        (150, "1,2,3,4", 154),
    ]:
        with pytest.raises(qj.InputError, match=f"line {line}[,:]"):
            qj.read_calls(saved(text.replace(f",{row},", f",{fault},")))


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("Wochentag,800,830,900,930", 1800),
        ("Day,8h,9h,10h,11h", 3600),
        ("Day,8-9,9-10,10-11,11-12", 3600),
    ],
)
def test_hours_across_may_be_written_as_numbers(saved, header, seconds):
    found = read_forecast(saved(export("hours_across.csv", header)), handle_time=180)
    assert (found.interval_seconds, found.start.dt.hour[0], found.calls.sum()) == (seconds, 8, 500)


def test_a_report_of_several_media_asks(saved):
    path = saved(table(offered=[50, 5, 60], aht=240, MediaType=["voice", "chat", "voice"]))
    with pytest.raises(qj.InputError, match="'MediaType' splits"):
        read_forecast(path)
    assert read_forecast(path, where={"MediaType": "voice"}).calls.sum() == 110


@pytest.mark.parametrize("header", ["linkedid", "InitialContactId", "Session GUID", "Session ID"])
def test_the_id_that_legs_share_is_found_beside_their_own(header):
    rows = log(**{"Contact ID": range(1, 7), header: [7, 7, 8, 8, 9, 9]})
    with pytest.raises(qj.InputError, match=f"repeat a call's id in '{header}'"):
        qj.read_calls(rows)


@pytest.mark.parametrize(("agent", "talk"), [("[None]", 0), ("IVR", 0), ("0", 0), ("", 15)])
def test_calls_that_ended_in_the_menu_ask_whatever_stands_for_the_agent(agent, talk):
    rows = {"arrival": log()["arrival"], "abandoned": list("NYNNNN"), "wait": 5}
    rows |= {"agent": ["u1", "", agent, "u2", agent, "u1"], "talk": [240, 0, talk, 240, talk, 240]}
    with pytest.raises(qj.InputError, match="2 of 6 calls would count as answered"):
        qj.read_calls(rows)
    assert totals(qj.read_calls(rows, outcomes={"no talk": "ignored"})) == (4, 3, 1, 240)


@pytest.mark.parametrize("whole", ["CALL TIME", "End Time"])
def test_an_open_choice_stands_on_the_line_that_it_changes(saved, tmp_path, whole):
    rows = log(wait=10, hold_time=[60, 0] * 3).rename(columns={"handle_time": "talk_time"})
    length = 10 + pd.to_numeric(rows["talk_time"]).fillna(0)
    ends = pd.to_datetime(rows["arrival"]) + pd.to_timedelta(length, "s")
    path = saved(rows.assign(**{whole: ends if "End" in whole else length}).to_csv(index=False))
    reading = tmp_path / "reading.toml"
    run = CliRunner().invoke(main, ["read", str(path), "--save", str(reading)])
    assert f"more than '{whole}' leaves" in run.output
    assert reading.read_text().count("hold_time = ") == 2  # its column and its unit
    reading.write_text(reading.read_text().replace('"hold_time"  # OPEN: or ', ""))
    assert totals(qj.read_calls(path, reading=reading)) == (6, 3, 3, 240)


def test_files_that_each_hold_one_kind_ask(tmp_path):
    log(Direction="Inbound").to_csv(tmp_path / "a.csv")
    log(Direction="Outbound", Campaign="May").to_csv(tmp_path / "b.csv")
    with pytest.raises(qj.InputError, match=r"'Direction' splits.*other files 'inbound'"):
        qj.read_calls([tmp_path / "a.csv", tmp_path / "b.csv"])


def test_all_queues_are_neither_their_sum_nor_a_sign_for_none():
    found = qj.read_calls(log(queue=["EU", "NA", "EU", "NA", "[None]", "-"]), queue="all")
    assert totals(found, "offered") == (4,)
    rows = {"start": "09:00", "queue": ["A", "B", "All Queues"], "calls": [10, 20, 30], "aht": 240}
    assert read_forecast(rows, queue="all", interval="30 min").calls.sum() == 30


def test_calls_that_are_only_the_answered_ones_are_not_the_offered():
    rows = {"start": pd.date_range("2026-03-17", periods=8, freq="h"), "Calls": 50}
    rows |= {"answered": 50, "abandoned": 4}
    with pytest.raises(qj.InputError, match="lacks the hang-ups"):
        read_history(rows)
    assert read_history(rows, columns={"offered": ""}).offered.sum() == 8 * 54


@pytest.mark.parametrize("header", ["Calls (Outbound)", "Forecast (upper)"])
def test_a_remark_can_show_that_a_column_is_not_the_calls(header):
    with pytest.raises(qj.InputError, match="no column for calls"):
        read_forecast({"start": ["09:00", "09:30"], header: 9, "aht": 240})


def test_many_hang_ups_that_all_wait_0_have_unknown_waits():
    rows = {"arrival": pd.date_range("2026-03-17 09:00", periods=40, freq="70s"), "talk": 240}
    rows |= {"outcome": ["answered", "abandoned"] * 20, "Queue Time": [10, 0] * 20}
    assert qj.read_calls(rows).wait.isnull().sum() == 20


def test_unanswered_calls_with_no_time_in_the_queue_ask():
    start = pd.date_range("2026-03-17 09:00:05", periods=4, freq="70s")
    rows = {"start": start, "answered": list("YNNN"), "Queue Time": [10, 30, None, None]}
    rows["End Time"] = start + pd.to_timedelta([250, 30, 12, 12], "s")
    with pytest.raises(qj.InputError, match="2 unanswered calls have no 'Queue Time'"):
        qj.read_calls(rows)
    assert totals(qj.read_calls(rows, where={"Queue Time": {"not": ""}})) == (2, 1, 1, 240)
    assert totals(qj.read_calls(rows, where={"Queue Time": "*"})) == (4, 1, 3, 240)


@pytest.mark.parametrize("kinds", [["ext-queues", "from-internal"], ["Call", "Message"]])
def test_kinds_that_also_wait_ask_by_their_words(kinds):
    with pytest.raises(qj.InputError, match="'Bron' splits"):
        qj.read_calls(log(Bron=kinds * 3))


def test_a_kind_that_never_hangs_up_is_noted():
    rows = pd.concat([log(Bron="a"), log(Bron="b", outcome="answered", handle_time=30)] * 4)
    assert "'b' in 'Bron' never hang up" in qj.read_calls(rows).reading_notes
    assert "never" not in qj.read_calls(rows, where={"Bron": "*"}).reading_notes


@pytest.mark.parametrize(("cell", "right"), [(20, 260), ("2026-03-17 09:30:00", 240)])
def test_a_disposition_time_is_wrap_up_unless_it_is_a_moment(cell, right):
    rows = log(**{"Disposition Time": cell}).rename(columns={"handle_time": "talk"})
    assert totals(qj.read_calls(rows), "handle_time") == (right,)


@pytest.mark.parametrize("none", [0, None])
def test_hang_ups_may_have_their_own_column_of_waits(none):
    rows = log(wait=[10, none] * 3, **{"Abandon Time": [none, 45] * 3})
    assert qj.read_calls(rows).wait.values.tolist() == [10, 45] * 3


@pytest.mark.parametrize(("end", "start"), [(4, 4), (6, 6), (6, 4)])
def test_a_call_may_run_on_into_the_next_file(tmp_path, end, start):
    header, *rows = SEGMENTS.splitlines()
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    rows = [rows[1], rows[3], rows[0], rows[2], *rows[4:]]
    for path, part in zip(paths, [rows[:end], rows[start:]], strict=True):
        path.write_text("\n".join([header, *part]))
    legs = {"*": "ignored", "queue": "queue", "agent": "agent"}
    assert totals(qj.read_calls(paths, columns={"leg": "Segment"}, legs=legs)) == (3, 1, 1, 240)


def test_files_that_number_their_calls_afresh_keep_them_apart(tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text(SEGMENTS)
    paths[1].write_text(SEGMENTS.replace(" 09:", " 10:"))
    legs = {"*": "ignored", "queue": "queue", "agent": "agent"}
    assert totals(qj.read_calls(paths, columns={"leg": "Segment"}, legs=legs)) == (6, 2, 2, 240)


def test_calls_that_ended_before_joining_the_queue_are_left_out():
    start = pd.Series(pd.date_range("2026-03-17 09:00:05", periods=4, freq="70s"))
    after = {
        "EnqueueTimestamp": [15, 15, None, None],
        "ConnectedToAgentTimestamp": [25, None, None, None],
        "DisconnectTimestamp": [265, 45, 9, 9],
    }
    rows = {name: start + pd.to_timedelta(each, "s") for name, each in after.items()}
    assert totals(qj.read_calls({"InitiationTimestamp": start} | rows)) == (2, 1, 1, 240)
