"""Solve many points to a tolerance, on all cores or devices. NumPy in, NumPy out."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.inputs import center_shape, is_valid
from qbdjax.core.measures import MEASURES
from qbdjax.core.methods import Method
from qbdjax.core.status import Status
from qbdjax.engine.batches import spread
from qbdjax.engine.devices import Placement, choose_device, find_devices
from qbdjax.engine.packing import take
from qbdjax.engine.request import SHORT_SEARCH, Request
from qbdjax.engine.sizes import common_levels, fine_levels
from qbdjax.engine.steady.job import Job
from qbdjax.engine.steady.refinement import Refinement
from qbdjax.engine.threads import in_threads

JOBS_IN_A_CALL = 4  # at least, on a CPU
_SAMPLE = 256


def gradient_name(measure: str, parameter: str) -> str:
    return f"d_{measure}_d_{parameter}"


def _job_size(count: int, devices: list[Any]) -> int:
    """Points per job. It does not depend on the threads, so neither do the last digits."""
    placement = Placement(devices[0])
    # A CPU's jobs are for its cores to share; an accelerator does best with one.
    jobs = len(devices) * (
        1 if placement.is_accelerator else math.ceil(JOBS_IN_A_CALL / len(devices))
    )
    jobs *= math.ceil(count / (jobs * placement.job_size)) or 1
    return max(math.ceil(count / jobs), 1) if count >= 64 * jobs else 64


def _shared_levels(center: CallCenter, valid: np.ndarray, request: Request, device: Any) -> Request:
    """The request with level counts for all its jobs, so that few programs are compiled."""
    rows = np.flatnonzero(valid)
    if not request.is_bulk or not len(rows):
        return request._replace(levels=common_levels(request.size, request.is_short_search))
    # Steps of the golden ratio fall on all parts of any grid.
    sample = rows[(np.arange(_SAMPLE) * 0.6180339887 % 1 * len(rows)).astype(int)]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        heights = Refinement(Job(take(center, sample), request, device)).heights
    levels = fine_levels(heights, len(rows), request.part_of)
    if Placement(device).is_accelerator:  # its programs take far longer to compile than to run
        levels = tuple(sorted({1 << (count - 1).bit_length() for count in levels}))
    return request._replace(levels=levels)


def solve_points(
    center: CallCenter,
    method: Method | None = None,
    *,
    tolerance: float | None = None,
    measures: Sequence[str] | None = None,
    gradients: Sequence[str] = (),
    device: str | None = None,
    threads: int | None = None,
    advance: Callable[[int], object] = lambda _: None,
    part_of: int = 0,
) -> dict[str, np.ndarray]:
    """The ``measures``, their derivatives, ``error_estimate`` and ``status`` of every point.

    The centre's fields broadcast, and ``method=None`` is auto. ``gradients`` names fields of the
    centre, or of its law as ``patience_<field>``. No value raises an error: it gives a status.
    ``measures`` may name any of `OUTPUTS`. ``advance`` is told the points of each job done.
    The calls of a search, or the chunks of a sweep, share programs if they give as ``part_of`` the
    points of the search's largest call, or of the whole sweep.
    """
    center = as_arrays(center, partial(np.asarray, dtype=float))
    shape = center_shape(center)
    count = math.prod(shape)
    devices = find_devices(choose_device(device, count))
    measures = tuple(MEASURES if measures is None else measures)
    size = max(count, part_of) if part_of <= SHORT_SEARCH else count
    request = Request.steady(method, tolerance, gradients, size)
    request = request._replace(measures=measures or (next(iter(MEASURES)),), part_of=part_of)
    with np.errstate(all="ignore"):
        valid = np.broadcast_to(is_valid(center), shape).ravel()
    center = spread(center, shape)
    request = _shared_levels(center, valid, request, devices[0])

    outputs = {
        gradient_name(name, parameter) if parameter else name: (order, name)
        for order, parameter in enumerate(("", *gradients))
        for name in measures
    }
    results = {name: np.empty(count) for name in (*outputs, "error_estimate")}
    status = np.empty(count, np.int8)

    def solve_job(number: int, first: int) -> int:
        job = slice(first, first + size)
        status[job] = Status.INVALID
        rows = job if valid[job].all() else first + np.flatnonzero(valid[job])
        if valid[job].any():
            with jax.enable_x64(True), np.errstate(all="ignore"):
                device = devices[number % len(devices)]
                found = Refinement(Job(take(center, rows), request, device)).finish()
            for name, (order, measure) in outputs.items():
                results[name][rows] = found.values[order, found.job.measures.index(measure)]
            results["error_estimate"][rows] = found.error
            within = (found.error <= request.tolerance) & np.isfinite(found.values[1:]).all((0, 1))
            status[rows] = np.where(
                found.unstable, Status.UNSTABLE, np.where(within, Status.OK, Status.INACCURATE)
            )
        blank = first + np.flatnonzero(status[job] >= Status.UNSTABLE)
        for values in results.values():
            values[blank] = np.nan
        return len(status[job])

    size = _job_size(count, devices)
    with in_threads(solve_job, range(0, count, size), devices, threads) as jobs:
        for done in jobs:
            advance(done)
    return {name: values.reshape(shape) for name, values in (results | {"status": status}).items()}
