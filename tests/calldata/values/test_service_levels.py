import pytest
from numpy.testing import assert_allclose

import qbdjax as qj
from tests.exports import export, table

SMALL = {"offered": [44, 60, 50], "answered": [42, 57, 47], "AHT": 240, "agents": 10}
LARGE = {"offered": [440, 600, 500], "answered": [420, 570, 470], "AHT": 240, "agents": 100}


@pytest.mark.parametrize(
    "header",
    [
        *("sla_seconds", "Service Level (sec)", "SLA", "SL Threshold", "Service Level Target"),
        *("Service Level", "Servicelevel (Sekunden)", "Umbral nivel de servicio"),
    ],
)
def test_a_threshold_is_no_service_level(saved, header):
    text = export("threshold_column.csv").replace("sla_seconds", header)
    assert "service_level" not in qj.read_intervals(saved(text))


@pytest.mark.parametrize(("header", "cell"), [("sla_seconds", 30), ("SLA", "0:00:30")])
def test_a_threshold_beside_the_service_level_gives_its_time(saved, header, cell):
    found = qj.read_intervals(saved(table(**SMALL, **{header: cell}, sla_pct=[91, 80, 70])))
    assert_allclose(found.service_level, [0.91, 0.8, 0.7])
    assert found.answer_within_seconds == 30


@pytest.mark.parametrize(
    "header",
    [
        *("answered_within_sla", "Calls Handled < Service Level", "Met SLA", "sla_calls"),
        *("Contacts answered in 20 seconds", "Angenommen innerhalb 20 Sek.", "ACCEPTABLE"),
        *("Atendidas en nivel de servicio", "# in SL"),
    ],
)
def test_a_count_is_no_share(saved, header):
    text = export("count_in_time.csv").replace("answered_within_sla", header)
    assert_allclose(qj.read_intervals(saved(text)).service_level, [40 / 44, 48 / 60, 35 / 50])


@pytest.mark.parametrize(
    ("counts", "columns", "shares"),
    [
        (LARGE, {"Service Level": [396, 480, 350]}, [0.9, 0.8, 0.7]),
        (LARGE, {"Service Level": [90, 80, 70]}, [0.9, 0.8, 0.7]),
        (SMALL, {"Answered within SL": [90, 80, 70]}, [0.9, 0.8, 0.7]),
        (SMALL, {"% Within Service Level": [40, 48, 35]}, [0.4, 0.48, 0.35]),
        (SMALL, {"Within SL": [40, 48, 35], "Within SL %": [91, 80, 70]}, [0.91, 0.8, 0.7]),
    ],
)
def test_the_cells_tell_a_count_from_a_share(saved, counts, columns, shares):
    assert_allclose(qj.read_intervals(saved(table(**counts, **columns))).service_level, shares)


def test_a_column_that_may_be_either_is_settled_by_its_unit(saved):
    path = saved(table(**SMALL, SL=[33, 48, 40]))
    with pytest.raises(qj.InputError, match="--unit service_level=calls"):
        qj.read_intervals(path)
    for unit, shares in {"calls": [0.75, 0.8, 0.8], "%": [0.33, 0.48, 0.4]}.items():
        found = qj.read_intervals(path, units={"service_level": unit})
        assert_allclose(found.service_level, shares)


@pytest.mark.parametrize("cells", [[0.0455, 0.05, 0.06], [4.55, 5, 6]])
def test_a_share_under_the_header_of_a_count(saved, cells):
    found = qj.read_intervals(saved(table(**LARGE, Abandoned=cells)))
    assert_allclose(found.abandoned, [20, 30, 30], atol=0.05)


def test_fractions_of_abandoned_calls_are_not_guessed_at(saved):
    path = saved(table(offered=[200, 400], Abandoned=[0.05, 0.025], AHT=100, agents=30))
    with pytest.raises(qj.InputError, match="--unit abandoned=1"):
        qj.read_intervals(path)
    assert_allclose(qj.read_intervals(path, units={"abandoned": "1"}).abandoned, [10, 10])
