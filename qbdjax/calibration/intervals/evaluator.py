"""From the values of a fit's parameters to the measures of its report, and their slopes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qbdjax.calibration.terms import adjustments_of, law_of, shared_with
from qbdjax.engine.offered.solver import Case, Solved, Solver
from qbdjax.engine.packing import take
from qbdjax.model.report import DayReport, SteadyReport

_REMEMBERED = 4


class Evaluated(NamedTuple):
    solved: Solved
    slopes: Callable[[], np.ndarray]  # of shape (parameters, outcomes, rows)


@dataclass(frozen=True)
class Evaluator:
    """``rows`` are the numbers of the report's rows, in rising order."""

    family: str
    report: SteadyReport | DayReport
    solver: Solver
    _recent: list[tuple[tuple, np.ndarray, Evaluated]] = field(default_factory=list, init=False)

    def case(self, values: Mapping[str, float]) -> Case:
        shared = shared_with(law_of(self.family, values), values)
        return self.report.case(shared, adjustments_of(values))

    def __call__(
        self, values: Mapping[str, float], rows: np.ndarray, steps: Mapping[str, float]
    ) -> Evaluated:
        """With slopes in the parameters that have a small step in ``steps``."""
        key = (*steps, *(f"{x:.13g}" for x in values.values()))
        for n, (known, among, (solved, slopes)) in enumerate(self._recent):
            if known == key and np.isin(rows, among).all():
                self._recent.insert(0, self._recent.pop(n))
                at = np.searchsorted(among, rows)
                return Evaluated(take(solved, at), lambda f=slopes, at=at: f()[..., at])  # type: ignore[misc]
        nearby = [self.case({**values, name: values[name] + step}) for name, step in steps.items()]
        solved, changes = self.solver.solve(self.case(values), self.report.rows[rows], nearby)
        found = Evaluated(solved, lambda: changes() / np.reshape([*steps.values()], (-1, 1, 1)))
        self._recent[:] = [(key, rows, found), *self._recent[: _REMEMBERED - 1]]
        return found

    def to_tolerance(self, values: Mapping[str, float], rows: np.ndarray, first: Solved) -> Solved:
        """From a ``first`` solution, which is `checked`."""
        return self.solver.to_tolerance(self.case(values), self.report.rows[rows], first)

    def checked(self, values: Mapping[str, float], rows: np.ndarray, solved: Solved) -> Solved:
        return self.solver.checked(self.case(values), self.report.rows[rows], solved)
