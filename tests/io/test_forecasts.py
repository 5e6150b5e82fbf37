import numpy as np
import pytest

from qbdjax import InputError
from qbdjax.io.forecasts import read_forecast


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
