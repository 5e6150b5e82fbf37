"""What a plan, a schedule or a prediction is asked: a centre, a forecast and the targets."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.options import Reading, ReadOptions
from qbdjax.calldata.reports import read_history
from qbdjax.config.keys import DEMAND_CV
from qbdjax.config.section import checked_quantity
from qbdjax.core.parameters import PROBABILITY, Parameter
from qbdjax.engine.demand.scenarios import gamma_quantiles
from qbdjax.errors import InputError
from qbdjax.model.centre import Centre
from qbdjax.model.forecast import Forecast
from qbdjax.model.history import history_for
from qbdjax.planning.delivery import Delivered, deliver, tolerance_of
from qbdjax.planning.targets import Target, on_enough_days, read_targets

# The options of a forecast's reading that hold for every file of the centre.
_SHARED_OPTIONS = ("day_first", "timezone")


class DemandOptions(NamedTuple):
    """What the user says of a forecast. Each is the argument of `staff` with that name."""

    history: Any = None
    history_reading: Any = None
    confidence: float | str | None = None
    offered: bool = False


@dataclass(frozen=True)
class Problem:
    centre: Centre
    forecast: Forecast
    targets: Sequence[Target]
    transient: bool

    @property
    def tolerance(self) -> float:
        return tolerance_of(self.centre, self.forecast, self.transient)

    @cached_property
    def to_meet(self) -> "Problem":
        """The problem that a search solves. Only a confidence under ``demand_cv`` changes it.

        The targets are then met on the heaviest of the days that must meet them. If a day can also
        be too light, half of the days that may miss lie at each end.
        """
        confidence, cv = self.forecast.confidence, self.forecast.demand_cv
        if confidence is None or not cv:
            return self
        is_one_sided = all(target.is_an_upper_limit_on_demand for target in self.targets)
        shares = [confidence] if is_one_sided else [(1 - confidence) / 2, (1 + confidence) / 2]
        forecast = self.forecast.with_factors(gamma_quantiles(cv, np.array([shares])))
        return replace(self, forecast=replace(forecast, confidence=1.0))

    def with_factors(self, factors: np.ndarray | None) -> "Problem":
        return replace(self, forecast=self.forecast.with_factors(factors))

    def taken_as_exact(self) -> "Problem":
        return self.with_factors(None)

    def with_first_attempts(self, rate: np.ndarray) -> "Problem":
        return replace(self, forecast=self.forecast.with_first_attempts(rate))

    def deliver(self, agents: np.ndarray) -> Delivered:
        """For rosters of shape (..., intervals). Offered calls need `with_first_attempts` first."""
        return deliver(self.centre, self.forecast, agents, self.transient)

    def against_targets(self, records: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        return on_enough_days(self.targets, records, scenarios, self.forecast.confidence)


def read_problem(
    data: Any,
    centre: Centre,
    targets: str | Iterable[str],
    transient: bool | None,
    demand: DemandOptions,
    reading: ReadOptions,
) -> Problem:
    """For a forecast whose agents are to be found."""
    wanted = read_targets(targets, centre.configuration.time_unit)
    transient = centre.is_transient(transient)
    if transient:  # read in the order of time, as a roster is, whatever agents it may have
        reading = {**reading, "columns": {"agents": "", **(reading.get("columns") or {})}}
    time = centre.own_handle_time()
    rows = read_forecast(data, with_agents=transient, service_time=time, **reading)
    return Problem(centre, forecast_of(rows, centre, demand, reading), wanted, transient)


def forecast_of(
    rows: xr.Dataset, centre: Centre, demand: DemandOptions, reading: ReadOptions
) -> Forecast:
    confidence = None if demand.confidence is None else read_share(demand.confidence, "confidence")
    if confidence is not None and not 0.5 <= confidence < 1:
        raise InputError('The confidence must be at least 50% and below 100%, as in "90%".')
    forecast = replace(
        Forecast.of(rows),
        offered=bool(demand.offered),
        demand_cv=centre.fixed[DEMAND_CV],
        confidence=confidence,
    )
    if demand.history is not None:
        history = history_for(rows, _read_past(demand, rows, reading), confidence)
        if forecast.demand_cv:
            history.notes.append("The history takes the place of the model's demand_cv.")
        return forecast.with_history(history)
    if demand.history_reading is not None:
        raise InputError("--history-reading says how to read a history. Add --history.")
    if confidence is not None and not forecast.demand_cv:
        raise InputError(
            "A confidence is a share of days, and this forecast is taken as exact. Add --history, "
            "or demand_cv under [model]."
        )
    return forecast


def _read_past(demand: DemandOptions, rows: xr.Dataset, reading: ReadOptions) -> xr.Dataset:
    options: Any = {key: Reading(reading).options.get(key) for key in _SHARED_OPTIONS}
    if demand.history_reading is not None:
        options = {"reading": demand.history_reading}
    try:
        return read_history(demand.history, log_interval=rows.interval_seconds, **options)
    except InputError as error:
        remedy = (
            "\nFlags on this command are for the forecast. For the history, save a reading with "
            "'qbdjax read --save', and give it with --history-reading."
        )
        has_flags = re.search(r"--\w", str(error))
        raise InputError(f"The history: {error}{remedy if has_flags else ''}") from None


def read_share(given: float | str, name: str) -> float:
    try:
        return checked_quantity(given, Parameter(name, "number", PROBABILITY), "s")
    except InputError as error:
        raise InputError(f"The {name}: {error}") from None


def read_shrinkage(given: float | str) -> float:
    if (share := read_share(given, "shrinkage")) == 1:
        raise InputError('A shrinkage of 100% leaves nobody on the phones. Give one such as "30%".')
    return share


def with_shrinkage(agents: np.ndarray, shrinkage: float) -> np.ndarray:
    """The whole number of people to schedule for so many agents on the phones."""
    return np.ceil(agents / (1 - shrinkage) * (1 - 1e-12))  # 21/0.7 is a shade over 30
