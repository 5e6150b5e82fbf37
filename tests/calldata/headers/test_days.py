import pytest

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast


def days_of(found):
    return found.start.values[::2].astype("datetime64[D]").astype(str).tolist()


@pytest.mark.parametrize(
    ("days", "dates"),
    [
        ("segunda-feira,terça-feira", ["2001-01-01", "2001-01-02"]),
        ("Пн,Вт", ["2001-01-01", "2001-01-02"]),
        ("月,火", ["2001-01-01", "2001-01-02"]),
        ("Måndag,Tisdag", ["2001-01-01", "2001-01-02"]),
        ("Monday Calls,Tuesday Calls", ["2001-01-01", "2001-01-02"]),
        ("ma,di", ["2001-01-01", "2001-01-02"]),  # Dutch
        ("Ma,Me", ["2001-01-02", "2001-01-03"]),  # French
        ("Tues,Weds", ["2001-01-02", "2001-01-03"]),
        ("Mon,Mon", ["2001-01-01", "2001-01-08"]),
        ("5月4日,5月5日", ["2000-05-04", "2000-05-05"]),
        ("31 Dec,1 Jan", ["2000-12-31", "2001-01-01"]),
    ],
    ids=range(11),
)
def test_days_across_in_other_spellings(saved, days, dates):
    text = f"From,To,{days}\n09:00,09:30,100,90\n09:30,10:00,140,120\n"
    found = read_forecast(saved(text), handle_time="180s")
    assert found.calls.values.tolist() == [100, 140, 90, 120]
    assert days_of(found) == dates


@pytest.mark.parametrize(
    "text",
    [
        "Day,09:00,09:30\nMon,100,140\nTue,90,120\nTotal,190,260\n",
        "Day,Time,Calls\nMon,09:00,100\nMon,09:30,140\nTue,09:00,90\nTue,09:30,120\n",
    ],
    ids=["times across", "a row for each interval"],
)
def test_weekdays_down_the_rows(saved, text):
    found = read_forecast(saved(text), handle_time="180s")
    assert found.calls.values.tolist() == [100, 140, 90, 120]
    assert days_of(found) == ["2001-01-01", "2001-01-02"]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Wed,Holiday,Fri,Sat", "among them 'Holiday'"),
        ("Calls Mon,Calls Tue,AHT Mon,AHT Tue", "a handle time for each day"),
    ],
)
def test_no_day_is_left_out_or_given_anothers_handle_time(saved, header, message):
    with pytest.raises(qj.InputError, match=message):
        read_forecast(saved(f"Time,{header}\n09:00,9,8,7,6\n09:30,5,4,9,9\n"), handle_time="180s")
