"""Simulate the real queue, for a call log or for the measures with confidence intervals."""

from __future__ import annotations

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.config.files import Source, plain
from qbdjax.config.keys import KEYS, OTHER_FORM, RULE, in_use, parameter_coordinate
from qbdjax.config.overrides import Overrides
from qbdjax.core.center import CallCenter
from qbdjax.core.methods import MIXTURE_TOLERANCE
from qbdjax.core.status import Status
from qbdjax.engine.demand.mixture import Results, mix_days, mix_points
from qbdjax.engine.devices import core_count, find_devices
from qbdjax.results.netcdf import OVERALL, result_attributes, set_encoding, variable_attributes
from qbdjax.simulation.log import log_blocks
from qbdjax.simulation.measures import (
    CONFIDENCE,
    RATIOS,
    Estimate,
    Recorder,
    Totals,
    drifts,
    estimate,
    pooled,
)
from qbdjax.simulation.replications import attempts_of
from qbdjax.simulation.setup import Setup, read_setup
from qbdjax.sweeping.day.labels import day_attributes, day_coordinates
from qbdjax.sweeping.labels import rule_coordinate

Progress = Callable[[int, int], None]
_BATCH = 16


def simulate(
    configuration: Source | CallCenter,
    *,
    log: bool = False,
    seed: int | None = None,
    duration: float | str | None = None,
    replications: int | None = None,
    overrides: Overrides = (),
    device: str | None = None,
) -> xr.Dataset | pd.DataFrame:
    """Simulate one centre: a TOML file, a mapping, a result file or a `CallCenter` in minutes.

    The result has each measure with its 95% confidence interval and the chain's value. With
    ``log=True`` it is instead the call log of the first replication, as a DataFrame.

    ``seed``, ``duration`` (such as "2 weeks") and ``replications`` win over the configuration's
    [simulation] table, which can also vary demand, handle time and agents by interval.
    With a [day] table, each run plays that day once, from an empty centre.
    ``overrides`` sets dotted keys, as in ``{"model.agents": 5}``. ``device`` is by default "cpu".
    """
    options = plain({"seed": seed, "duration": duration, "replications": replications})
    setup = read_setup(configuration, overrides, device, log, **options)
    return pd.concat(log_blocks(setup), ignore_index=True) if log else simulate_measures(setup)


def simulate_measures(setup: Setup, progress: Progress | None = None) -> xr.Dataset:
    setup.require_size(setup.replications)
    day, unit = setup.parameters.day, setup.parameters.time_unit
    names = [name for name in setup.parameters.output.measures if name in RATIOS]
    dims, chain = ("interval",) if setup.by_interval else (), _chain(setup, names)
    is_unstable = not dims and chain["status"] == Status.UNSTABLE
    if is_unstable and not setup.demand_cv:
        raise setup.top.error(
            "model", f"{Status.UNSTABLE.remedy} A call log can still be simulated."
        )
    totals = _run(setup, progress)
    variables: dict[str, Any] = {}
    for name in names:
        attrs = variable_attributes(name, unit)
        found = estimate(totals if dims else pooled(totals), name)
        if is_unstable and np.isnan(chain[name]):  # it would only tell the length of the runs
            found = Estimate(*np.full(3, np.nan))
        variables |= _with_bounds(name, dims, found, attrs)
        pattern = "{}, by the chain" if day else "{}, by the steady chain"
        variables[f"{name}_chain"] = (dims, _vouched_for(chain, name), _renamed(attrs, pattern))
    for name in names if dims else ():
        attrs = _renamed(variable_attributes(name, unit), "{}, over all intervals")
        variables |= _with_bounds(OVERALL + name, (), estimate(pooled(totals), name), attrs)
        if day:
            solved = _vouched_for(chain, name, OVERALL)
            variables[f"{OVERALL}{name}_chain"] = ((), solved, _renamed(attrs, "{}, by the chain"))
    status = Status.INACCURATE if not dims and drifts(totals) else Status.OK
    status = Status.UNSTABLE if is_unstable else status
    variables["status"] = ((), np.int8(status), variable_attributes("status", unit))
    settings = {
        "time_unit": unit,
        RULE: setup.center.service_level_rule,
        "confidence": CONFIDENCE,
        "seed": setup.seed,
        "replications": setup.replications,
        "duration": setup.duration,
        "warm_up": setup.warm_up,
        "attempts": int(totals["attempts"].sum()),
    }
    platform = find_devices(setup.device)[0].platform
    attributes = result_attributes("simulation", setup.record, platform) | settings
    attributes |= day_attributes(day, unit)
    return set_encoding(xr.Dataset(variables, _coordinates(setup), attributes))


def _chain(setup: Setup, names: list[str]) -> Results:
    if day := setup.parameters.day:
        return mix_days(setup.center, day.interval, setup.demand_cv, device=setup.device)
    return mix_points(setup.center, setup.demand_cv, measures=names, device=setup.device)


def _vouched_for(chain: Results, name: str, prefix: str = "") -> np.ndarray:
    """A share has a value also where the busiest days have no steady state."""
    status, error = chain[f"{prefix}status"], chain[f"{prefix}error_estimate"]
    is_sound = (status == Status.OK) | (status == Status.UNSTABLE) & (error <= MIXTURE_TOLERANCE)
    return np.where(is_sound, chain.get(prefix + name, np.nan), np.nan)


def _renamed(attrs: dict[str, Any], pattern: str) -> dict[str, Any]:
    return attrs | {"long_name": pattern.format(attrs["long_name"])}


def _with_bounds(name: str, dims: tuple, found: Estimate, attrs: dict[str, Any]) -> dict[str, Any]:
    variables = {name: (dims, found.value, attrs)}
    for end in ("lower", "upper"):
        pattern = f"{{}}, {end} end of the {CONFIDENCE:.0%} interval"
        variables[f"{name}_{end}"] = (dims, getattr(found, end), _renamed(attrs, pattern))
    return variables


def _coordinates(setup: Setup) -> dict[str, Any]:
    parameters, unit = setup.parameters, setup.parameters.time_unit
    law = parameters.laws[0]
    values = {**parameters.fixed, **(law.fixed if setup.record else {}), **setup.by_interval}
    coords: dict[str, Any] = {
        key: (("interval",) * np.ndim(value), *parameter_coordinate(key, value, unit))
        for key, value in in_use(values).items()
        if not KEYS[key].vector and OTHER_FORM.get(key) not in setup.by_interval
    }
    coords["patience"] = (
        (),
        law.label if setup.record else "custom",
        {"long_name": "patience law"},
        {"dtype": "S1"},  # HDF5 crashes on a scalar string in a file that is open twice
    )
    if parameters.day:
        coords |= day_coordinates(parameters.day, unit)
    elif setup.by_interval:
        attrs = {"long_name": "start of the interval within the cycle", "units": unit}
        coords["interval"] = ("interval", setup.interval * np.arange(setup.intervals), attrs)
    return coords | rule_coordinate(parameters.rule)


def _run(setup: Setup, progress: Progress | None) -> Totals:
    """Every batch has the same size, so that one compilation serves. The last may have spares."""
    firsts = range(0, setup.replications, _BATCH)
    reached, stop = np.full(len(firsts), -setup.warm_up), threading.Event()

    def run_batch(first: int) -> Totals:
        recorder = Recorder(setup, _BATCH)
        for block in attempts_of(setup, range(first, first + _BATCH)):
            if stop.is_set():
                break
            recorder.add(block)
            reached[first // _BATCH] = min(block.time[:, -1].min(), setup.duration)
            if progress:
                with reporting:
                    progress(*setup.progress(reached.mean(), setup.replications))
        return recorder.totals

    reporting, executor = threading.Lock(), ThreadPoolExecutor(core_count())
    try:
        parts = list(executor.map(run_batch, firsts))
    finally:
        stop.set()
        executor.shutdown(cancel_futures=True)
    return {
        name: np.concatenate([part[name] for part in parts])[: setup.replications]
        for name in parts[0]
    }
