"""The first number of agents that passes a test, for many intervals at once."""

from collections.abc import Callable

import numpy as np

from qbdjax.planning.delivery import RECORD

# For rows and a number of agents each: whether they pass, and their records.
Trial = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_FREE_POINTS = 256  # so few cost no more to solve than one
_MOST_POINTS = 2**17
_GUESSES = 3


class Bracket:
    """For each row, all up to ``low`` agents are ruled out, and ``high`` passes.

    ``high`` is one above ``most`` until something passes. ``at_low`` and ``at_high`` keep the
    records of the two. ``batch`` trials cost no more than one.
    """

    def __init__(self, count: int, most: int) -> None:
        self.most, self.batch = most, 0
        self.low, self.high = np.zeros(count, int), np.full(count, most + 1)
        self.at_low, self.at_high = np.full((2, count), np.nan, RECORD)

    def open_rows(self) -> np.ndarray:
        return np.flatnonzero(self.high > self.low + 1)

    def reject_high(self, rows: np.ndarray) -> None:
        """Search on above ``high``."""
        self.low[rows], self.at_low[rows] = self.high[rows], self.at_high[rows]
        self.high[rows], self.at_high[rows] = self.most + 1, np.nan

    def restart(self, rows: np.ndarray) -> None:
        """Forget what was found."""
        self.high[rows], self.at_high[rows] = 0, np.nan
        self.reject_high(rows)

    def rule_out(self, rows: np.ndarray, agents: np.ndarray) -> None:
        """Take it as shown that nothing up to ``agents`` passes."""
        self.at_low[rows[agents > self.low[rows]]] = np.nan
        self.low[rows] = np.maximum(self.low[rows], agents)

    def bisect(self, trial: Trial, guess: np.ndarray) -> None:
        """Close the bracket if a pass stays a pass. A right ``guess`` costs two trials.

        The ``trial`` may put better guesses in that array, and the first few of them are tried.
        """
        step = 1
        for attempt in range(_GUESSES):
            if len(rows := np.intersect1d(self.open_rows(), np.flatnonzero(~np.isnan(guess)))):
                step = max(self.batch // len(rows) // 2, 1)
                ends = self.low[rows] + 1 + step * (attempt > 0), self.high[rows] - step
                middle = np.clip(np.ceil(guess[rows]), *ends).clip(self.low[rows] + 1).astype(int)
                guess[rows] = np.nan
                self._try(trial, rows, middle[:, None] + np.arange(-step, step))
        while len(rows := self.open_rows()):
            low, high = self.low[rows, None], self.high[rows, None]
            width = max(self.batch // len(rows), 1)
            ahead = np.arange(1, width + 1)
            evenly = high - -(-(high - low) * ahead // (width + 1))
            up, down = (low + step * ahead).clip(max=self.most), high - step * ahead
            self._try(trial, rows, np.where(high > self.most, up, np.maximum(down, evenly)))
            step = min(step * (width + 1), self.most)

    def scan(self, trial: Trial) -> None:
        """Close the bracket by trying every number in turn, which assumes nothing."""
        tried = 0
        while len(rows := self.open_rows()):
            width = max(tried // 4, min(_FREE_POINTS // len(rows), 16))
            width = max(min(width, _MOST_POINTS // len(rows)), 1)
            self._try(trial, rows, self.low[rows, None] + 1 + np.arange(width))
            tried += width

    def _try(self, trial: Trial, rows: np.ndarray, numbers: np.ndarray) -> None:
        """``numbers`` has those of each row in order, and may repeat one."""
        is_new = np.diff(numbers, prepend=-1).ravel() != 0
        rows, agents = rows.repeat(numbers.shape[1]), numbers.ravel()
        inside = is_new & (agents > self.low[rows]) & (agents < self.high[rows])
        rows, agents = rows[inside], agents[inside]
        passes, found = trial(rows, agents)
        np.minimum.at(self.high, rows[passes], agents[passes])
        below = agents < self.high[rows]
        np.maximum.at(self.low, rows[below], agents[below])
        for end, records in ((self.low, self.at_low), (self.high, self.at_high)):
            is_end = agents == end[rows]
            records[rows[is_end]] = found[is_end]
