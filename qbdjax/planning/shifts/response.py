"""How the measures respond to a few people more or fewer in each interval, by finite differences.

An interval forgets what happened a few intervals before it. So every fourth one is changed at once,
and what follows until the next is put down to it. That takes the same few rosters for a week as for
a day. The search only steers by these estimates: every schedule is then solved as it is.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qbdjax.core.measures import MEASURES
from qbdjax.planning.shifts.service import Service
from qbdjax.planning.targets import Target

_SPACING = 4


class Response:
    """Around the people ``on_duty``, at the numbers ``points``, of shape (points, rows)."""

    def __init__(
        self,
        deliver: Callable[[np.ndarray, np.ndarray], Service],
        on_duty: np.ndarray,
        service: Service,
        points: np.ndarray,
        day: np.ndarray,
    ) -> None:
        self._day, self._service = day, service
        self._turn = np.arange(len(on_duty)) % _SPACING
        turns = self._turn == np.unique(self._turn)[:, None]
        rosters = np.where(turns, points[:, None], on_duty).reshape(-1, len(on_duty))
        self._changed = deliver(rosters, on_duty).split(len(points))
        points = np.vstack([points, on_duty])
        self._order = np.argsort(points, axis=0, kind="stable")
        self.points = np.take_along_axis(points, self._order, 0)

    def _in_order(self, values: list[np.ndarray]) -> np.ndarray:
        return np.take_along_axis(np.array(values), self._order, 0)

    def margins(self, targets: Sequence[Target], row: int, people: np.ndarray) -> np.ndarray:
        """Of one row with these numbers of people, for each target."""
        records = [each.by_row[self._turn[row], row] for each in self._changed]
        found = np.array([*records, self._service.by_row[row]])[self._order[:, row]]
        points = self.points[:, row]
        return np.array([np.interp(people, points, t.margin(found[t.measure])) for t in targets])

    def slopes(self, target: Target) -> np.ndarray:
        """What one more person between two points adds to the margin of the day.

        They never rise from one pair of points to the next, so a linear programme can use them.
        """
        widths = np.diff(self.points, axis=0)
        gains = target.sign * self._changes(target.measure)
        slopes = np.diff(gains, axis=0) / np.maximum(widths, 1)
        # The concave envelope: the least over the first point of the greatest over the last.
        count = len(self.points)
        for n in range(count - 1):
            chords = [
                [
                    (gains[b] - gains[a]) / np.maximum(self.points[b] - self.points[a], 1)
                    for b in range(n + 1, count)
                ]
                for a in range(n + 1)
            ]
            slopes[n] = np.max(chords, axis=1).min(axis=0)
        return slopes.clip(0) * (widths > 0)

    def _changes(self, measure: str) -> np.ndarray:
        """In the measure of each row's day, when that row has the people of each point."""
        day, rows = self._day, np.arange(len(self._day))
        # The measure of whole days only is steered by its nearest kin.
        name = "p_loss" if measure == "unresolved_fraction" else measure
        mean = self._service.by_day[name][day]
        total = np.bincount(day, _weights(self._service.by_row, name))[day].clip(1e-300)

        def share(records: np.ndarray) -> np.ndarray:
            return np.nan_to_num(_weights(records, name) * (records[name] - mean) / total)

        changes, fit = [], np.zeros((2, day.max() + 1))
        for each in self._changed:
            spread = share(each.by_row) - share(self._service.by_row)
            summed = np.cumsum(np.pad(spread, [(0, 0), (1, _SPACING)]), axis=1)
            changes.append(summed[self._turn, rows + _SPACING] - summed[self._turn, rows])
            estimated = np.array([np.bincount(day, one) for one in spread])
            exact = np.nan_to_num(each.by_day[measure] - self._service.by_day[measure])
            fit += (estimated * exact).sum(0), (estimated**2).sum(0)
        # The weights are not exact for every measure, so each day is scaled to its true changes.
        scale = (fit[0] / fit[1].clip(1e-300)).clip(0.01, 100)
        return self._in_order([*changes, 0.0 * rows]) * scale[day]


def _weights(records: np.ndarray, measure: str) -> np.ndarray:
    """About how much each interval counts in the measure of its day."""
    declared = MEASURES[measure]
    if measure == "occupancy":
        weights = records["mean_busy"] / records["occupancy"].clip(1e-300)
    elif measure == "blocked_fraction" or measure.startswith("p_"):
        weights = records["attempt_rate"]
    elif declared.is_share or declared.dimension == "time":
        weights = records["offered_rate"]
    else:
        weights = np.ones(records.shape)
    return np.nan_to_num(weights)
