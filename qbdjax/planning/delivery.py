"""A centre through a changing day, with demand and agents as a forecast or a roster has them."""

import dataclasses
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.day.inputs import DAY_TOLERANCE, day_distance
from qbdjax.core.inputs import flatten_center
from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import Method
from qbdjax.core.parameters import Dimension
from qbdjax.engine.day.days import solve_days
from qbdjax.engine.day.segments import Days
from qbdjax.planning.search.model import RECORD, Demand, Model
from qbdjax.planning.timetable import Timetable
from qbdjax.tables.units import unit_ratio


class Delivered(NamedTuple):
    """In seconds. A measure that has no meaning in an interval is NaN there."""

    records: np.ndarray
    overall: np.ndarray  # one record


@dataclasses.dataclass(frozen=True)
class DayModel:
    """``center(rate, handle_time, agents)`` takes seconds, and gives a centre in ``time_unit``."""

    center: Callable[[np.ndarray, np.ndarray, np.ndarray], CallCenter]
    time_unit: str = "s"
    device: str | None = None
    method: Method | None = None
    tolerance: float = DAY_TOLERANCE

    def separate(self, demand: Demand, agents: np.ndarray, length: np.ndarray) -> Days:
        """Each interval as a day of its own."""
        center = as_arrays(self.center(*demand, 1.0 * agents), partial(np.asarray, dtype=float))
        flat = flatten_center(center, agents.shape, np)
        return jax.tree.map(
            lambda x: x[:, None], Days(flat, length / _in_seconds("time", self.time_unit))
        )

    def in_a_row(self, timetable: Timetable, agents: np.ndarray) -> Days:
        """All intervals as one day."""
        days = self.separate(timetable.demand, agents, timetable.length)
        return jax.tree.map(lambda x: x.swapaxes(0, 1), days)

    def records(self, measures: np.ndarray) -> np.ndarray:
        """Sound records in seconds, from the measures along the last axis."""
        found = np.zeros(measures.shape[:-1], RECORD)
        for n, (name, measure) in enumerate(MEASURES.items()):
            found[name] = measures[..., n] * _in_seconds(measure.dimension, self.time_unit)
        return found

    def deliver(self, timetable: Timetable, agents: np.ndarray) -> Delivered:
        """Solve the timetable to the tolerance, from an empty centre."""
        solved = solve_days(
            *self.in_a_row(timetable, agents),
            self.method,
            tolerance=self.tolerance,
            device=self.device,
        )
        parts = []
        for prefix in ("", "overall_"):
            status = solved[f"{prefix}status"][0]
            blank = np.full((1, *status.shape), np.nan)
            values = [solved.get(prefix + name, blank)[0] for name in MEASURES]
            found = self.records(np.stack(values, axis=-1))
            found["status"], found["error_estimate"] = status, solved[f"{prefix}error_estimate"][0]
            parts.append(found)
        return Delivered(*parts)


@cache
def _in_seconds(dimension: Dimension, time_unit: str) -> float:
    return float(unit_ratio(dimension, time_unit, "s"))


def distance(found: np.ndarray, exact: np.ndarray, demand: Demand) -> np.ndarray:
    """How far apart two sets of records are, in the terms of a day's tolerance."""
    pair = ([each[name] for name in MEASURES] for each in (found, exact))
    return day_distance(1 / demand.handle_time, *pair)


def or_stand_in(agents: np.ndarray, model: Model, demand: Demand) -> np.ndarray:
    """The day goes on where the targets are unreachable, with agents enough for the load."""
    usual = np.minimum(np.ceil(model.usual_need(demand.load)), model.most_agents)
    return np.where(np.isnan(agents), usual, agents)
