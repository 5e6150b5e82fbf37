"""What a plan of steady intervals delivers through the day, and where that misses its targets."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.model.forecast import Demand
from qbdjax.model.timeline import Timeline
from qbdjax.planning.delivery import RECORD, Delivered
from qbdjax.planning.needs import Plan
from qbdjax.planning.problem import Problem
from qbdjax.planning.result import HEADLINE, Result, start_at
from qbdjax.planning.search.model import Model
from qbdjax.planning.targets import Target
from qbdjax.tables.units import cf_units, unit_label

# Beyond so much work, in erlangs, the day would take far longer than the plan that was asked for.
MOST_LOAD = 2_000
# A miss that is worth a warning: in a share, and as a part of any other bound.
_POINTS = 0.02
_PART = 0.1


def _through_the_day(problem: Problem, agents: np.ndarray) -> Delivered:
    """The method and the tolerance of the steady plan do not apply."""
    centre = problem.centre.with_default_solver()
    return replace(problem, centre=centre, transient=True).deliver(agents)


def _is_too_large(problem: Problem) -> bool:
    return bool(problem.forecast.demand.load.max() > MOST_LOAD)


@contextmanager
def compiling(problem: Problem) -> Iterator[None]:
    """Meanwhile compile the programs that `add_delivery` is likely to need, on an idle interval."""
    forecast = problem.forecast.with_factors(None)
    peak, first = forecast.demand.take(np.ravel(forecast.demand.load.argmax())), np.zeros(1, int)
    demand, timeline = Demand(np.zeros(1), peak.handle_time), Timeline(peak.handle_time, first)
    idle = replace(problem, forecast=replace(forecast, demand=demand, timeline=timeline))
    with ThreadPoolExecutor(1) as executor:
        if not problem.transient and not _is_too_large(problem):
            agents = Model(problem).or_usual_need(np.full(1, np.nan), peak)
            executor.submit(_through_the_day, idle, agents)
        yield


def add_delivery(result: Result, plan: Plan) -> None:
    """``transient_<measure>``, which are empty where the day was not solved."""
    problem, is_open = plan.problem, plan.needs.agents > 0
    delivered = None if _is_too_large(problem) else _through_the_day(problem, plan.on_duty)
    records = delivered.records if delivered else np.full(len(is_open), np.nan, RECORD)
    names = dict.fromkeys([*HEADLINE, *(target.measure for target in problem.targets)])
    is_sound = records["status"] == Status.OK
    shown = {
        name: np.where(is_sound & is_open, records[name], np.nan)
        for name in names
        if name not in WHOLE_DAY_ONLY
    }
    for name, values in shown.items():
        result.measure(name, values, "transient_{}", "{}, delivered through the day")

    notes = []
    if delivered is None:
        notes.append(
            f"What the plan delivers through the day is not worked out above {MOST_LOAD:,} "
            "erlangs. Ask for it with predict --transient."
        )
    elif count := (is_open & ~is_sound).sum():
        notes.append(
            f"What the plan delivers is left empty in {count:,} of the intervals, where the day "
            "could not be solved to the tolerance."
        )
    elif not np.isnan(plan.needs.agents).any() and delivered.overall["status"] == Status.OK:
        result.overall(delivered.overall, shown, "overall_transient_{}")
    targets = [target for target in problem.targets if target.measure in shown]
    warnings = [_warning(problem, target, shown[target.measure]) for target in targets]
    result.attrs["delivery_notes"] = json.dumps(notes)
    result.attrs["delivery_warnings"] = json.dumps([text for text in warnings if text])


def _warning(problem: Problem, target: Target, delivered: np.ndarray) -> str:
    measure, shortfall = MEASURES[target.measure], -target.margin(delivered)
    count = (shortfall > (_POINTS if measure.is_share else _PART * target.bound)).sum()
    if not count:
        return ""
    interval = int(np.nanargmax(shortfall))
    worst, unit = delivered[interval], unit_label(cf_units(measure.dimension, "s"))
    return (
        f"Through the day, this plan misses {target.text} by more than "
        f"{'two points' if measure.is_share else 'a tenth'} in {count:,} of the intervals. The "
        f"worst is {start_at(problem.forecast, interval)}, with "
        f"{f'{worst:.1%}' if measure.is_share else f'{worst:.3g} {unit}'.strip()}."
    )
