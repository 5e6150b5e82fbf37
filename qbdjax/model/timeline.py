"""The rows of a forecast, a roster or a report one after another in time, with their gaps."""

from typing import NamedTuple

import numpy as np


class Timeline(NamedTuple):
    """Intervals with no break between them. A gap, such as a night, is one closed interval."""

    length: np.ndarray  # of each interval, in seconds
    of_row: np.ndarray  # the interval of each row

    @classmethod
    def of(cls, elapsed: np.ndarray, seconds: float) -> "Timeline":
        """Of rows that last ``seconds``, in any order. The reader gives their ``elapsed``."""
        order = np.argsort(elapsed, kind="stable")
        gaps = np.round(np.diff(elapsed[order], prepend=elapsed.min()) - seconds)
        in_order = np.arange(len(order)) + np.cumsum(gaps > 0)
        of_row = np.empty_like(order)
        of_row[order] = in_order
        length = np.full(in_order[-1] + 1, float(seconds))
        length[in_order[gaps > 0] - 1] = gaps[gaps > 0]
        return cls(length, of_row)

    def in_steps(self, seconds: float) -> "Timeline":
        """With each gap cut into intervals of ``seconds``, of which it must be a whole number."""
        steps = np.round(self.length / seconds).astype(int)
        return Timeline(np.full(steps.sum(), seconds), (np.cumsum(steps) - steps)[self.of_row])

    def spread(self, by_row: np.ndarray, in_gaps: float = 0.0) -> np.ndarray:
        """A value for every interval. The rows lie along the last axis."""
        values = np.full((*np.shape(by_row)[:-1], len(self.length)), in_gaps)
        values[..., self.of_row] = by_row
        return values

    def carried(self, by_row: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
        """A value for every interval, where a gap or a NaN takes the last one before it.

        Intervals before the first value take that one, or ``otherwise`` if there is none.
        """
        values = self.spread(by_row, np.nan)
        known = np.flatnonzero(~np.isnan(values))
        if not len(known):
            return np.full(len(values), otherwise)
        last = np.searchsorted(known, np.arange(len(values)), "right") - 1
        return values[known[last.clip(0)]]

    def rows_before(self) -> np.ndarray:
        """For each row, the one that ends as it starts, or else the row itself."""
        rows = np.arange(len(self.of_row))
        before = np.append(-1, self.spread(rows, -1))[self.of_row]
        return np.where(before < 0, rows, before)
