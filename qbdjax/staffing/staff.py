"""A staffing plan: for each interval of a forecast, the fewest agents that meet all targets."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from qbdjax.calibration.model import FittedModel
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reading import ReadOptions
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.config.section import checked_quantity
from qbdjax.core.parameters import MAX_AGENTS, PROBABILITY, Parameter
from qbdjax.errors import InputError
from qbdjax.staffing.model import Demand
from qbdjax.staffing.result import plan_dataset
from qbdjax.staffing.search import fewest_agents
from qbdjax.staffing.sources import Centre, erlang_c_model, read_centre
from qbdjax.staffing.targets import DEFAULT_TARGET, read_targets
from qbdjax.tables.units import TIME_UNITS

if TYPE_CHECKING:
    import xarray as xr


def staff(
    forecast: Any,
    model: Source,
    *,
    targets: str | Iterable[str] = DEFAULT_TARGET,
    shrinkage: float | str = 0.0,
    overrides: Overrides = (),
    device: str | None = None,
    **reading: Unpack[ReadOptions],
) -> xr.Dataset:
    """The fewest agents that meet all ``targets`` in each interval, each taken as a steady state.

    ``forecast`` is a file or a DataFrame with ``start``, ``calls`` (first attempts) and
    ``handle_time``; ``reading`` takes the options of `read_intervals`, such as ``interval``.
    Volumes alone take the option ``handle_time``, as in ``"180 s"``, or else the model's service
    time. ``model`` is a configuration or a fit, whose own arrival rate and agents are not
    used. A target bounds any measure, as in ``"service_level>=80%"`` or ``"asa<=20s"``.
    ``shrinkage`` is the share of scheduled time that is not spent on the phones.

    The result has, along ``interval``, ``agents`` and ``scheduled``, each also ``_unrounded`` and
    as ``erlang_c_``, and the measures reached, in seconds. Where no number of agents meets the
    targets, ``status`` is ``unreachable`` and the numbers are NaN.
    """
    return make_plan(forecast, read_centre(model, overrides, device), targets, shrinkage, reading)


def make_plan(
    data: Any,
    centre: Centre,
    targets: str | Iterable[str],
    shrinkage: float | str,
    reading: ReadOptions,
) -> xr.Dataset:
    """`staff`, for a model that has been read."""
    wanted = read_targets(targets, centre.configuration.time_unit)
    absent = _read_shrinkage(shrinkage)
    forecast = read_forecast(data, service_time=_own_handle_time(centre), **reading)
    demand = _demand(forecast).take(np.flatnonzero(forecast["calls"].values > 0))
    needs = fewest_agents(centre.model, wanted, demand)
    textbook = fewest_agents(erlang_c_model(centre.answer_within), wanted, demand)
    return plan_dataset(forecast, centre, wanted, absent, needs, textbook)


def _own_handle_time(centre: Centre) -> float | None:
    """The model's service time as a forecast would give it, in seconds, if it has just one."""
    configuration = centre.configuration
    fixed = configuration.parameters.fixed
    time = 1 / fixed["service_rate"] if "service_rate" in fixed else fixed.get("service_time")
    if time is None:
        return None
    seconds = time * float(TIME_UNITS[configuration.time_unit])
    if centre.kind == "fit":  # which adds its wrap-up time to every handle time
        seconds -= FittedModel.from_dataset(configuration.top.table).values["wrap_up_time"]
    return seconds if seconds > 0 else None


def _read_shrinkage(given: float | str) -> float:
    try:
        share = checked_quantity(given, Parameter("shrinkage", "number", PROBABILITY), "s")
    except InputError as error:
        raise InputError(f"The shrinkage: {error}") from None
    if share == 1:
        raise InputError('A shrinkage of 100% leaves nobody on the phones. Give one such as "30%".')
    return share


def _demand(forecast: xr.Dataset) -> Demand:
    calls, seconds = forecast["calls"].values, forecast.attrs["interval_seconds"]
    demand = Demand(calls / seconds, forecast["handle_time"].values)
    for row in np.flatnonzero(demand.load > MAX_AGENTS)[:1]:
        raise InputError(
            f"{forecast.attrs['sources']}, interval {row + 1}: {calls[row]:g} calls of "
            f"{demand.handle_time[row]:g} s in {seconds:g} s are work for more than the limit of "
            f"{MAX_AGENTS:,} agents. Check --interval, and the --unit of the handle time."
        )
    return demand
