import datetime as dt
import gzip
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qbdjax as qj
from qbdjax.calldata.reports import read_call_data

HEADER = "start,offered,answered,abandoned,handle_time,agents,asa,service_level"
CLEAN = f"""{HEADER}
2024-03-13 11:30:00,1200,1100,90,134,95.5,12.5,0.94
2024-03-13 12:00:00,40,37,3,185,5.25,65,0.5
2024-03-13 12:30:00,30,30,0,240,6,0,1
"""
STARTS = [dt.datetime(2024, 3, 13, 11, 30) + n * dt.timedelta(minutes=30) for n in range(3)]
EXPECTED = {
    "offered": [1200, 40, 30],
    "answered": [1100, 37, 30],
    "abandoned": [90, 3, 0],
    "handle_time": [134, 185, 240],
    "agents": [95.5, 5.25, 6],
    "asa": [12.5, 65, 0],
    "service_level": [0.94, 0.5, 1],
}
MINIMAL = "start,offered,handle_time,agents\n"


@pytest.fixture
def read(tmp_path):
    def read(*contents, **options):
        paths = [tmp_path / f"report{n}.csv" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return qj.read_intervals(paths, **options)

    return read


def assert_clean(found, **changes):
    assert {name: found[name].values.tolist() for name in found} == EXPECTED | changes
    assert found.start.values.astype("datetime64[s]").tolist() == STARTS
    assert found.interval_seconds == 1800


def dropped(found):
    return json.loads(found.dropped_rows)


def with_starts(texts, header="start"):
    rows = [line.partition(",")[2] for line in CLEAN.splitlines()]
    return "\n".join(f"{start},{row}" for start, row in zip([header, *texts], rows, strict=True))


def rows_at(*starts):
    return MINIMAL + "".join(f"{start},{10 + n},100,2\n" for n, start in enumerate(starts))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        ("Übersicht für März\n\n" + CLEAN).encode("cp1252"),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CLEAN.replace("1200", '"1,200"').replace(",134,", ",0:02:14,").replace("0.94", "94%"),
        CLEAN.replace("0.94", "94").replace("0.5\n", "50\n").replace(",1\n", ",100\n"),
        CLEAN.replace(",185,", ",3m 5s,"),
    ],
    ids=range(10),
)
def test_other_spellings_of_a_file_read_the_same(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %I:%M:%S%p", "%d.%m.%Y %H.%M"),
        *("%Y-%m-%dT%H:%M:%S.000Z", "%Y-%m-%dT%H:%M-05:00", "%Y-%m-%d %H:%M:%S +0100"),
        *('"%A, %B %d, %Y %I:%M %p"', "%d-%b-%y %H:%M", "%a %b %d %H:%M:%S CET %Y"),
        *("%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%Y年%m月%d日 %H:%M", "%d. März %Y %H:%M Uhr"),
        "%H:%M %d/%m/%Y",
    ],
)
def test_date_spellings(read, form):
    assert_clean(read(with_starts(start.strftime(form) for start in STARTS)))


@pytest.mark.parametrize(
    ("header", "texts"),
    [
        ("start", ["1710329400", "1710331200", "1710333000"]),
        ("start", ["1710329400000", "1710331200000", "1710333000000"]),
        ("start", ["45364.4791666667", "45364.5", "45364.5208333333"]),
        ("Date,Time", ["2024-03-13,11:30", ",12:00", ",12:30"]),
        ("Date,Interval", ["20240313,1130", "20240313,1200", "20240313,1230"]),
        ("Day,Period", ["13.3.2024,11:30-12:00", ",12:00-12:30", ",12:30-13:00"]),
        ("Day,Period", ["13.3.2024,11:30 - 11:59", ",12:00 - 12:29", ",12:30 - 12:59"]),
    ],
)
def test_numeric_times_split_columns_and_ranges(read, header, texts):
    assert_clean(read(with_starts(texts, header)))


def test_rows_that_are_not_data_are_counted(read):
    first, *rest = CLEAN.splitlines()[1:]
    night = ["2024-03-13 03:00:00,0,0,0,,0,-,n/a", "2024-03-13 03:30:00,,,,,,,"]
    faulty = ["2024-03-13 04:00:00,2,0,2,,1,,0", "2024-03-13 04:30:00,-5,0,0,10,1,0,0"]
    ending = ["Total,1270,1167,93,140,35,14,0.9", "Printed 02/04/2024 09:07", "Page 1 of 1"]
    lines = ["Queue report", "", HEADER, *night, *faulty, first, ",,,", HEADER, *rest, *ending]
    found = read("\n".join(lines))
    assert_clean(found)
    assert found.elapsed.values.tolist() == [30600, 32400, 34200]  # since the first row, at 03:00
    assert dropped(found) == {
        **{"title": 1, "empty row": 2, "repeated header": 1, "totals": 1, "remark or footer": 2},
        **{"no calls": 2, "no handle time": 1, "negative value": 1},
    }
    assert found.rows_read == len(lines) - 1 == 3 + sum(dropped(found).values())


def test_a_days_total_under_its_bare_date_is_not_midnight(read):
    found = read(rows_at(*(f"2024-01-15 {h}:00" for h in range(8, 12))) + "2024-01-15,46,100,2\n")
    assert found.offered.values.tolist() == [10, 11, 12, 13]
    assert dropped(found) == {"totals": 1}


def test_a_last_row_that_is_cut_short_is_dropped(read):
    found = read(CLEAN + "2024-03-13 13:00:00,30,30,0,240,1")
    assert_clean(found)
    assert dropped(found) == {"last row cut short": 1}


def test_prediction_keeps_every_interval_in_the_files_order(tmp_path):
    path = tmp_path / "report.csv"
    path.write_text(MINIMAL + "2024-01-01 09:00,5,60,1\n2024-01-01 08:45,0,,0\n")
    found = read_call_data(path, keep_all=True).intervals
    assert found.offered.values.tolist() == [5, 0]
    assert found.interval_seconds == 900


def test_avaya(read):
    found = read(
        "Split/Skill Summary Interval\nDate:,3/13/2024,Printed:,4/2/2024\nSplit/Skill:,Sales 2\n"
        "Time,Avg Speed Ans,Avg Aban Time,ACD Calls,Avg ACD Time,Avg ACW Time,Aban Calls,"
        "Avg Pos Staff,% Within Service Level\nTotals,:14,:30,1167,2:10,:10,93,35,90\n"
        "11:30-12:00PM,:12.5,:30,1100,2:00,:14,90,95.5,94\n"
        "12:00-12:30PM,1:05,:31,37,3:00,:05,3,5.25,50\n12:30- 1:00PM,:00,,30,4:00,,0,6,100\n"
    )
    assert_clean(found, offered=[1190, 40, 30])


def test_amazon_connect_and_cisco_headers(read):
    amazon = (
        "StartInterval,Contacts queued,Contacts handled incoming,Contacts abandoned,"
        "Average handle time,Agents staffed,Average queue answer time,Service level 30 seconds"
    )
    found = read(CLEAN.replace(HEADER, amazon))
    assert_clean(found)
    assert found.answer_within_seconds == 30
    cisco = (
        "Interval Start Time,Calls Presented,Calls Handled,Calls Abandoned,Avg Handle Time (s),"
        "Avg Agents,AverageSpeedofAnswer,ServiceLevel"
    )
    assert_clean(read(",,\n" + CLEAN.replace(HEADER, cisco)))


GENESYS = """Interval Start,Queue Name,Offered,Answer,Abandon %,Abandon,Avg Handle,Agents,ASA,SL %
2024-03-13 11:30,Sales,1200,1100,0.075,90,134000,95.5,12500,0.94
2024-03-13 11:30,Help,9,9,0,0,100000,1,0,1
2024-03-13 12:00,Sales,40,37,0.075,3,185000,5.25,65000,0.5
2024-03-13 12:30,Sales,30,30,0,0,240000,6,0,1
"""


def test_queues_and_milliseconds_are_settled_by_options(read):
    with pytest.raises(qj.InputError, match=r"several queues \('Help', 'Sales'\).*--queue"):
        read(GENESYS)
    with pytest.raises(qj.InputError, match=r"no queue 'Sale'.*'Sales'"):
        read(GENESYS, queue="Sale", units="ms")
    with pytest.raises(qj.InputError, match=r"'Avg Handle'.*milliseconds.*--unit ms"):
        read(GENESYS, queue="sales")
    found = read(GENESYS, queue="sales", units="ms")
    assert_clean(found)
    assert dropped(found) == {"another queue": 1}


def test_a_unit_for_one_duration_leaves_the_other_in_doubt(read):
    with pytest.raises(qj.InputError, match="--unit asa=min or --unit asa=s"):
        read(CLEAN, units={"handle_time": "min"})
    text = CLEAN.replace("handle_time", "AHT (min)").replace(",134,", ",2.25,")
    found = read(text.replace(",185,", ",3,").replace(",240,", ",4,"), units={"asa": "s"})
    assert_clean(found, handle_time=[135, 180, 240])


def test_day_or_month_first(read):
    text = rows_at("01/02/2024 08:00", "01/02/2024 08:30")
    with pytest.raises(qj.InputError, match=r"line 2.*01/02/2024.*--day-first or --month-first"):
        read(text)
    assert read(text, day_first=True).start.dt.month.values.tolist() == [2, 2]
    assert read(text, day_first=False).start.dt.month.values.tolist() == [1, 1]
    assert read(text.replace("/", ".")).start.dt.month.values.tolist() == [2, 2]
    year_first = read(rows_at("24-01-05", "24-01-06", "24-01-07"))
    assert year_first.start.dt.strftime("%Y%m%d")[0] == "20240105"


def test_columns_can_be_named(read):
    text = CLEAN.replace("offered", "Anrufe").replace("agents", "Köpfe")
    with pytest.raises(qj.InputError, match=r"no column for agents.*'Köpfe'.*--column agents="):
        read(text)
    assert_clean(read(text, columns={"offered": "anrufe", "agents": "Köpfe"}))
    assert "asa" not in read(CLEAN, columns={"asa": ""})


@pytest.mark.parametrize("offsets", [("", ""), ("+02:00", "+01:00")])
def test_the_hour_that_comes_twice_is_kept(read, offsets):
    summer, winter = offsets
    times = [f"01:30{summer}", *(f"02:{m}{z}" for z in offsets for m in ("00", "30"))]
    found = read(rows_at(*(f"2024-10-27T{time}" for time in [*times, f"03:00{winter}"])))
    assert found.offered.values.tolist() == [10, 11, 12, 13, 14, 15]
    assert found.start.dt.hour.values.tolist() == [1, 2, 2, 2, 2, 3]
    assert found.interval_seconds == 1800


def test_utc_becomes_local_time_across_a_clock_change(read):
    text = rows_at("2024-03-31T00:30Z", "2024-03-31T01:00Z", "2024-03-31T01:30Z")
    found = read(text, timezone="Europe/Berlin")
    assert found.start.dt.strftime("%H:%M").values.tolist() == ["01:30", "03:00", "03:30"]


def test_overlapping_files_count_each_interval_once(read):
    lines = CLEAN.splitlines()
    found = read("\n".join(lines[:3]), "\n".join([HEADER, *lines[2:]]).replace(",", ";"))
    assert_clean(found)
    assert dropped(found) == {"copy of an earlier row": 1}
    with pytest.raises(qj.InputError, match=r"report1.csv, line 2 has the same start as .*line 2"):
        read(CLEAN, CLEAN.replace("1200", "1201"))


def test_blocked_calls_are_not_among_the_offered(read):
    header = "start,offered,answered,abandoned,blocked,handle_time,agents\n"
    for offered in (100, 120):
        found = read(f"{header}2024-01-01 08:00,{offered},90,10,20,60,3", interval="1 h")
        assert (found.offered.item(), found.blocked.item()) == (100, 20)


def test_a_percentage_abandoned_becomes_a_count(read):
    text = "start,offered,Abandon Rate,AHT,agents\n2024-01-01 08:00,200,5%,60,3"
    assert read(text, interval=900).abandoned.item() == 10


def test_a_workbook_with_typed_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this report"])
    sheet = book.create_sheet("Data")
    sheet.append(HEADER.split(","))
    for start, *row in zip(STARTS, *EXPECTED.values(), strict=True):
        row[3] = dt.timedelta(seconds=row[3])
        sheet.append([start, *row])
        sheet.cell(sheet.max_row, 8).number_format = "0%"
    book.save(tmp_path / "report.xlsx")
    assert_clean(qj.read_intervals(tmp_path / "report.xlsx"))


def test_a_frame_and_a_result_read_as_the_file_does():
    frame = pd.DataFrame(EXPECTED, pd.DatetimeIndex(STARTS, name="start"))
    frame["handle_time"] = pd.to_timedelta(frame["handle_time"], unit="s")
    assert_clean(qj.read_intervals(qj.read_intervals(frame)))


EVERY_QUARTER_THEN_HOURLY = np.datetime64("2024-01-01T00:00") + np.r_[0:600:15, 600:3000:60]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CLEAN.replace(",40,", ",forty,"), {}, r"line 3, column 'offered': 'forty' is not a num"),
        (CLEAN.replace("0.5\n", "50\n"), {}, r"line 3.*'50' is not a share.*service_level=%"),
        (CLEAN.replace("03-13 12:00", "02-30 12:00"), {}, r"line 3.*is not a date"),
        (CLEAN.replace("12:00:00", "27:00:00"), {}, r"line 3.*is not a time of day"),
        (CLEAN.replace("asa", "Avg Handle Time").replace("handle_time", "AHT"), {}, "any of the"),
        (CLEAN, {"columns": {"ofered": "x"}}, "Did you mean 'offered'"),
        (CLEAN, {"columns": {"offered": "x"}}, "has no column 'x'"),
        (CLEAN, {"units": {"asa": "furlong"}}, "not a known unit"),
        (CLEAN, {"interval": "1 h"}, "would overlap"),
        (CLEAN, {"interval": 30}, "with its unit"),
        (CLEAN, {"timezone": "Mars/Base"}, "no time zone"),
        (CLEAN, {"queue": "Sales"}, "no column for the queue"),
        (HEADER, {}, "there are no intervals"),
        (rows_at("2024-01-01 08:00"), {}, "--interval"),
        (rows_at(*EVERY_QUARTER_THEN_HOURLY), {}, "unevenly spaced"),
        (rows_at("13/01/2024 08:00", "01/14/2024 08:00"), {}, "has the month first"),
        (rows_at("13/01/2024 08:00"), {"day_first": False}, "not a date with --month-first"),
        (rows_at("2024-01-01 08:00", "2024-01-01 08:00"), {}, "--column queue=NAME"),
        ("start,calls,AHT,agents\n2024-01-01 08:00,9,3.5,2", {}, "--unit handle_time=min"),
        (MINIMAL + "2024-01-01 08:00,9,02:14:00,2", {}, "took for hours"),
    ],
    ids=range(20),
)
def test_bad_input_names_the_cause(read, text, options, message):
    with pytest.raises(qj.InputError, match=message):
        read(text, **options)


def test_a_blank_is_no_hang_ups_only_if_all_calls_were_answered(read):
    assert_clean(read(CLEAN.replace("30,30,0,", "30,30,,")))
    assert np.isnan(read(CLEAN.replace("40,37,3,", "40,37,,")).abandoned[1])


def test_a_long_answer_time_does_not_make_a_log_of_a_report(read):
    text = CLEAN.replace("asa", "Answer Time").replace(",12.5,", ",1:10,").replace(",65,", ",1:05,")
    assert_clean(read(text), asa=[70, 65, 0])
