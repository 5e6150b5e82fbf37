"""Why there is no schedule."""

import numpy as np

from qbdjax.errors import InputError
from qbdjax.model.forecast import Forecast
from qbdjax.planning.needs import Plan
from qbdjax.planning.result import start_at
from qbdjax.planning.shifts.kinds import Shifts, span_text
from qbdjax.planning.shifts.patterns import Patterns
from qbdjax.planning.shifts.search import Search


def _start(forecast: Forecast, row: int) -> str:
    return start_at(forecast, forecast.timeline.of_row[row])


def check_covered(patterns: Patterns, shifts: Shifts, forecast: Forecast) -> None:
    if not patterns.calendar.has_calls.any():
        raise InputError(f"{forecast.rows.attrs['sources']} has no calls, so it needs no shifts.")
    if not len(rows := patterns.uncovered()):
        return
    more = f", nor {len(rows) - 1:,} more" if len(rows) > 1 else ""
    unused = [
        f" The shift {kind.name!r} of {span_text(kind.length)} fits nowhere in the forecast. Give "
        "its starts, which may lie outside it."
        for kind in patterns.unused()
        if kind.starts is None and kind.most
    ]
    raise InputError(
        f"{shifts.top.source}: no shift covers the calls at {_start(forecast, rows[0])}{more}. Add "
        f"a start or a shift that is on duty then, and not on its break.{''.join(unused[:1])}"
    )


def check_reachable(plan: Plan) -> None:
    for interval in np.flatnonzero(np.isnan(plan.needs.agents))[:1]:
        target = plan.problem.targets[plan.needs.limiting[interval]]
        raise InputError(
            f"At {start_at(plan.problem.forecast, interval)}, no number of agents meets all the "
            f"targets: {target.text} is in the way. Relax it, or give the model more lines."
        )


def why_none(search: Search, needed: np.ndarray, shifts: Shifts, forecast: Forecast) -> InputError:
    """``needed`` has the people who would meet the targets in each row, or NaN if none would."""
    goal, has_calls = search.goal, search.patterns.calendar.has_calls
    verdict = "No schedule meets" if search.is_proved else "No schedule was found that meets"
    if search.best:  # which is valid, and so too dear
        aim = "the targets" if goal.targets else "the need for somebody on duty whenever calls come"
        return InputError(
            f"{verdict} {aim} within the budget of {goal.budget:,.10g}. The cheapest that was "
            f"found costs {search.best.cost:,.10g}. Raise the budget"
            f"{', or relax the targets' * bool(goal.targets)}."
        )
    wanted = np.nan_to_num(needed) if goal.targets else 1.0 * has_calls
    on_duty = search.patterns.on_duty @ search.cover(wanted).people
    if (short := on_duty < wanted).any():
        row = int(np.argmax(wanted * short))
        limits = ", ".join(f"{x.most} on {x.name!r}" for x in shifts.kinds if x.most < np.inf)
        return InputError(
            f"{shifts.top.source}: too few people are allowed, with at most {limits} a day. "
            f"{verdict} the targets. The fullest cover falls short in {short.sum():,} of the "
            f"intervals, such as {_start(forecast, row)}, which needs about {wanted[row]:,.0f} on "
            "duty. Raise 'most', add a shift, or relax the targets."
        )
    assert search.last
    service, rows = search.last.service, np.flatnonzero(search.last.failed_rows)
    if len(rows):
        row = rows[np.isnan(needed[rows]).argmax()]
        place, record, targets = f"at {_start(forecast, row)}", service.by_row[row], goal.targets
    else:
        day = int(search.last.failed_days.argmax())
        row = int(np.argmax(search.evaluator.day == day))
        place = f"over the day that starts at {_start(forecast, row)}"
        record, targets = service.by_day[day], goal.daily_targets
    missed = ", ".join(x.text for x in targets if not x.accepts(record[x.measure]))
    remedy = "Relax the targets, or allow more kinds of shift."
    return InputError(f"{verdict} {missed or 'the calls'} {place}. {remedy}")
