"""The fewest agents for each interval of a problem's timeline, steady or through the day."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qbdjax.errors import InputError
from qbdjax.planning.delivery import FIRST_ATTEMPTS, Delivered, steady, steady_first_attempts
from qbdjax.planning.problem import Problem
from qbdjax.planning.result import start_at
from qbdjax.planning.search.day import first_attempts_through_the_day, plan_day
from qbdjax.planning.search.model import Model
from qbdjax.planning.search.steady import Needs, fewest_agents


class Plan(NamedTuple):
    needs: Needs  # its records are those held against the targets
    on_duty: np.ndarray  # the agents, with enough for the load where the targets are unreachable
    problem: Problem  # with first attempts in place of any offered calls
    delivered: Delivered | None  # a steady plan of an exact forecast has all in its needs


def find_plan(problem: Problem, exact: Plan | None = None) -> Plan:
    """``exact`` is the plan for the same forecast taken as exact, which shortens the search."""
    sought, demand = problem.to_meet, problem.forecast.demand
    model = Model(sought)
    guess = None if exact is None else _guess(sought, exact)
    if problem.transient:
        usual = model.or_usual_need(np.where(demand.rate > 0, np.nan, 0), demand)
        needs, delivered = plan_day(sought, usual if guess is None else guess)
    else:
        needs, delivered = _steady_needs(model, guess), None
    on_duty = model.or_usual_need(needs.agents, demand)
    rate = needs.reached[FIRST_ATTEMPTS] if problem.forecast.offered else demand.rate
    known = problem.with_first_attempts(np.where(np.isnan(rate), demand.rate, rate))
    if problem.forecast.is_uncertain and (delivered is None or sought is not problem):
        delivered = known.deliver(on_duty)
    return Plan(needs, on_duty, known, delivered)


def erlang_c_needs(problem: Problem) -> Needs:
    """By the usual formula, for the forecast as it stands."""
    forecast = replace(problem.forecast.with_factors(None), offered=False)
    return find_plan(Problem(problem.centre.as_erlang_c(), forecast, problem.targets, False)).needs


def with_first_attempts(problem: Problem, agents: np.ndarray) -> Problem:
    """With the first attempts at which a roster of ``agents`` is offered the forecast's calls."""
    forecast = problem.forecast
    if not forecast.offered:
        return problem
    if problem.transient:
        rate = first_attempts_through_the_day(problem, agents)
    else:
        rate, rows = forecast.demand.rate.copy(), np.flatnonzero(agents > 0)
        rate[rows] = steady_first_attempts(problem.centre, forecast.demand.take(rows), agents[rows])
    for interval in np.flatnonzero(np.isnan(rate))[:1]:
        raise InputError(
            f"{forecast.rows.attrs['sources']}, at {start_at(forecast, interval)}: however many "
            f"call, {agents[interval]:g} agents and their lines cannot be offered so many calls. "
            "Give more agents or lines, or leave out --offered."
        )
    return problem.with_first_attempts(rate)


def _guess(problem: Problem, exact: Plan) -> np.ndarray:
    """The exact forecast's needs, and agents for a part of the errors."""
    demand, confidence = problem.forecast.demand, problem.forecast.confidence
    factor = np.asarray(1 + 0.7 * problem.forecast.demand_cv)
    if demand.factors is not None:
        factor = np.quantile(demand.factors, confidence or 0.7, axis=1)
    return factor * np.where(exact.needs.unrounded > 0, exact.needs.unrounded, exact.on_duty)


def _steady_needs(model: Model, guess: np.ndarray | None) -> Needs:
    problem = model.problem
    demand, none = problem.forecast.demand, np.zeros(len(problem.forecast.day))
    idle = steady(problem.centre, demand._replace(rate=none, factors=None), none, 0.0, 0.0)[:, 0]
    needs = Needs(none, none.copy(), idle, np.full(len(none), -1), none > 0)
    rows = np.flatnonzero(demand.rate > 0)
    guess = None if guess is None else guess[rows]
    found = fewest_agents(model, problem.targets, demand.take(rows), guess)
    for whole, part in zip(needs, found, strict=True):
        whole[rows] = part
    return needs
