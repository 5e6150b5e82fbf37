import numpy as np
import pytest

from qbdjax import InputError, staff
from qbdjax.calldata.forecasts import read_forecast
from tests.exports import EXPORTS, export


def read(tmp_path, text, **options):
    (tmp_path / "forecast.csv").write_text(text)
    return read_forecast(tmp_path / "forecast.csv", **options)


def test_every_interval_stays_in_the_files_order(tmp_path):
    found = read(
        tmp_path,
        "Week 3\nDate;Time;Forecast calls;AHT\n15.01.2024;08:30;1.200,5;3:00\n;08:15;0;-\n"
        ";08:00;;\nTotal;;1.200,5;3:00\n",
    )
    assert found.calls.values.tolist() == [1200.5, 0, 0]
    np.testing.assert_array_equal(found.handle_time, [180, np.nan, np.nan])
    assert found.start[0] == np.datetime64("2024-01-15T08:30")
    assert (found.interval_seconds, found.has_dates) == (900, 1)


def test_three_decimals_are_not_thousands(tmp_path):
    found = read(tmp_path, "start,calls,handle_time\n8 AM,12.345,180\n9 AM,23.456,180\n")
    assert found.calls.values.tolist() == [12.345, 23.456]
    assert (found.interval_seconds, found.has_dates) == (3600, 0)


def test_rows_with_no_start_follow_one_another():
    rows = {"calls": [5, 5], "handle_time": [60, 60]}
    assert read_forecast(rows, interval="15 min").start.dt.minute.values.tolist() == [0, 15]
    with pytest.raises(InputError, match="no column for start"):
        read_forecast(rows)


@pytest.mark.parametrize(
    ("row", "message"),
    [("-1,60", "not a number of calls"), (",60", "not a number of calls"), ("5,", "handle time")],
)
def test_a_faulty_row_is_never_left_out_of_a_plan(tmp_path, row, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        read(tmp_path, f"start,calls,handle_time\n08:00,5,60\n08:30,{row}\n")


@pytest.mark.parametrize(("header", "dash"), [("Time,,", ",-,"), ("Start,End", ",")])
def test_a_range_in_several_cells_takes_its_half_of_the_day_from_its_end(tmp_path, header, dash):
    ranges = ["1:00 1:30AM", "11:30 12:00PM", "12:30 1:00PM", "1:00 1:30PM", "11:30 12:00AM"]
    rows = "".join(f"{each.replace(' ', dash)},5,60\n" for each in ranges)
    found = read(tmp_path, f"Date: 1/15/2024\n{header},Calls,AHT\n{rows}")
    starts = found.start.dt.strftime("%d %H:%M").values.tolist()
    assert starts == ["15 01:00", "15 11:30", "15 12:30", "15 13:00", "15 23:30"]
    assert found.interval_seconds == 1800


def test_numbered_intervals_are_not_taken_for_hours(tmp_path):
    text = "period,calls,handle_time\n17,5,60\n18,5,60\n"
    with pytest.raises(InputError, match=r"hours of the day or numbers of intervals.*--interval"):
        read(tmp_path, text)
    for interval, starts in {"30 min": ["08:00", "08:30"], "1 h": ["17:00", "18:00"]}.items():
        found = read(tmp_path, text, interval=interval)
        assert found.start.dt.strftime("%H:%M").values.tolist() == starts
    assert read(tmp_path, text.replace("period", "hour")).interval_seconds == 3600
    assert read(tmp_path, text.replace("17", "800").replace("18", "830")).interval_seconds == 1800


def test_a_typed_length_needs_its_unit(tmp_path):
    with pytest.raises(InputError, match='"60 min"'):
        read(tmp_path, "start,calls,handle_time\n08:00,5,60\n", interval="60")


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ({}, {"handle_time": "180 s"}),
        ({"service_time": "9 min"}, {"handle_time": "3 min"}),
        ({"service_time": "3 min"}, {}),
        ({"service_rate": "20/h"}, {}),
    ],
)
def test_volumes_alone_take_the_option_or_the_models_service_time(model, options):
    plan = staff(EXPORTS / "volume_only.csv", {"model": model}, **options)
    assert plan.agents.values.tolist() == [14, 18, 9]


def test_a_handle_time_is_never_made_up(tmp_path):
    with pytest.raises(InputError, match=r"'Time', '2026-05-04', '2026-05-05'.*--handle-time"):
        read_forecast(EXPORTS / "days_across.csv")
    with pytest.raises(InputError, match="needs a unit"):
        read_forecast(EXPORTS / "volume_only.csv", handle_time="3")
    with pytest.raises(InputError, match="'Length' may be the handle time"):
        read(tmp_path, "Time,Calls,Length\n09:00,5,200\n09:30,6,210\n", service_time=180)


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("Time,2026-05-04,2026-05-05", "2026-05-04"),
        (",Mon 04.05.2026,Tue 05.05.2026", "2026-05-04"),
        ("Uhrzeit,2026-05-04 00:00:00,2026-05-05 00:00:00", "2026-05-04"),
        ("Week 19\nInterval,4-May,5-May", "2000-05-04"),
        ("Time,Monday,Tuesday", "2001-01-01"),
        ("Créneau,dim.,lun.", "2001-01-07"),
        ("Time,Day 1,Day 2", "2001-01-01"),
    ],
)
def test_a_column_for_each_day(tmp_path, header, first):
    found = read(tmp_path, export("days_across.csv", header) + "Total,300,280\n", handle_time=180)
    assert found.calls.values.tolist() == [100, 140, 60, 90, 120, 70]
    minutes = (found.start - np.datetime64(f"{first}T09:00")) / np.timedelta64(1, "m")
    assert minutes.values.tolist() == [0, 30, 60, 1440, 1470, 1500]


@pytest.mark.parametrize(
    "text",
    [
        "Time,AHT,2026-05-04,2026-05-05,Total calls\n09:00,180,100,,100\n09:30,180,140,120,260\n",
        "Date,09:00,09:30,Total\n2026-05-04,100,140,240\n2026-05-05,,120,120\n",
    ],
)
def test_a_sheet_with_totals_gaps_or_times_across(tmp_path, text):
    found = read(tmp_path, text, handle_time=180)
    assert found.calls.values.tolist() == [100, 140, 0, 120]
    starts = found.start.dt.strftime("%d %H:%M").values.tolist()
    assert starts == ["04 09:00", "04 09:30", "05 09:00", "05 09:30"]


@pytest.mark.parametrize("name", ["volume_only.csv", "days_across.csv"])
@pytest.mark.parametrize("cell", ["#DIV/0!", "n/a"])
def test_an_unknown_volume_is_not_planned_as_none(tmp_path, name, cell):
    with pytest.raises(InputError, match=r"line 3.*not a number of calls"):
        read(tmp_path, export(name).replace("140", cell), handle_time=180)
