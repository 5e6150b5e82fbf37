"""What a plan of steady intervals delivers through the day, and where that misses its targets."""

import json
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import xarray as xr

from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.day.inputs import DAY_TOLERANCE
from qbdjax.core.measures import MEASURES
from qbdjax.core.status import Status
from qbdjax.planning.delivery import DayModel, Delivered, or_stand_in
from qbdjax.planning.result import overall_attributes, start_texts
from qbdjax.planning.search.model import RECORD, Demand, Model
from qbdjax.planning.targets import Target
from qbdjax.planning.timetable import Timetable
from qbdjax.results.netcdf import variable_attributes
from qbdjax.tables.units import unit_label

# Beyond so much work, in erlangs, the day would take far longer than the plan that was asked for.
MOST_LOAD = 2_000
# A miss that is worth a warning: in a share, and as a part of any other bound.
_POINTS = 0.02
_PART = 0.1


def delivery(model: Model, day: DayModel, timetable: Timetable, agents: np.ndarray) -> Delivered:
    """For the ``agents`` of each row. The method and tolerance of the steady plan do not apply."""
    on_duty = or_stand_in(timetable.spread(agents), model, timetable.demand)
    auto = replace(day, method=None, tolerance=DAY_TOLERANCE)
    records, overall = auto.deliver(timetable, on_duty)
    return Delivered(records[timetable.place], overall)


@contextmanager
def compiling(model: Model, day: DayModel, timetable: Timetable) -> Iterator[None]:
    """Meanwhile compile the programs that `delivery` is likely to need, on an idle interval."""
    peak = timetable.demand.take(timetable.demand.load.argmax(0, keepdims=True))
    idle = Timetable(Demand(np.zeros(1), peak.handle_time), peak.handle_time, np.zeros(1, int))
    with ThreadPoolExecutor(1) as executor:
        executor.submit(delivery, model, day, idle, or_stand_in(np.full(1, np.nan), model, peak))
        yield


def with_delivery(
    plan: xr.Dataset, targets: Sequence[Target], delivered: Delivered | None
) -> xr.Dataset:
    """The plan with ``transient_<measure>``. They are empty where the day was not solved."""
    records = delivered.records if delivered else np.full(plan.sizes["interval"], np.nan, RECORD)
    names = ["service_level", "abandoned_fraction", *(target.measure for target in targets)]
    names = [name for name in dict.fromkeys(names) if name not in WHOLE_DAY_ONLY]
    is_sound, is_open = records["status"] == Status.OK, plan["agents"].values > 0
    for name in names:
        attrs = variable_attributes(name, "s")
        attrs["long_name"] += ", delivered through the day"
        values = np.where(is_sound & is_open, records[name], np.nan)
        plan[f"transient_{name}"] = ("interval", values, attrs)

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
    elif plan["agents"].notnull().all():
        plan.attrs |= overall_attributes(delivered.overall, names, "overall_transient_")
    warnings = [_warning(plan, target) for target in targets if target.measure in names]
    plan.attrs["delivery_notes"] = json.dumps(notes)
    plan.attrs["delivery_warnings"] = json.dumps([text for text in warnings if text])
    return plan


def _warning(plan: xr.Dataset, target: Target) -> str:
    delivered, measure = plan[f"transient_{target.measure}"], MEASURES[target.measure]
    shortfall = -target.margin(delivered.values)
    count = (shortfall > (_POINTS if measure.is_share else _PART * target.bound)).sum()
    if not count:
        return ""
    row = np.nanargmax(shortfall)
    worst, unit = delivered.values[row], unit_label(delivered.attrs["units"])
    return (
        f"Through the day, this plan misses {target.text} by more than "
        f"{'two points' if measure.is_share else 'a tenth'} in {count:,} of the intervals. The "
        f"worst is {start_texts(plan.isel(interval=[row]))[0]}, with "
        f"{f'{worst:.1%}' if measure.is_share else f'{worst:.3g} {unit}'.strip()}."
    )
