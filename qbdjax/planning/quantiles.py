"""The quantiles of the wait that given agents deliver, if the model's [output] asks for them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qbdjax.core.methods import MIN_TOLERANCE
from qbdjax.core.status import Status
from qbdjax.engine.quantiles import MEASURES_NEEDED, find_quantiles
from qbdjax.model.centre import Centre
from qbdjax.planning.delivery import Delivered
from qbdjax.planning.problem import Problem
from qbdjax.planning.result import DIM, Result
from qbdjax.results.netcdf import OVERALL, variable_attributes
from qbdjax.results.quantiles import QUANTILE, WAIT_QUANTILE, quantile_coordinate, wait_attributes
from qbdjax.tables.units import unit_ratio


def add_quantiles(result: Result, agents: np.ndarray, is_staffed: np.ndarray | bool = True) -> None:
    """For the ``agents`` of each interval. Those that are not staffed get NaN."""
    problem, unit = result.problem, result.attrs["time_unit"]
    if not (quantiles := problem.centre.configuration.parameters.output.wait_quantiles):
        return
    times, scale = problem.forecast.demand.handle_time, float(unit_ratio("time", "s", unit))
    attrs = wait_attributes(unit)
    waits, status = _find(problem, agents, lambda x: x.records, times)
    waits = np.where(np.reshape(is_staffed, (-1, 1)), waits, np.nan)
    result.variables |= quantile_coordinate(quantiles) | {
        WAIT_QUANTILE: ((DIM, QUANTILE), scale * result.of_rows(waits), attrs),
        f"{WAIT_QUANTILE}_status": (
            DIM,
            result.of_rows(status),
            variable_attributes("status", unit) | {"long_name": "status of the quantiles"},
        ),
    }
    if np.all(is_staffed):
        waits, status = _find(problem, agents, lambda x: x.overall, np.array(np.nanmean(times)))
        attrs = attrs | {"long_name": f"{attrs['long_name']}, over all intervals"}
        waits = np.where(status == Status.INACCURATE, np.nan, scale * waits)
        result.variables[OVERALL + WAIT_QUANTILE] = QUANTILE, waits, attrs


def _find(
    problem: Problem,
    agents: np.ndarray,
    records_of: Callable[[Delivered], np.ndarray],
    handle_time: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The waits in seconds and their status, for records of the shape of ``handle_time``."""
    centre, forecast = problem.centre, problem.forecast
    parameters, ring = centre.configuration.parameters, centre.adjustments.ring_time

    def solve(thresholds: np.ndarray, factor: float) -> dict[str, np.ndarray]:
        within = np.broadcast_to(np.nan_to_num(thresholds) + ring, agents.shape)
        asked = replace(
            problem,
            centre=_of_answered_calls(centre, max(factor * problem.tolerance, MIN_TOLERANCE)),
            forecast=replace(forecast, demand=forecast.demand._replace(answer_within=within)),
        )
        records = records_of(asked.deliver(agents))
        return {name: records[name] for name in (*MEASURES_NEEDED, "status", "error_estimate")}

    found = find_quantiles(solve, parameters.output.wait_quantiles, handle_time, problem.tolerance)
    return found[WAIT_QUANTILE] + ring, found["status"]


def _of_answered_calls(centre: Centre, tolerance: float) -> Centre:
    """With the rule under which the service level is the distribution function of the wait."""
    top, parameters = centre.configuration.top, centre.configuration.parameters
    top = replace(top, table={**top.table, "solver": {"tolerance": tolerance}})
    solver = replace(parameters.solver, tolerance=tolerance)
    parameters = replace(parameters, rule="answered", solver=solver)
    return replace(
        centre, configuration=replace(centre.configuration, top=top, parameters=parameters)
    )
