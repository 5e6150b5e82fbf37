"""The checked parameters: all that solving needs of a configuration, and none of its text.

A field that is added to `Solver` or `Output` needs a default, or unfinished sweeps are refused.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qbdjax.config.day import Day
from qbdjax.config.design import Sample
from qbdjax.config.keys import DEMAND_CV, OTHER_FORM, RULE, RULES, make_center
from qbdjax.config.patience import Law
from qbdjax.config.scenarios import ScenarioTable
from qbdjax.config.values import Varied
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import Method, Paper, Spectral, Truncated


@dataclass(frozen=True)
class Solver:
    method: str
    tolerance: float
    recursion: Any
    mixture_tolerance: float | None = None  # of the points with a demand_cv, if there are any

    @property
    def stated_tolerance(self) -> float:
        """The one that holds for every point."""
        return self.mixture_tolerance or self.tolerance

    def build(self, sizes: Mapping[str, Any]) -> Method | None:
        """The method with the ``modes`` or ``orbit_limit`` in ``sizes``. None stands for auto."""
        if self.method == "auto":
            return None
        if self.method == "spectral":
            return Spectral(int(sizes["modes"]))
        limit = int(sizes["orbit_limit"])
        return Paper(limit, self.recursion) if self.method == "paper" else Truncated(limit)


@dataclass(frozen=True)
class Output:
    measures: tuple[str, ...]
    gradients: tuple[str, ...]
    compress: bool
    float32: bool
    chunk_size: int | None
    wait_quantiles: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Parameters:
    """They go by the user's keys ("service_time", "patience_mean"), in the time unit.

    Where "patience" or "service_level_rule" varies, its values count through its `names`.
    """

    time_unit: str
    fixed: dict[str, float]
    varied: dict[str, Varied]
    laws: tuple[Law, ...]
    rule: str | None  # of the service level, unless it varies
    solver: Solver
    output: Output
    design: Sample | ScenarioTable | None
    day: Day | None = None

    def names(self, key: str) -> list[str]:
        return list(RULES) if key == RULE else [law.label for law in self.laws]

    def demand_cv(self, columns: Mapping[str, Any]) -> np.ndarray:
        """Of the `center` with those ``columns``. A day has one, with no axis of intervals."""
        return np.asarray({**self.fixed, **columns}[DEMAND_CV])

    def center(self, columns: Mapping[str, Any] | None = None) -> CallCenter:
        """The centre with ``columns``, in either form of each key, in place of fixed values.

        A centre has one law and one rule, which are those of the first point. The fields of a
        day's centre have the interval as a further axis.
        """
        columns = columns or {}
        law, rule = (int(np.ravel(columns.get(key, 0))[0]) for key in ("patience", RULE))
        values = {k: v for k, v in self.fixed.items() if OTHER_FORM.get(k) not in columns}
        values = self.day.spread({**values, **columns}) if self.day else {**values, **columns}
        center = make_center(values, self.laws[law].build(values))
        return replace(center, service_level_rule=self.rule or RULES[rule])
