"""Integer programmes over days of shifts, solved by HiGHS.

Their effort is limited by counts, never by the clock, so the same programme has the same answer.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_SMALL = 600  # whole variables, up to which a programme is solved in one piece
_NODES = 200
_GAP = 1e-4
_ROUNDED_GAP = 2e-3
_ROUNDING_LOSS = 6e-3  # a day that loses a larger share of its cost by rounding is searched wider
_SLACK = 1e-6


class OutOfTime(Exception):
    """The time limit is reached."""


class Programme(NamedTuple):
    """Minimise objective · x, with lower ≤ matrix · x ≤ upper and 0 ≤ x ≤ most.

    The first variables are whole numbers of people. Each has a ``day``, and a ``cost`` if it counts
    those who start a shift.
    """

    objective: np.ndarray
    matrix: sparse.csc_array
    lower: np.ndarray
    upper: np.ndarray
    most: np.ndarray
    day: np.ndarray
    cost: np.ndarray


class Solution(NamedTuple):
    people: np.ndarray
    bound: float  # no values of the free variables have a lower objective


def components(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
    """A label for each row and each column. Those with different labels do not touch."""
    graph = sparse.block_array([[None, matrix], [matrix.T, None]]) != 0
    labels = connected_components(graph, directed=False)[1]
    return labels[: matrix.shape[0]], labels[matrix.shape[0] :]


def solve(
    programme: Programme, people: np.ndarray, free: np.ndarray, deadline: float, *, wide: bool
) -> Solution:
    """Choose the ``free`` ones of ``people``. The programme must have a solution with the others.

    A large one is solved in fractions, and then rounded day by day, with more effort if ``wide``.
    """
    solver = _Solver(programme, people, deadline)
    columns = np.append(np.flatnonzero(free), np.flatnonzero(~solver.is_whole))
    labels = components(programme.matrix[:, columns])[1]
    parts = [columns[labels == label] for label in np.unique(labels[: free.sum()])]
    bound = sum(solver.solve(part, wide) for part in parts)
    return Solution(solver.x[: len(people)].round().astype(int), bound)


class _Solver:
    def __init__(self, programme: Programme, people: np.ndarray, deadline: float) -> None:
        self._programme, self._deadline = programme, deadline
        self.x = np.zeros(len(programme.objective))
        self.x[: len(people)] = people
        self.is_whole = np.arange(len(self.x)) < len(people)

    def solve(self, columns: np.ndarray, wide: bool) -> float:
        """Set these variables, and return a lower bound on their objective."""
        whole, most = columns[self.is_whole[columns]], self._programme.most
        days = self._programme.day[whole]
        if len(whole) <= _SMALL and np.ptp(days) <= 1:
            return self._in_whole_numbers(columns, 0, most[columns], _NODES, _GAP)
        bound = self._in_fractions(columns)
        for day in np.unique(days):
            self._round(whole[days == day], wide)
        return bound

    def _round(self, whole: np.ndarray, wide: bool) -> None:
        """To the neighbouring whole numbers, while all other days stay as they are."""
        programme, columns = self._programme, self._with_fractions(whole)
        objective, exact = programme.objective[columns], self.x[columns]
        is_whole, most = self.is_whole[columns], programme.most[columns]
        below, above = np.floor(exact + _SLACK), np.ceil(exact - _SLACK)
        bounds = below * is_whole, np.where(is_whole, above, most)
        self._in_whole_numbers(columns, *bounds, 1, _ROUNDED_GAP)
        rounded, cost = self.x[columns], programme.cost[whole]
        if wide and objective @ (rounded - exact) > _ROUNDING_LOSS * (cost @ self.x[whole]):
            is_start = np.isin(columns, whole[cost > 0])
            bounds = (below - 1).clip(0) * is_start, np.where(is_start, above + (above > 0), most)
            self._in_whole_numbers(columns, *bounds, 1, _ROUNDED_GAP)
            if objective @ self.x[columns] > objective @ rounded:
                self.x[columns] = rounded

    def _with_fractions(self, whole: np.ndarray) -> np.ndarray:
        """These variables, the fractional ones in their rows, and the slacks of those in turn."""
        matrix, chosen = abs(self._programme.matrix), np.zeros(len(self.x), bool)
        chosen[whole] = True
        for allowed in (~self.is_whole, ~self.is_whole & (np.diff(matrix.indptr) == 1)):
            chosen |= allowed & ((matrix @ chosen) @ matrix > 0)
        return np.flatnonzero(chosen)

    def _rows(self, columns: np.ndarray) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """The constraints on these variables, with the others fixed."""
        programme, others = self._programme, self.x.copy()
        others[columns] = 0
        part, taken = programme.matrix[:, columns], programme.matrix @ others
        taken = np.where(abs(taken - taken.round()) < _SLACK, taken.round(), taken)
        rows = np.unique(part.indices)
        return part.tocsr()[rows], (programme.lower - taken)[rows], (programme.upper - taken)[rows]

    def _in_whole_numbers(
        self, columns: np.ndarray, least: Any, most: np.ndarray, nodes: int, gap: float
    ) -> float:
        """All are whole here. With fractions among them, HiGHS can print to standard output."""
        from scipy import optimize

        found = self._run(
            partial(
                optimize.milp,
                self._programme.objective[columns],
                integrality=1,
                bounds=optimize.Bounds(least, most),
                constraints=optimize.LinearConstraint(*self._rows(columns)),
            ),
            {"node_limit": nodes, "mip_rel_gap": gap},
        )
        if found.x is None:  # nobody on these shifts is always a solution, if a poor one
            self.x[columns] = 0
            return -math.inf
        self.x[columns] = found.x.round()
        return found.mip_dual_bound

    def _in_fractions(self, columns: np.ndarray) -> float:
        """`linprog` can choose HiGHS's interior-point method, which is several times as fast."""
        from scipy import optimize

        matrix, lower, upper = self._rows(columns)
        equal = lower == upper
        below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
        found = self._run(
            partial(
                optimize.linprog,
                self._programme.objective[columns],
                sparse.vstack([-matrix[below], matrix[above]]),
                np.append(-lower[below], upper[above]),
                matrix[equal],
                lower[equal],
                np.column_stack([0 * columns, self._programme.most[columns]]),
                method="highs-ipm",
            ),
            {},
        )
        self.x[columns] = found.x if found.success else 0
        return found.fun if found.success else -math.inf

    def _run(self, call: Callable[..., Any], options: dict[str, Any]) -> Any:
        """HiGHS does not see Ctrl-C, so it works in a thread while this one waits."""
        options["time_limit"] = max(self._deadline - time.monotonic(), 0)
        outcome: Future = Future()

        def work() -> None:
            try:
                outcome.set_result(call(options=options))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        while not wait([outcome], 0.1).done:  # on Windows, a wait with no end is deaf too
            pass
        if time.monotonic() >= self._deadline:
            raise OutOfTime
        return outcome.result()
