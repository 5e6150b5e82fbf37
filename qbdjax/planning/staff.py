"""A staffing plan: for each interval of a forecast, the fewest agents that meet all targets."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.reading import ReadOptions
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.config.section import checked_quantity
from qbdjax.core.parameters import MAX_AGENTS, PROBABILITY, Parameter
from qbdjax.errors import InputError
from qbdjax.planning.result import plan_dataset
from qbdjax.planning.search.day import plan_day
from qbdjax.planning.search.intervals import Problem
from qbdjax.planning.search.model import Demand
from qbdjax.planning.search.steady import fewest_agents
from qbdjax.planning.sources import Centre, erlang_c_model, read_centre
from qbdjax.planning.steady_plan import MOST_LOAD, compiling, delivery, with_delivery
from qbdjax.planning.targets import DEFAULT_TARGET, read_targets
from qbdjax.planning.timetable import Timetable, elapsed_of

if TYPE_CHECKING:
    import xarray as xr


def staff(
    forecast: Any,
    model: Source,
    *,
    targets: str | Iterable[str] = DEFAULT_TARGET,
    shrinkage: float | str = 0.0,
    transient: bool | None = None,
    overrides: Overrides = (),
    device: str | None = None,
    **reading: Unpack[ReadOptions],
) -> xr.Dataset:
    """The fewest agents that meet all ``targets`` in each interval.

    ``forecast`` is a file or a DataFrame with ``start``, ``calls`` (first attempts) and
    ``handle_time``; ``reading`` takes the options of `read_intervals`, such as ``interval``.
    Volumes alone take the option ``handle_time``, as in ``"180 s"``, or else the model's service
    time. ``model`` is a configuration or a fit, whose own arrival rate and agents are not
    used. A target bounds any measure, as in ``"service_level>=80%"`` or ``"asa<=20s"``.
    ``shrinkage`` is the share of scheduled time that is not spent on the phones.

    With ``transient=True`` each interval starts with the callers that the one before left behind.
    Otherwise each is taken as steady, and ``transient_service_level`` and
    ``transient_abandoned_fraction`` are what the plan delivers through the day; a warning says if
    that misses a target. By default a fit is used as it was made, and a configuration is steady.

    The result has, along ``interval``, ``agents`` and ``scheduled``, each also ``_unrounded`` and
    as ``erlang_c_``, and the measures reached, in seconds. Where no number of agents meets the
    targets, ``status`` is ``unreachable`` and the numbers are NaN.
    """
    centre = read_centre(model, overrides, device)
    plan = make_plan(forecast, centre, targets, shrinkage, transient, reading)
    for text in json.loads(plan.attrs.get("delivery_warnings", "[]")):
        warnings.warn(f"{text} Plan with transient=True.", stacklevel=2)
    return plan


def make_plan(
    data: Any,
    centre: Centre,
    targets: str | Iterable[str],
    shrinkage: float | str,
    transient: bool | None,
    reading: ReadOptions,
) -> xr.Dataset:
    """`staff`, for a model that has been read."""
    wanted = read_targets(targets, centre.configuration.time_unit)
    absent, transient = _read_shrinkage(shrinkage), centre.is_transient(transient)
    if transient:  # read in the order of time, as a roster is, whatever agents it may have
        reading = {**reading, "columns": {"agents": "", **(reading.get("columns") or {})}}
    forecast = read_forecast(
        data, with_agents=transient, service_time=centre.own_handle_time(), **reading
    )
    demand = demand_of(forecast).take(np.flatnonzero(forecast["calls"].values > 0))
    textbook = fewest_agents(erlang_c_model(centre.answer_within), wanted, demand)
    dataset = partial(plan_dataset, forecast, centre, wanted, absent, textbook)
    if transient:
        timetable = Timetable.of(forecast, forecast["elapsed"].values)
        return dataset(*plan_day(Problem(centre.model, centre.day, wanted, timetable)))

    timetable = Timetable.of(forecast, elapsed_of(forecast, reading))
    if timetable.demand.load.max() > MOST_LOAD:
        return with_delivery(dataset(fewest_agents(centre.model, wanted, demand)), wanted, None)
    with compiling(centre.model, centre.day, timetable):
        plan = dataset(fewest_agents(centre.model, wanted, demand))
    delivered = delivery(centre.model, centre.day, timetable, plan["agents"].values)
    return with_delivery(plan, wanted, delivered)


def _read_shrinkage(given: float | str) -> float:
    try:
        share = checked_quantity(given, Parameter("shrinkage", "number", PROBABILITY), "s")
    except InputError as error:
        raise InputError(f"The shrinkage: {error}") from None
    if share == 1:
        raise InputError('A shrinkage of 100% leaves nobody on the phones. Give one such as "30%".')
    return share


def demand_of(forecast: xr.Dataset) -> Demand:
    """Of each row. One that is beyond any centre is an error."""
    calls, seconds = forecast["calls"].values, forecast.attrs["interval_seconds"]
    demand = Demand(calls / seconds, forecast["handle_time"].values)
    for row in np.flatnonzero(demand.load > MAX_AGENTS)[:1]:
        raise InputError(
            f"{forecast.attrs['sources']}, interval {row + 1}: {calls[row]:g} calls of "
            f"{demand.handle_time[row]:g} s in {seconds:g} s are work for more than the limit of "
            f"{MAX_AGENTS:,} agents. Check --interval, and the --unit of the handle time."
        )
    return demand
