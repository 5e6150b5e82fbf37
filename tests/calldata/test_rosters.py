import pandas as pd
import pytest

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast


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
