import pytest

from qbdjax.errors import InputError
from qbdjax.tables.units import bytes_text, cf_units, parse_quantity, unit_label


@pytest.mark.parametrize(
    ("text", "dimension", "unit", "expected"),
    [
        ("5 min", "time", "s", 300),
        ("90s", "time", "min", 1.5),
        ("1.5 Hours", "time", "min", 90),
        ("5m", "time", "s", 300),
        ("1 min 30 s", "time", "s", 90),
        ("1h30m", "time", "min", 90),
        ("0:02:30", "time", "min", 2.5),
        ("2\u00a0d", "time", "h", 48),
        ("600/h", "rate", "min", 10),
        ("600 calls per hour", "rate", "min", 10),
        ("100 / 30 min", "rate", "h", 200),
        ("8640/day", "rate", "s", 0.1),
        ("80%", "number", "min", 0.8),
        ("7 %", "number", "min", 0.07),
        (3, "rate", "h", 3),
        ("1e-3", "time", "h", 0.001),
    ],
)
def test_a_quantity_is_converted_exactly(text, dimension, unit, expected):
    assert parse_quantity(text, dimension, unit) == expected


@pytest.mark.parametrize(
    ("text", "dimension", "message"),
    [
        ("5 minuts", "time", "not a known unit"),
        ("5/m", "rate", "Did you mean 'min'"),
        ("1 h 30", "time", "not a time"),
        ("1 h -30 min", "time", "not a time"),
        ("5 min", "rate", "not a rate"),
        ("600/h", "time", "not a time"),
        ("1,200/h", "rate", "no commas"),
        ("5:00", "time", "hours or minutes"),
        ("3/0 h", "rate", "not a rate"),
        (True, "number", "not a number"),
    ],
)
def test_an_unclear_quantity_is_refused(text, dimension, message):
    with pytest.raises(InputError, match=message):
        parse_quantity(text, dimension)


def test_units_of_derivatives():
    assert cf_units("time", "min", per="rate") == "min2"
    assert cf_units("rate", "h", per="time") == "h-2"
    assert cf_units("rate", "s", per="rate") == "1"
    assert [unit_label(u) for u in ("1", "min-1", "h-2", "s2")] == ["", "per min", "per h²", "s²"]


def test_sizes_for_people():
    sizes = [bytes_text(count) for count in (0, 999_900, 14.5e9)]
    assert sizes == ["0 bytes", "1 MB", "14.5 GB"]
