import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reports import read_history


@pytest.fixture
def roster(tmp_path):
    def roster(*rows, **options):
        """Each row is a start, or the whole row. The agents count the rows from 1."""
        lines = [row if "," in row else f"{row},9,180,{n}" for n, row in enumerate(rows, 1)]
        (tmp_path / "roster.csv").write_text("\n".join(["start,calls,handle_time,agents", *lines]))
        return read_forecast(tmp_path / "roster.csv", with_agents=True, **options)

    return roster


def minutes(found):
    return (found.elapsed.values / 60).tolist()


def test_a_plan_reads_back_as_a_roster(tmp_path):
    table = pd.DataFrame({"start": ["09:00", "09:30"], "calls": [100, 0], "handle_time": 180})
    qj.export(qj.staff(table, {"model": {}}, shrinkage=0.3), tmp_path / "plan.csv")
    found = read_forecast(tmp_path / "plan.csv", with_agents=True)
    assert found.agents.values.tolist() == [14, 0]
    assert found.calls.values.tolist() == [100, 0]
    assert "agents" not in read_forecast(tmp_path / "plan.csv")
    assert "agents" not in read_forecast(table, with_agents=True)


@pytest.mark.parametrize(
    ("starts", "agents", "elapsed"),
    [
        (["09:00", "10:00", "09:30", "12:00"], [1, 3, 2, 4], [0, 30, 60, 180]),
        (["10:00", "09:30", "09:00"], [3, 2, 1], [0, 30, 60]),
        (["09:30", "09:00"], [2, 1], [0, 30]),
        (["23:00", "23:30", "00:00", "00:30"], [1, 2, 3, 4], [0, 30, 60, 90]),
        (["2026-05-05 09:00", "2026-05-04 09:00", "2026-05-04 09:30"], [2, 3, 1], [0, 30, 1440]),
    ],
)
def test_rows_come_in_the_order_of_time(roster, starts, agents, elapsed):
    found = roster(*starts)
    assert (found.agents.values.tolist(), minutes(found)) == (agents, elapsed)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("day", "clocks"),
    [
        ("2026-03-29", "01:00 01:30 03:00 03:30"),
        ("2026-10-25", "01:30 02:00 02:30 02:00 02:30 03:00"),
    ],
)
def test_a_change_of_clocks_leaves_no_gap_and_no_overlap(roster, day, clocks, way, zone):
    starts = [f"{day} {clock}" for clock in clocks.split()]
    found = roster(*starts[::way], timezone=zone)
    assert minutes(found) == [30 * n for n in range(len(starts))]
    assert found.agents.values.tolist() == list(range(1, len(starts) + 1))[::way]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["09:00", "09:30,9,180,-1"], "line 3.*not a number of agents"),
        (["09:00", "09:30,9,180,"], "line 3.*not a number of agents"),
        (["09:00", "09:30", "10:00", "10:10", "11:00"], "line 5 starts 10 min after.*line 4"),
        (["09:00", "09:30", "09:30"], "line 4 has the same start"),
    ],
)
def test_a_faulty_row_is_named(roster, rows, message):
    with pytest.raises(qj.InputError, match=message):
        roster(*rows)


def table(starts, calls=9):
    return pd.DataFrame({"start": starts, "calls": calls, "handle_time": 180, "agents": 3})


@pytest.mark.parametrize("read", [read_forecast, qj.read_intervals, read_history])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    ("day", "clocks", "elapsed"),
    [
        ("", "23:00 23:30 00:00 01:00", [0, 30, 60, 120]),
        ("2026-03-29", "01:00 01:30 03:00 03:30", [0, 30, 60, 90]),
        ("2026-03-29", "03:00 01:30 01:00", [60, 30, 0]),
        ("2026-03-14", "01:00 01:30 03:00 03:30", [0, 30, 120, 150]),
        ("2026-03-29", "01:30 02:00 02:30 03:00", [0, 30, 60, 90]),
        ("2026-10-25", "01:30 02:00 02:30 02:00 02:30 03:00", [0, 30, 60, 90, 120, 150]),
        ("2026-10-25", "01:30 02:00 02:00 02:30 02:30 03:00", [0, 30, 90, 60, 120, 150]),
    ],
)
def test_every_table_has_the_time_that_really_passes(read, zone, day, clocks, elapsed):
    starts = [f"{day} {clock}" for clock in clocks.split()]
    assert minutes(read(table(starts), timezone=zone)) == elapsed


def test_a_skipped_hour_goes_only_if_it_has_no_calls():
    starts = [f"2026-03-29 {clock}" for clock in ("01:30", "02:00", "02:30", "03:00")]
    empty, used = (
        read_forecast(table(starts, [9, calls, 0, 9]), with_agents=True, timezone="Europe/Berlin")
        for calls in (0, 4)
    )
    assert (minutes(empty), used.calls.sum()) == ([0, 30], 22)
    assert "clocks skip" in empty.dropped_rows
    assert "an hour too long" in used.reading_notes


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_log_gives_a_history_with_its_empty_intervals(zone):
    arrivals = [f"2026-03-29 {clock}" for clock in ("01:40:05", "03:05:10", "03:06:00", "04:10:20")]
    log = pd.DataFrame({"arrival": arrivals, "outcome": "answered", "wait": 5, "handle_time": 99})
    assert minutes(qj.read_intervals(log, timezone=zone)) == [0, 30, 90]
    history = read_history(log, timezone=zone)
    assert history.offered.values.tolist() == [1, 2, 0, 1]
    assert history.start.dt.strftime("%H:%M").values.tolist() == [
        "01:30",
        "03:00",
        "03:30",
        "04:00",
    ]


def test_a_history_needs_only_its_calls():
    past = {"start": ["09:00", "09:30", "10:30"], "Actual": [5, 0, 7], "Forecast": [4, 1.5, 6]}
    history = read_history(past)
    assert history.offered.values.tolist() == [5, 0, 7]
    assert history.forecast.values.tolist() == [4, 1.5, 6]


def test_joined_reports_count_from_one_start():
    parts = [
        qj.read_intervals(table([f"2026-05-0{n} 09:00", f"2026-05-0{n} 09:30"])) for n in (4, 5)
    ]
    assert minutes(qj.read_intervals(xr.concat(parts, "interval"))) == [0, 30, 1440, 1470]
