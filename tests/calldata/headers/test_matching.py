import pytest
from numpy.testing import assert_allclose

import qbdjax as qj
from tests.exports import table

SOUND = {"offered": [44, 60, 80], "AHT": 240, "agents": 12}


@pytest.mark.parametrize(
    ("header", "cells", "field"),
    [
        ("Service Level (Target)", "80%", "service_level"),
        ("Service Level (threshold)", [20, 20, 30], "service_level"),
        ("ASA (max)", [100, 200, 150], "asa"),
        ("Abandoned (short)", [1, 0, 1], "abandoned"),
        ("Abandoned (<5s)", [1, 0, 1], "abandoned"),
        ("Answered (within 20s)", [40, 48, 55], "answered"),
    ],
)
def test_a_remark_can_make_a_column_something_else(saved, header, cells, field):
    assert field not in qj.read_intervals(saved(table(**SOUND, **{header: cells})))


@pytest.mark.parametrize(
    ("header", "cells", "field", "values"),
    [
        ("Abandoned (>5s)", [2, 3, 4], "abandoned", [2, 3, 4]),
        ("Abandon Ratio", [0.25, 0.05, 0.1], "abandoned", [11, 3, 8]),
        ("Service Level (target 80%)", [91, 80, 70], "service_level", [0.91, 0.8, 0.7]),
        ("Answered (within 20s)", [33, 48, 56], "service_level", [0.75, 0.8, 0.7]),
        ("Atendidas en menos de 20 s", [33, 48, 56], "service_level", [0.75, 0.8, 0.7]),
    ],
)
def test_counts_and_shares_in_other_spellings(saved, header, cells, field, values):
    assert_allclose(qj.read_intervals(saved(table(**SOUND, **{header: cells})))[field], values)
