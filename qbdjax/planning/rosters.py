"""What the agents of a roster deliver, through the day or in each interval taken as steady."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from qbdjax.calldata.forecasts import read_forecast
from qbdjax.calldata.options import ReadOptions
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.errors import InputError
from qbdjax.model.centre import Centre
from qbdjax.model.forecast import roster_table
from qbdjax.planning.delivery import Delivered
from qbdjax.planning.needs import with_first_attempts
from qbdjax.planning.problem import DemandOptions, Problem, forecast_of
from qbdjax.planning.quantiles import add_quantiles
from qbdjax.planning.repeating import Repeating
from qbdjax.planning.result import Result, start_at, start_texts
from qbdjax.planning.targets import read_targets


def predict_roster(
    centre: Centre,
    data: Any,
    targets: str | Iterable[str],
    transient: bool | None,
    demand: DemandOptions,
    options: ReadOptions,
) -> xr.Dataset:
    unit = centre.configuration.time_unit
    wanted, rows = read_targets(targets, unit), _read(centre, data, demand.offered, options)
    forecast = forecast_of(rows, centre, demand, options)
    problem = Problem(centre, forecast, wanted, centre.is_transient(transient))
    agents = forecast.timeline.spread(rows["agents"].values)
    _check_agents(problem, agents)
    problem = with_first_attempts(problem, agents)
    if isinstance(data, xr.Dataset) and data.attrs.get("never_closes"):
        problem = Repeating.of(problem)
    result = roster_result("prediction", problem, agents, problem.deliver(agents), unit)
    result.attrs |= {"data_kind": "roster", "prediction_notes": json.dumps([])}
    return result.dataset()


def roster_result(
    kind: str, problem: Problem, agents: np.ndarray, delivered: Delivered, time_unit: str = "s"
) -> Result:
    """Of the ``agents`` of each interval, under a ``problem`` that has first attempts."""
    result, records = Result(kind, problem, time_unit), delivered.records
    result.count("agents", agents, "agents on the phones")
    result.measures(records)
    offered, attempts = (
        records[f"{name}_rate"] * result.seconds for name in ("offered", "attempt")
    )
    result.count("predicted_offered", offered, "calls offered, predicted")
    abandoned = offered * records["abandoned_fraction"]
    result.count("predicted_abandoned", abandoned, "abandoned calls, predicted")
    result.count("predicted_blocked", attempts - offered, "blocked calls, predicted")
    result.status(records)
    result.demand(records)
    add_quantiles(result, agents)
    if problem.transient or problem.forecast.is_uncertain:
        result.overall(delivered.overall)
    if problem.forecast.is_uncertain:
        result.spread(agents, delivered)
    return result


def _read(centre: Centre, data: Any, offered: bool, options: ReadOptions) -> xr.Dataset:
    named = {}
    if isinstance(data, xr.Dataset) and data.attrs.get("result_kind") in ("plan", "schedule"):
        for start in start_texts(data.isel(interval=data["agents"].isnull().values))[:1]:
            raise InputError(
                f"The plan has no agents at {start}, where its targets are unreachable. Export it "
                "to CSV, and fill them in."
            )
        named = {"sources": data.attrs.get("sources", "the plan")}
        if offered and "offered_calls" in data:
            data = data.assign(calls=data["offered_calls"])
        data, own = roster_table(data)
        options = own | {name: value for name, value in options.items() if value}  # type: ignore[assignment]
    roster = read_forecast(data, with_agents=True, service_time=centre.own_handle_time(), **options)
    roster = roster.assign_attrs(named)
    if "agents" not in roster:
        raise InputError(
            f"{roster.attrs['sources']}: a roster needs a column of agents. Add one, or name it "
            "with --column agents=NAME. To find the agents that a forecast needs, use staff."
        )
    return roster


def _check_agents(problem: Problem, agents: np.ndarray) -> None:
    """A fit counts agents as a report does, and itself leaves out those who find no line."""
    centre, forecast = problem.centre, problem.forecast
    most = MAX_AGENTS if centre.is_fit else int(min(centre.lines, MAX_AGENTS))
    for interval in np.flatnonzero(agents > most)[:1]:
        limit = "the limit" if most == MAX_AGENTS else "the model's capacity"
        raise InputError(
            f"{forecast.rows.attrs['sources']}, at {start_at(forecast, interval)}: "
            f"{agents[interval]:g} agents are more than {limit} of {most:,}. Give "
            f"fewer{' agents' if most == MAX_AGENTS else ', or more lines'}."
        )
