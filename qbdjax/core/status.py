"""What can be said about a solved point."""

from enum import IntEnum


class Status(IntEnum):
    """The value of ``status``. Unstable and invalid points hold NaN.

    Under ``demand_cv``, an unstable point has NaN only for the measures that have no bound.
    """

    OK = 0
    INACCURATE = 1
    UNSTABLE = 2
    INVALID = 3

    @property
    def remedy(self) -> str:
        """What the status means, and what to do about it."""
        return _REMEDIES[self]


_REMEDIES = {
    Status.OK: "Every measure is within the tolerance.",
    Status.INACCURATE: (
        "The values may miss the tolerance; error_estimate says by how much. Use the method auto, "
        "more modes or a higher orbit limit, or accept a looser tolerance."
    ),
    Status.UNSTABLE: (
        "Calls come faster than they leave for good, so there is no steady state. Add agents, or "
        "let some callers give up. Under demand_cv this may hold on the busiest days only: shares "
        "then keep their values, and waits have none."
    ),
    Status.INVALID: "A parameter is out of range, such as a capacity below the number of agents.",
}
