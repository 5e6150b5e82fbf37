"""The measures. Each is declared once, here, as a function of the solved chain."""

from typing import NamedTuple

from qbdjax.core.parameters import Dimension


class Measure(NamedTuple):
    long_name: str
    dimension: Dimension
    is_share: bool


MEASURES: dict[str, Measure] = {
    "mean_in_system": Measure("mean callers in service or on hold", "number", False),
    "mean_busy": Measure("mean busy agents", "number", False),
    "mean_queue": Measure("mean callers on hold", "number", False),
    "mean_orbit": Measure("mean callers who will call again", "number", False),
    "occupancy": Measure("agent occupancy", "number", True),
    "p_block": Measure("chance that a first attempt is blocked", "number", True),
    "p_abandon": Measure("chance that a first attempt hangs up", "number", True),
    "p_loss": Measure("chance that a first attempt is lost", "number", True),
    "attempt_rate": Measure("rate of all attempts", "rate", False),
    "offered_rate": Measure("rate of attempts that get a line", "rate", False),
    "blocked_fraction": Measure("share of attempts blocked", "number", True),
    "waited_fraction": Measure("share of offered calls that wait", "number", True),
    "abandoned_fraction": Measure("share of offered calls abandoned", "number", True),
    "service_level": Measure("service level", "number", True),
    "mean_wait": Measure("mean wait of offered calls", "time", False),
    "asa": Measure("average speed of answer", "time", False),
    "unresolved_fraction": Measure("share of callers who give up for good", "number", True),
}
