import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import qbdjax as qj
from tests.exports import EXPORTS, export

NAN = np.nan


@pytest.mark.parametrize(
    ("header", "yes", "no"),
    [
        (None, ",Y,", ",N,,"),
        (None, ",Y,", ",N,0,0:00:00"),
        ("id,agent,date,time,is_answered,wait_time,talk_time", ",1,", ",0,,"),
        ("id,agent,date,time,Abandoned,ASA,Talk", ",FALSE,", ",TRUE,,"),
        ("Nr,Agent,Datum,Uhrzeit,Angenommen,Wartezeit,Gesprächsdauer", ",ja,", ",nein,,"),
        ("Id,Agente,Fecha,Hora,Atendida (S/N),Espera,Tiempo de conversación", ",Sí,", ",No,-,-"),
        ("id,agent,date,time,Answered?,Wait,Talk", ",x,", ",,,"),
        ("id,agent,date,time,Résultat,Attente,Communication", ",Répondu,", ",Abandonné,,"),
    ],
)
def test_hang_ups_with_no_wait_still_count(saved, header, yes, no):
    path = saved(export("answered_yes_no.csv", header).replace(",Y,", yes).replace(",N,,", no))
    calls = qj.read_calls(path)
    assert_array_equal(calls.outcome, [0, 0, 1, 0, 1, 0])
    assert_array_equal(calls.wait, [14, 31, NAN, 5, NAN, 22])
    assert_array_equal(calls.handle_time, [200, 130, NAN, 240, NAN, 90])
    row = qj.read_intervals(path).isel(interval=0)
    assert (row.offered, row.abandoned, row.asa, row.service_level) == (6, 2, 18, 2 / 6)


def test_unknown_waits_give_no_patience_curve():
    found = qj.estimate_from_log(EXPORTS / "answered_yes_no.csv")
    assert not found.sizes["family"] and found.kaplan_meier.isnull().all()
    assert np.isnan(found.hang_up_rate) and "no patience curve" in found.estimate_notes


def test_a_few_unknown_waits_do_not_make_callers_more_patient():
    arrival = pd.date_range("2026-05-04 09:00", periods=40, freq="61s")
    log = pd.DataFrame({"arrival": arrival, "outcome": ["answered", "abandoned"] * 20})
    log = log.assign(wait=[10.0, 50.0] * 20, handle_time=100)
    log.loc[[5, 9], "wait"] = NAN
    assert qj.estimate_from_log(log).hang_up_rate == pytest.approx(1 / 60)


def assert_moments(calls):
    assert_array_equal(calls.outcome, [0, 0, 1, 0])
    assert_array_equal(calls.wait, [14, 31, 48, 5])
    assert_array_equal(calls.handle_time, [200, 130, NAN, 240])


def test_durations_from_times_of_day():
    assert_moments(qj.read_calls(EXPORTS / "moments_only.csv"))
    assert qj.read_intervals(EXPORTS / "moments_only.csv").abandoned.item() == 1


@pytest.mark.parametrize(
    ("header", "form", "never"),
    [
        ("Start Time,Answer Time,End Time", "%m/%d/%Y %I:%M:%S %p", ""),
        ("queued_at,connected_at,disconnected_at", "%Y-%m-%dT%H:%M:%S+02:00", "NULL"),
        ("start,answer,end", "%Y-%m-%d %H:%M:%S", "0000-00-00 00:00:00"),
        ("Anrufbeginn,Annahme,Anrufende", "%d.%m.%Y %H:%M:%S", "-"),
        ("cc_queue_joined_epoch,cc_queue_answered_epoch,cc_queue_terminated_epoch", None, "0"),
    ],
)
def test_durations_from_any_stamps_across_midnight(saved, header, form, never):
    def stamp(seconds):
        time = pd.Timestamp("2026-05-14 23:59:50") + pd.Timedelta(seconds=seconds or 0)
        return never if seconds is None else time.strftime(form) if form else time.timestamp()

    calls = [(0, 14, 214), (5, 36, 166), (7, None, 55), (900, 905, 1145)]
    rows = [",".join(str(stamp(each)) for each in call) for call in calls]
    assert_moments(qj.read_calls(saved("\n".join([header, *rows]))))


def test_an_answer_time_may_be_a_duration(saved):
    text = "Start,Result,Answer Time,Talk Time\n2026-05-04 09:02:10,answered,0:00:14,0:03:20\n"
    assert qj.read_calls(saved(text)).wait.item() == 14


def test_unknown_outcomes_are_all_counted(saved):
    rows = [f"2026-05-04 09:0{n}:10,{word},1,99\n" for n, word in enumerate("abb")]
    with pytest.raises(qj.InputError, match=r"'b' \(2\), 'a' \(1\)"):
        qj.read_calls(saved("arrival,outcome,wait,handle_time\n" + "".join(rows)))


def test_a_wrap_up_follows_the_end_of_the_call(saved):
    text = "date,start,answered,ended,ACW\n2026-05-04,9:02:10,9:02:24,9:05:44,30\n"
    assert qj.read_calls(saved(text)).handle_time.item() == 230


def test_moments_that_are_not_needed_may_be_unclear(saved):
    text = "start,outcome,wait,talk,End,Ended\n2026-05-04 9:02,answered,14,200,9:05:44,9:05:50\n"
    assert qj.read_calls(saved(text)).handle_time.item() == 200


def test_the_queues_of_freeswitch_are_kept_apart(saved):
    names = [f"cc_queue_{word}_epoch" for word in ("joined", "answered", "terminated", "canceled")]
    rows = ["a,1777885200,1777885214,1777885414,", "a,1777885300,,,1777885348", "b,1777885300,,,"]
    calls = qj.read_calls(saved("\n".join([",".join(["cc_queue", *names]), *rows])), queue="a")
    assert_array_equal(calls.wait, [14, 48])


@pytest.mark.parametrize(
    "header",
    [
        "Date,StartTime,QueueTime,AnswerTime,EndTime",
        "Date,Start Time,Queue Start,Answer Time,End Time",
        "Datum,Leitung,Anrufbeginn,Annahmezeit,Anrufende",
    ],
)
def test_a_wait_runs_from_the_queue_and_a_moment_is_no_wait(saved, header):
    rows = "2026-05-04,09:01:40,09:02:10,09:02:24,09:05:44\n2026-05-04,09:05:30,09:06:02,,09:06:50"
    assert qj.read_calls(saved(f"{header}\n{rows}\n")).wait.values.tolist() == [14, 48]


@pytest.mark.parametrize(
    "words", [("Direction", "Inbound", "Outbound"), ("Richtung", "eingehend", "ausgehend")]
)
def test_outbound_calls_are_no_demand(saved, words):
    text = (
        "arrival,outcome,wait,handle_time,{}\n2026-05-04 09:02:10,answered,14,200,{}\n"
        "2026-05-04 09:03:10,answered,0,500,{}\n"
    )
    found = qj.read_calls(saved(text.format(*words)))
    assert found.handle_time.values.tolist() == [200]
    assert '"outbound or internal call": 1' in found.dropped_rows
