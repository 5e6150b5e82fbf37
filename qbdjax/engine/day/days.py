"""Solve many days to a tolerance, on all cores or devices. NumPy in, NumPy out."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.day.flows import WHOLE_DAY_ONLY
from qbdjax.core.day.inputs import MAX_LEVELS, day_distance, day_shape, is_valid_interval
from qbdjax.core.measures import MEASURES, OUTPUTS
from qbdjax.core.methods import Method
from qbdjax.core.parameters import Value
from qbdjax.core.status import Status
from qbdjax.engine.batches import field_name, spread, spread_array
from qbdjax.engine.day.passes import measure_slopes
from qbdjax.engine.day.refinement import Refinement, Totals, overall
from qbdjax.engine.day.segments import (
    OVERLAP,
    Days,
    Segments,
    cut,
    intervals_of,
    joined,
)
from qbdjax.engine.day.settings import placement_for
from qbdjax.engine.devices import Placement, choose_device, find_devices
from qbdjax.engine.packing import take
from qbdjax.engine.request import Request
from qbdjax.engine.steady.points import gradient_name
from qbdjax.engine.threads import in_threads
from qbdjax.errors import InputError

_JOB = 6144  # intervals, on a CPU


class _Summary(NamedTuple):
    """For each segment: its totals, and the measures where it overlaps those before and after."""

    totals: Totals
    head: np.ndarray  # (segments, measures, OVERLAP)
    tail: np.ndarray
    head_error: np.ndarray
    tail_error: np.ndarray


def _check_gradients(center: CallCenter, gradients: Sequence[str]) -> None:
    paths = [path for path, _ in jax.tree.leaves_with_path(center)]
    names = [field_name(path) for path in paths]
    known = ["demand", *(name for name in names if name not in ("agents", "capacity"))]
    for name in gradients:
        if name not in known:
            raise InputError(f"A day has no gradient in '{name}'. Choose from: {', '.join(known)}.")


def _check_leaving(agents: np.ndarray) -> None:
    """Each agent who leaves takes a pass over the window, which grows with the agents too."""
    fall = agents[:, :-1] - agents[:, 1:]
    if (fall > MAX_LEVELS).any():
        day, interval = np.unravel_index(fall.argmax(), fall.shape)
        before, after = agents[day, interval : interval + 2]
        raise InputError(
            f"Through a day, at most {MAX_LEVELS:,} agents can leave at once, but they fall from "
            f"{before:,g} to {after:,g} after interval {interval + 1}. Let them leave over "
            "several intervals, or solve the intervals as steady."
        )


class _Call:
    """The results of one call, filled in segment by segment."""

    def __init__(self, days: Days, request: Request, names: list[str], devices: list) -> None:
        self.days, self.request, self.devices = days, request, devices
        self.rows = [OUTPUTS.index(name) for name in names]
        self.values = np.full((1 + len(request.gradients), len(names), *days.length.shape), np.nan)
        self.error = np.full(days.length.shape, np.nan)

    def solve(
        self, segments: Segments, threads: int | None, advance: Callable[[int], object]
    ) -> _Summary:
        """The jobs do not depend on the threads, so neither do the last digits."""
        count, longest = len(segments.day), (segments.end - segments.begin).max()
        most = 64 * _JOB if Placement(self.devices[0]).is_accelerator else _JOB
        size = 8 * max(min(most // (8 * longest), math.ceil(count / 64)), 1)
        jobs = [take(segments, slice(first, first + size)) for first in range(0, count, size)]
        parts = []
        with in_threads(self._job, jobs, self.devices, threads) as solved:
            for job, part in zip(jobs, solved, strict=True):
                parts.append(part)
                advance(int((job.end - job.keep).sum()))
        return jax.tree.map(lambda *each: np.concatenate(each), *parts)

    def _job(self, number: int, segments: Segments) -> _Summary:
        device, warm_up = self.devices[number % len(self.devices)], segments.keep - segments.begin
        with jax.enable_x64(True), np.errstate(all="ignore"):
            refined = Refinement(
                intervals_of(self.days, segments), warm_up, self.request, device
            ).finish()
        row, column = np.nonzero(refined.kept)
        at = segments.day[row], segments.begin[row] + column
        self.values[:, :, *at] = refined.values[:, self.rows][:, :, row, column]
        self.error[at] = refined.error[row, column]
        row, back = np.arange(len(warm_up))[:, None], np.arange(-OVERLAP, 0)
        ends = [np.maximum(x[:, None] + back, 0) for x in (warm_up, segments.end - segments.begin)]
        values = [refined.values[0, :-1][:, row, end].swapaxes(0, 1) for end in ends]
        return _Summary(refined.totals, *values, *(refined.error[row, end].max(1) for end in ends))

    def overlaps(self, segments: Segments, solved: _Summary) -> tuple[np.ndarray, np.ndarray]:
        """How far each segment is from the one before, and the part that their errors explain."""
        mu = self.days.center.service_rate[segments.day, segments.keep][:, None]
        before = np.roll(solved.tail, 1, axis=0)
        gap = day_distance(mu, solved.head.swapaxes(0, 1), before.swapaxes(0, 1)).max(1)
        return np.where(segments.begin > 0, gap, 0.0), solved.head_error + np.roll(
            solved.tail_error, 1
        )

    def finish(self, segments: Segments, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
        """The overall measures with their slopes, and their error, of the days of ``segments``."""
        firsts = np.flatnonzero(segments.keep == 0)
        summed = jax.tree.map(lambda x: np.add.reduceat(x, firsts), totals)
        summed = summed._replace(edges=np.maximum.reduceat(totals.edges, firsts))
        days = jax.tree.map(lambda x: x[segments.day[firsts], :1], self.days)
        placement = placement_for(self.request, self.devices[0])
        values, error = overall(days, summed)
        slopes = [measure_slopes(days.center, summed.flows, x, placement) for x in summed.slopes]
        return np.array([values, *slopes]), error


def _solve_segments(
    call: _Call, segments: Segments, threads: int | None, advance: Callable[[int], object]
) -> tuple[Segments, Totals]:
    """Solve the segments, and again as one any two that disagree where they overlap."""
    solved = call.solve(segments, threads, advance)
    while True:
        gap, explained = call.overlaps(segments, solved)
        loose = gap > np.fmin(explained, call.request.aim / 2) + call.request.aim / 100
        if not loose.any():
            break
        segments, heads = joined(segments, loose)
        grown = np.flatnonzero(np.diff(heads, append=len(loose)) > 1)
        solved = take(solved, heads)
        again = call.solve(take(segments, grown), threads, lambda _: None)
        for kept, new in zip(jax.tree.leaves(solved), jax.tree.leaves(again), strict=True):
            kept[grown] = new
    for n in np.flatnonzero(gap):
        error = call.error[segments.day[n], segments.keep[n] : segments.end[n]]
        np.maximum(error, gap[n], out=error)
    return segments, solved.totals._replace(edges=np.maximum(solved.totals.edges, gap))


def _named(
    names: list[str], values: np.ndarray, error: np.ndarray, request: Request, prefix: str = ""
) -> dict[str, np.ndarray]:
    """``values`` has the slopes along its first axis, and ``error`` is NaN for an invalid day."""
    values[1:] = np.where(np.isnan(values[:1]), np.nan, values[1:])
    sound = (np.isfinite(values[1:]) | np.isnan(values[:1])).all((0, 1))
    status = np.where((error <= request.tolerance) & sound, Status.OK, Status.INACCURATE)
    results = {
        gradient_name(prefix + name, parameter) if parameter else prefix + name: values[order, n]
        for order, parameter in enumerate(("", *request.gradients))
        for n, name in enumerate(names)
    }
    results[f"{prefix}error_estimate"] = error
    results[f"{prefix}status"] = np.where(np.isnan(error), Status.INVALID, status).astype(np.int8)
    return results


def solve_days(
    center: CallCenter,
    interval: Value,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] = (),
    device: str | None = None,
    threads: int | None = None,
    advance: Callable[[int], object] = lambda _: None,
) -> dict[str, np.ndarray]:
    """The ``measures``, their derivatives, ``error_estimate`` and ``status`` of every interval.

    The centre's fields and the lengths ``interval`` broadcast, and their last axis is the interval.
    Each result also comes for the whole day, without that axis: ``overall_<measure>``,
    ``d_overall_<measure>_d_<parameter>``, ``overall_error_estimate`` and ``overall_status``. The
    measures in `WHOLE_DAY_ONLY` come only so. A measure that has no meaning in an interval is NaN.

    ``method=None`` is auto; with a method, the steps and levels are still found. ``gradients``
    names fields of the centre, or of its law as ``patience_<field>``, each moved by the same amount
    in every interval; ``demand`` is a factor on all first attempts, at 1. One invalid interval
    makes its day invalid. The only value that raises an error is a fall of more than `MAX_LEVELS`
    agents. ``advance`` is told the intervals of each job done.
    """
    convert = partial(np.asarray, dtype=float)
    center, length = as_arrays(center, convert), convert(interval)
    shape = day_shape(center, length)
    devices = find_devices(choose_device(device, math.prod(shape[:-1])))
    _check_gradients(center, gradients)
    request = Request.days(method, tolerance, gradients, math.prod(shape))
    asked = list(MEASURES if measures is None else measures)
    names = [name for name in asked if name not in WHOLE_DAY_ONLY]

    with jax.enable_x64(True), np.errstate(all="ignore"):
        valid = np.broadcast_to(is_valid_interval(center, length), shape).all(-1).ravel()
        axes = shape[:-1], shape[-1:]
        days = Days(spread(center, *axes), spread_array(length, *axes))
        _check_leaving(days.center.agents[valid])
        call = _Call(days, request, names, devices)
        whole = np.full((1 + len(gradients), len(OUTPUTS), len(valid)), np.nan)
        error = np.full(len(valid), np.nan)
        if valid.any():
            segments = cut(call.days, np.flatnonzero(valid), request.aim)
            solved = _solve_segments(call, segments, threads, advance)
            whole[..., valid], error[valid] = call.finish(*solved)
        if not valid.all():
            advance(int((~valid).sum()) * shape[-1])
        whole = whole[:, [OUTPUTS.index(name) for name in asked]]
        by_day = _named(asked, whole, error, request, "overall_")
        by_interval = _named(names, call.values, call.error, request)
    results: dict[str, Any] = {name: x.reshape(shape) for name, x in by_interval.items()}
    return results | {name: x.reshape(shape[:-1]) for name, x in by_day.items()}
