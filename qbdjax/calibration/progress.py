"""How far a fit has come, in intervals solved. A search's length is a guess until it ends."""

import threading
from collections.abc import Callable

# Passes over the report in a usual search, and in the errors and the check that follow it.
_SEARCH, _REST = 12, 8


class Progress:
    def __init__(self, show: Callable[[int, int], None], intervals: int) -> None:
        self._show, self._intervals, self._lock = show, intervals, threading.Lock()
        self._done, self._total, self._ahead = 0.0, (_SEARCH + _REST) * intervals, _REST
        self.advance(0)

    def advance(self, intervals: float) -> None:
        with self._lock:
            self._done += intervals
            if self._total < self._done + self._ahead * self._intervals:
                self._total += 2 * self._intervals
            self._show(round(self._done), self._total)

    def searched(self) -> None:
        self._total, self._ahead = round(self._done) + _REST * self._intervals, 0
