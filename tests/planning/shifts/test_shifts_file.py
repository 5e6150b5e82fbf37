"""The shifts file, and the patterns that it allows. Nothing here solves a queue."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.planning.shifts.kinds import read_shifts
from qbdjax.planning.shifts.patterns import Calendar, Patterns
from tests.roster_cases import MODEL, table

LUNCH = {"length": "30 min", "after": ["30 min", "1 h"]}


def patterns_of(forecast, *kinds, **options):
    rows = read_forecast(forecast, with_agents=True, **options)
    return Patterns(read_shifts({"shift": list(kinds)}), Calendar.of(rows))


def one_person_rosters(patterns):
    """Of every schedule that costs 1, as texts with a digit for each interval."""
    people = patterns.all_schedules(1, 1000)[1:]
    return sorted("".join(f"{x:.0f}" for x in patterns.on_duty @ each) for each in people)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"length": "100 min"}, "shift.1.length: 100 min is no whole number of the forecast's"),
        ({"length": 2}, 'Write "2 h" or "2 min"'),
        ({"length": "25 h"}, "at most 24 h"),
        ({"lenght": "2 h"}, "Did you mean 'length'?"),
        ({"name": " "}, "shift.1.name"),
        ({"cost": 0}, "shift.1.cost"),
        ({"most": 1.5}, "shift.1.most"),
        ({"starts": "9 o'clock"}, "is not a time of day"),
        ({"starts": ["09:10"]}, "no interval starts at 09:10"),
        ({"starts": []}, "the list is empty"),
        ({"starts": ["09:00"]}, "no shift covers the calls at 2026-03-02 11:00, nor 1 more"),
        ({"length": "4 h"}, "'a' of 4 h fits nowhere"),
        ({"breaks": [LUNCH | {"after": ["1 h", "2 h"]}]}, "ends outside its shift of 2 h"),
        ({"breaks": [LUNCH | {"after": ["1 h", "30 min"]}]}, "the earliest start and then"),
        ({"breaks": [LUNCH | {"length": "20 min"}]}, "breaks.1.length: 20 min is no whole"),
        ({"breaks": [LUNCH | {"after": "40 min"}]}, "the break cannot start with"),
        ({"breaks": [LUNCH] * 3}, "always overlap"),
        (
            {"length": "3 h", "breaks": [LUNCH | {"after": "1 h"}]},
            "no shift covers the calls at 2026-03-02 10:00.",
        ),
        (
            {"length": "24 h", "breaks": [LUNCH | {"after": ["1 h", "23 h"]}] * 4},
            "more than the limit of 20,000 patterns",
        ),
    ],
)
def test_impossible_shifts_get_their_reason(changes, said):
    shifts = {"shift": [{"name": "a", "length": "2 h"} | changes]}
    with pytest.raises(qj.InputError, match=re.escape(said)):
        qj.schedule(table([10] * 6), MODEL, shifts)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"budget": "much"}, "The budget"),
        ({"budget": 0}, "The budget"),
        ({"time_limit": "-1"}, "The time limit"),
        ({"targets": "unresolved_fraction<=5%"}, "--daily-target"),
        ({"budget": 9, "confidence": 0.9}, "Give a target"),
        ({"shifts": {}}, "has no shifts"),
        ({"shifts": {"shift": [{"name": "a", "length": "1 h"}] * 2}}, "two shifts are named 'a'"),
        ({"forecast": table([0, 0])}, "has no calls"),
    ],
)
def test_bad_options_are_refused(options, said):
    given = {"forecast": table(), "shifts": {"shift": [{"name": "a", "length": "1 h"}]}}
    with pytest.raises(qj.InputError, match=said):
        qj.schedule(model=MODEL, **given | options)


def test_a_file_may_have_toml_times_and_a_range_past_midnight(tmp_path):
    (path := tmp_path / "shifts.toml").write_text(
        '[[shift]]\nname = 7\nlength = "7.5 h"\n'
        'starts = { from = 23:00:00, to = "0:30", every = "30 min" }\n'
    )
    (kind,) = read_shifts(path).kinds
    assert (kind.name, kind.length, kind.cost) == ("7", 27_000, 7.5)
    assert kind.starts == [0, 1800, 82_800, 84_600]


def test_each_start_and_break_is_one_way_to_work():
    kind = {"name": "a", "length": "2 h", "breaks": [LUNCH], "cost": 1}
    found = one_person_rosters(patterns_of(table([10] * 5), kind))
    assert found == ["01011", "01101", "10110", "11010"]
    named = patterns_of(table([10] * 5), kind | {"starts": ["08:00", "11:00", "15:00"]})
    assert one_person_rosters(named) == ["00001", "00001", "01000", "11000"]


def test_breaks_whose_windows_meet_never_overlap():
    breaks = [LUNCH | {"after": ["30 min", "1.5 h"]}, {"length": "1 h", "after": ["1 h", "1.5 h"]}]
    kind = {"name": "a", "length": "3 h", "breaks": breaks, "cost": 1}
    assert one_person_rosters(patterns_of(table([10] * 6), kind)) == ["100011", "101001", "110001"]


def test_the_rows_of_shifts_put_the_same_people_on_duty():
    breaks = [LUNCH, LUNCH | {"after": ["1.5 h", "2 h"]}]
    patterns = patterns_of(table([10] * 7), {"name": "a", "length": "3 h", "breaks": breaks})
    for people in itertools.islice(patterns.all_schedules(9, 1000), 1, None):
        on_duty = np.zeros(7)
        for each in patterns.worked(people):
            assert len(each.breaks) == 2
            away = [after for after, _ in each.breaks]
            for offset in set(range(0, 3 * 3600, 1800)) - set(away):
                on_duty[(each.begin + offset) // 1800] += each.people
        assert on_duty.tolist() == (patterns.on_duty @ people).tolist()


def test_a_night_shift_wraps_only_in_a_centre_that_never_closes():
    night = {"name": "night", "length": "12 h", "starts": "18:00", "cost": 1}
    day = table([10] * 4).assign(start=pd.date_range("2026-03-02", periods=4, freq="6h"))
    assert one_person_rosters(patterns_of(day, night)) == ["1001"]
    assert one_person_rosters(patterns_of(day.iloc[:3], night)) == ["100"]


def test_a_shift_keeps_its_length_and_its_clock_time_when_the_clocks_change():
    starts = pd.date_range("2026-03-29", periods=6, freq="h", tz="Europe/Berlin").tz_localize(None)
    kind = {"name": "a", "length": "3 h", "starts": ["00:00", "04:00"], "cost": 1}
    patterns = patterns_of(table([10] * 6).assign(start=starts), kind, timezone="Europe/Berlin")
    assert one_person_rosters(patterns) == ["000111", "111000"]
