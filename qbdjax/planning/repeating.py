"""A centre that never closes, whose forecast starts again as it ends."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qbdjax.model.timeline import Timeline
from qbdjax.planning.delivery import Delivered, by_day, deliver
from qbdjax.planning.problem import Problem

_WARM_UP = 12  # in mean times from one call of a caller to the next


@dataclass(frozen=True)
class Repeating(Problem):
    """The first interval inherits the callers of the last, where a `Problem` starts empty."""

    @classmethod
    def of(cls, problem: Problem) -> "Repeating":
        return cls(problem.centre, problem.forecast, problem.targets, problem.transient)

    def deliver(self, agents: np.ndarray) -> Delivered:
        if not self.transient:
            return super().deliver(agents)
        centre, forecast, count = self.centre, self.forecast, self._warm_up()
        order = np.arange(-count, len(forecast.day)) % len(forecast.day)
        timeline = Timeline(forecast.timeline.length[order], forecast.timeline.of_row + count)
        longer = replace(forecast, timeline=timeline, demand=forecast.demand.take(order))
        solved = deliver(centre, longer, agents[..., order], transient=True)
        records = solved.records[..., count:]
        overall = by_day(centre, replace(forecast, day=0 * forecast.day), records)[..., 0]
        return Delivered(records, overall, solved.scenarios[..., count:, :])

    def _warm_up(self) -> int:
        """The intervals before the first, after which their own empty start is forgotten."""
        centre, length = self.centre, self.forecast.timeline.length
        seconds = self.forecast.demand.handle_time.max()
        if centre.has_repeats:
            seconds += centre.in_seconds("time") / centre.at(*np.ones((3, 1))).retrial_rate.min()
        return min(math.ceil(_WARM_UP * seconds / length[0]), 3 * len(length))
