"""What one call of the engine asks for."""

from collections.abc import Sequence
from typing import NamedTuple

from qbdjax.core.day.inputs import DAY_TOLERANCE
from qbdjax.core.day.orbit import Orbit
from qbdjax.core.methods import Method, default_tolerance

SHORT_SEARCH = 1024  # the most points in a call of a search that keeps to one program


class Request(NamedTuple):
    method: Method | None  # None is auto
    tolerance: float
    aim: float  # the error to work toward. Derivatives converge more slowly than values
    gradients: tuple[str, ...]
    size: int  # the points or the intervals of the whole call
    is_bulk: bool  # whether running counts for more than compiling
    measures: tuple[str, ...] = ()  # those that an accelerator sends back
    levels: tuple[int, ...] = ()  # the level counts that steady points share, in bulk
    part_of: int = 0  # see `solve_points`

    @property
    def is_short_search(self) -> bool:
        return 0 < self.part_of <= SHORT_SEARCH

    @classmethod
    def steady(
        cls, method: Method | None, tolerance: float | None, gradients: Sequence[str], points: int
    ) -> "Request":
        aim = tolerance = tolerance or default_tolerance(method)
        if method is not None:
            aim = min(tolerance, 1e-11)
        elif gradients:
            aim = max(tolerance / 10, min(tolerance, 1e-10))
        return cls(method, tolerance, aim, tuple(gradients), points, points > 4096)

    @classmethod
    def days(
        cls,
        method: Method | None,
        tolerance: float | None,
        gradients: Sequence[str],
        intervals: int,
    ) -> "Request":
        if method:
            Orbit.of(method)  # refuses a method that a day cannot use
        tolerance = tolerance or DAY_TOLERANCE
        aim = tolerance / 10 if gradients else tolerance
        return cls(method, tolerance, aim, tuple(gradients), intervals, intervals >= 20_000)
