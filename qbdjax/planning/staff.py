"""A staffing plan: for each interval of a forecast, the fewest agents that meet all targets."""

import json
import warnings
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, Unpack

import numpy as np
import xarray as xr

from qbdjax.calldata.options import ReadOptions
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.core.status import Status
from qbdjax.model.centre import read_centre
from qbdjax.planning.lost_callers import warnings_of
from qbdjax.planning.needs import Plan, erlang_c_needs, find_plan
from qbdjax.planning.problem import (
    DemandOptions,
    Problem,
    read_problem,
    read_shrinkage,
    with_shrinkage,
)
from qbdjax.planning.quantiles import add_quantiles
from qbdjax.planning.result import DIM, HEADLINE, Result
from qbdjax.planning.steady_plan import add_delivery, compiling
from qbdjax.planning.targets import DEFAULT_TARGET
from qbdjax.results.labels import flags, text


class PlanStatus(IntEnum):
    """The value of a plan's ``status``."""

    OK = 0
    INACCURATE = 1  # a solve missed the tolerance, and the agents or the measures may be off
    UNREACHABLE = 2
    UNSTABLE = 3  # the agents are right, but on the heaviest days the waits have no bound


def staff(
    forecast: Any,
    model: Source,
    *,
    targets: str | Iterable[str] = DEFAULT_TARGET,
    shrinkage: float | str = 0.0,
    transient: bool | None = None,
    history: Any = None,
    history_reading: Any = None,
    confidence: float | str | None = None,
    offered: bool = False,
    overrides: Overrides = (),
    device: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """The fewest agents that meet all ``targets`` in each interval.

    ``forecast`` is a file or a DataFrame with ``start``, ``calls`` (first attempts) and
    ``handle_time``; the ``options`` are those of `read_intervals`, such as ``interval``.
    Volumes alone take the option ``handle_time``, as in ``"180 s"``, or else the model's service
    time. ``model`` is a configuration or a fit, whose own arrival rate and agents are not
    used. A target bounds any measure, as in ``"service_level>=80%"`` or ``"asa<=20s"``.
    ``shrinkage`` is the share of scheduled time that is not spent on the phones.

    With ``transient=True`` each interval starts with the callers that the one before left behind.
    Otherwise each is taken as steady, and ``transient_service_level`` and
    ``transient_abandoned_fraction`` are what the plan delivers through the day; a warning says if
    that misses a target. By default a fit is used as it was made, and a configuration is steady.

    The forecast is taken as exact, unless the model has ``demand_cv`` or a ``history`` is given: a
    report or a call log of past days, read by the reading file ``history_reading`` if it needs one.
    The targets then hold over all the calls of all days, or with ``confidence`` on that share of
    days. ``offered=True`` says that the forecast's calls include repeats.

    The result has, along ``interval``, ``agents`` and ``scheduled``, each also ``_unrounded`` and
    as ``erlang_c_``, and the measures reached, in seconds. Where no number of agents meets the
    targets, ``status`` is ``unreachable`` and the numbers are NaN.
    """
    centre, absent = read_centre(model, overrides, device), read_shrinkage(shrinkage)
    demand = DemandOptions(history, history_reading, confidence, offered)
    plan = make_plan(read_problem(forecast, centre, targets, transient, demand, options), absent)
    for warning in json.loads(plan.attrs.get("delivery_warnings", "[]")):
        warnings.warn(f"{warning} Plan with transient=True.", stacklevel=2)
    for warning in warnings_of(plan):
        warnings.warn(warning, stacklevel=2)
    return plan


def make_plan(problem: Problem, shrinkage: float) -> xr.Dataset:
    """`staff`, for a problem that has been read."""
    with compiling(problem):
        exact = find_plan(problem.taken_as_exact())
        plan = find_plan(problem, exact) if problem.forecast.is_uncertain else exact
    result, needs = Result("plan", plan.problem), plan.needs
    result.targets()
    result.attrs["shrinkage"] = shrinkage
    is_reached, records = ~np.isnan(needs.agents), needs.reached
    if plan.delivered and problem.forecast.confidence:  # the targets hold for single days
        records = plan.delivered.records.copy()
        records[~is_reached] = np.nan

    _add_agents(result, plan, erlang_c_needs(problem).agents, shrinkage)
    _add_status(result, plan, records)
    result.measures(records, first=[target.measure for target in problem.targets])
    result.demand(records)
    add_quantiles(result, plan.on_duty, is_reached)
    if plan.delivered and is_reached.all():
        result.overall(plan.delivered.overall)
        if problem.forecast.is_uncertain:
            result.spread(plan.on_duty, plan.delivered)
            _add_exact_plan(result, problem, exact)
    if not problem.transient:
        add_delivery(result, plan)
    return result.dataset()


def _add_agents(result: Result, plan: Plan, erlang_c: np.ndarray, shrinkage: float) -> None:
    agents, unrounded = plan.needs.agents, plan.needs.unrounded
    result.count("agents", agents, "agents on the phones")
    result.count(
        "scheduled", with_shrinkage(agents, shrinkage), "agents scheduled, after shrinkage"
    )
    result.count("agents_unrounded", unrounded, "agents on the phones, unrounded")
    result.count("scheduled_unrounded", unrounded / (1 - shrinkage), "agents scheduled, unrounded")
    result.count("erlang_c_agents", erlang_c, "agents on the phones by Erlang C")
    result.count(
        "erlang_c_scheduled", with_shrinkage(erlang_c, shrinkage), "agents scheduled by Erlang C"
    )


def _add_status(result: Result, plan: Plan, records: np.ndarray) -> None:
    needs, problem = plan.needs, plan.problem
    is_off = needs.inaccurate | (records["status"] == Status.INACCURATE) & (needs.agents > 0)
    status = np.select(
        [is_off, np.isnan(needs.agents), records["status"] == Status.UNSTABLE],
        [PlanStatus.INACCURATE, PlanStatus.UNREACHABLE, PlanStatus.UNSTABLE],
        PlanStatus.OK,
    )
    # The number −1 means that no target decides: fewer agents would have no steady state.
    reasons = np.array([*(target.text for target in problem.targets), "steady state"], object)
    unlimited = (needs.limiting < 0) & ((needs.agents == 1) | problem.transient)
    limiting = np.where(unlimited | (needs.agents == 0), "", reasons[needs.limiting])
    result.variables |= {
        "status": flags(DIM, result.of_rows(status), "status of the interval", PlanStatus),
        "limiting_target": text(DIM, result.of_rows(limiting), "what needs the last agent"),
    }


def _add_exact_plan(result: Result, problem: Problem, exact: Plan) -> None:
    """The plan that takes the forecast as exact: its promise, and what the errors make of it."""
    result.count("exact_plan_agents", exact.needs.agents, "agents, were the forecast exact")
    if not np.isnan(exact.needs.agents).any():
        promised = exact.delivered or exact.problem.deliver(exact.on_duty)
        result.overall(promised.overall, HEADLINE, "exact_plan_{}_if_exact")
        uncertain = problem.with_first_attempts(exact.problem.forecast.demand.rate)
        result.overall(uncertain.deliver(exact.on_duty).overall, HEADLINE, "exact_plan_{}")
