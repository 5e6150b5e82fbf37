import numpy as np
import pytest
from numpy.testing import assert_allclose

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from tests.exports import EXPORTS, export, notes, table
from tests.random_reports import random_report

MEANS = [240, 250, 260]


def test_amazons_handle_time_is_a_sum():
    assert_allclose(read_forecast(EXPORTS / "total_handle_time.csv").handle_time, MEANS)


@pytest.mark.parametrize(
    ("name", "means"), [("totals_of_parts.csv", MEANS), ("mean_beside_total.csv", [230, 240, 250])]
)
def test_parts_are_judged_one_by_one_with_or_without_agents(saved, name, means):
    assert_allclose(qj.read_intervals(EXPORTS / name).handle_time, means)
    assert_allclose(read_forecast(saved(export(name).replace("Agents", "x"))).handle_time, means)


@pytest.mark.parametrize(
    "header",
    [
        "Start,Offered,Answered,Abandoned,Total Talk,Total Hold,Total ACW,Agents",
        "start,offered,answered,abandoned,talk_time_sum,hold_time_sum,wrap_time_sum,agents",
        "STARTTIME,CALLSOFFERED,ACDCALLS,ABNCALLS,ACDTIME,HOLDTIME,ACWTIME,AGENTS",
        "Beginn,Angebotene Anrufe,Angenommen,Abgebrochen,Gesprächszeit,Haltezeit,"
        "Nachbearbeitungszeit gesamt,Mitarbeiter",
        "Début,Appels présentés,Appels traités,Abandonnés,Durée totale de communication,"
        "Temps de garde,ACW,Conseillers",
        "Inicio,Llamadas ofrecidas,Atendidas,Abandonadas,Tiempo de conversación (seg),"
        "Tiempo de retención,ACW,Agentes",
        "开始时间,呼入量,接通量,放弃量,总通话时长,Hold,后处理时长,坐席数",
    ],
    ids=range(7),
)
def test_sums_under_other_headers(saved, header):
    text = export("totals_of_parts.csv", header)
    found = qj.read_intervals(saved(text))
    assert_allclose(found.handle_time, MEANS)
    assert found.abandoned.values.tolist() == [2, 1, 2]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Handle Time", ["1:00:00", "1:40:00", "2:10:00"]),
        ("Handle Time (min)", [60, 100, 130]),
        ("Total Handle Time (ms)", [3_600_000, 6_000_000, 7_800_000]),
        ("Handle Hours", [1, 1.666667, 2.166667]),
        ("handle_time", [3600, 6000, 7800]),
    ],
)
def test_sums_in_any_unit(saved, header, cells):
    text = table(offered=[16, 26, 31], answered=[15, 24, 30], agents=6, **{header: cells})
    assert_allclose(qj.read_intervals(saved(text)).handle_time, MEANS, rtol=1e-5)


def test_a_mean_is_chosen_over_the_sum_beside_it(saved):
    columns = {"Contact handle time": [2400, 5000, 6500], "Average handle time": MEANS}
    assert_allclose(read_forecast(saved(table(calls=[9, 9, 9], **columns))).handle_time, MEANS)


def test_random_reports_are_read_right_or_refused_but_for_noted_close_calls(saved):
    right = 0
    for seed in range(150):
        made = random_report(seed)
        read = qj.read_intervals if made.is_report else read_forecast
        try:
            found = read(saved(made.text))
        except qj.InputError as error:
            assert made.is_sum or (made.header == "unmarked" and np.median(made.calls) < 20), seed
            found = read(saved(made.text), totals={"handle_time": made.is_sum})
            assert "--total" in str(error), seed
        else:
            right += 1
        handle_time = found.handle_time.values[found.handle_time > 0]
        if not np.allclose(handle_time, made.handle_time):
            assert made.is_sum and made.header != "marked" and np.median(made.calls) < 10, seed
            assert "If it is a sum" in notes(found), seed
            right -= 1
    assert right > 125


@pytest.mark.parametrize(
    ("columns", "read"),
    [
        ({"handle_time": [230, 240, 250]}, qj.read_intervals),
        ({"handle_time": [230, 240, 250], "answered": [390, 480, 570]}, qj.read_intervals),
        ({"AHT": [230, 240, 250], "abandoned": [200, 300, 400]}, qj.read_intervals),
        ({"AHT": [230, 240, 250], "answered": [190, 200, 210]}, read_forecast),
    ],
    ids=["a case to predict", "chats", "overflow", "agents that a plan ignores"],
)
def test_a_true_overload_is_read_with_a_note(saved, columns, read):
    found = read(saved(table(offered=[400, 500, 600], agents=5, **columns)))
    assert_allclose(found.handle_time, [230, 240, 250])
    assert "times the work" in notes(found)


@pytest.mark.parametrize(
    "parts",
    [
        "Talk Time,Held Time,After Call Work Time",
        "Total Talk,Time on Hold,Total Post Call Processing Time",
        "Durée de communication,Temps de garde,Temps total de post-appel",
        "Общее время разговора,Время удержания,Время поствызывной обработки",
    ],
    ids=range(4),
)
def test_no_part_of_the_handle_time_is_lost(saved, parts):
    text = export("totals_of_parts.csv", f"Start,Offered,Answered,Abandoned,{parts},Agents")
    assert_allclose(qj.read_intervals(saved(text)).handle_time, MEANS)


def test_unclear_evidence_shows_both_readings(saved):
    path = saved(table(calls=[5, 5, 5], **{"Talk Time": [900, 1000, 950]}))
    both = r"180 s, 200 s, 190 s.*900 s, 1,000 s, 950 s.*--total talk_time or --mean talk_time"
    with pytest.raises(qj.InputError, match=both):
        read_forecast(path)
    assert_allclose(read_forecast(path, totals={"talk_time": True}).handle_time, [180, 200, 190])
    assert_allclose(read_forecast(path, totals={"talk_time": False}).handle_time, [900, 1000, 950])
    with pytest.raises(qj.InputError, match="Did you mean 'talk_time'"):
        read_forecast(path, totals={"talktime": True})


@pytest.mark.parametrize(
    ("header", "cells"), [("Avg Handle Time", [2400, 5000, 7800]), ("Total Handle Time", MEANS)]
)
def test_a_header_that_the_cells_contradict_is_refused(saved, header, cells):
    with pytest.raises(qj.InputError, match="--total handle_time or --mean handle_time"):
        read_forecast(saved(table(calls=[10, 20, 30], **{header: cells})))


def test_a_summed_wait_is_divided_too(saved):
    text = table(
        **{"Total Answer Time": [50, 400]}, offered=20, answered=[10, 20], AHT=99, agents=3
    )
    assert_allclose(qj.read_intervals(saved(text)).asa, [5, 20])
    with pytest.raises(qj.InputError, match="--total asa or --mean asa"):
        qj.read_intervals(saved(text.replace("Total ", "").replace("50,", "190,")))


def test_an_interval_with_no_answer_takes_the_mean_of_the_others(saved):
    text = table(calls=[10, 2, 30], answered=[10, 0, 30], **{"Total Handle": [2000, 0, 9000]})
    assert_allclose(read_forecast(saved(text)).handle_time, [200, 275, 300])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"AHT": 2400}, r"typically 13.3 times the work.*--total handle_time.*--mean handle_time"),
        ({"answered": [80, 100, 120]}, "more calls were answered or abandoned than offered"),
        ({"abandoned": [90, 95, 90]}, "more calls were answered or abandoned than offered"),
        ({"SL": ["80%", "140%", "90%"]}, "line 3.*not a share"),
        ({"Answered in SL": [140, 150, 160]}, "line 2.*more than the calls answered"),
    ],
)
def test_the_impossible_is_refused(saved, changes, message):
    sound = {"offered": [42, 52, 62], "answered": [40, 50, 60], "abandoned": 2, "AHT": 150}
    with pytest.raises(qj.InputError, match=message):
        qj.read_intervals(saved(table(**sound | changes, agents=5)))


def test_more_work_than_time_is_read_when_told_but_noted():
    totals = dict.fromkeys(["talk_time", "hold_time", "wrap_time"], False)
    found = qj.read_intervals(EXPORTS / "totals_of_parts.csv", totals=totals)
    assert_allclose(found.handle_time, [2400, 5000, 6500])
    assert "times the work that the agents on duty can do" in notes(found)


def test_what_is_said_of_the_handle_time_holds_for_its_parts(saved):
    path = saved(table(calls=[5, 5, 5], **{"Talk Time": 900, "ACW": 100}))
    assert_allclose(read_forecast(path, totals={"handle_time": True}).handle_time, 200)
    unused = read_forecast(saved(table(calls=[5, 5], AHT=200)), totals={"talk_time": True})
    assert "no such column is used" in notes(unused)
