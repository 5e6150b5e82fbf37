"""What the tests of a [day] share. They keep to one small day, since each new shape compiles."""

import json

from tests.sweep_cases import DATA, laid_over

_CASES = json.loads((DATA / "days.json").read_text())
_CLOSED = next(case for case in _CASES if case["name"] == "closed for an hour")
# By interval, from a separate solver; None while the centre is closed.
CLOSED_MEASURES = _CLOSED["expected"]
# That day, with a gap for its closed hour.
ROSTER = """start,calls,handle_time,agents
2026-03-02 08:00,24,240,5
2026-03-02 08:30,24,240,5
2026-03-02 10:00,24,240,5
2026-03-02 10:30,24,240,5
"""


def closed_day(**tables):
    """A day that closes for an hour, with ``tables`` laid over it. None leaves a key out."""
    return laid_over(_CLOSED["config"], tables)


def from_table(folder, text=ROSTER, **keys):
    """The same callers, and a roster."""
    (folder / "roster.csv").write_text(text)
    return closed_day() | {"day": {"table": str(folder / "roster.csv"), **keys}}
