"""What to simulate: one centre, and the [simulation] table that says for how long."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qbdjax.config.files import Source, read_document
from qbdjax.config.keys import BY_INTERVAL, DEMAND_CV, KEYS, MODEL_KEYS
from qbdjax.config.overrides import Overrides
from qbdjax.config.parameters import Parameters
from qbdjax.config.section import Section
from qbdjax.config.values import read_list
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.inputs import center_shape
from qbdjax.core.parameters import MAX_AGENTS, NON_NEGATIVE, POSITIVE, Domain, Parameter
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.errors import InputError
from qbdjax.model.sources import read_configuration
from qbdjax.simulation import day as one_day
from qbdjax.simulation.lengths import FEWEST_RUNS, many_runs, usual_duration, usual_warm_up
from qbdjax.tables.moments import DAY
from qbdjax.tables.units import TIME_UNITS

MAX_CALLS = 10**9
MAX_REPLICATIONS = 10_000
_MAX_CELLS = 5 * 10**7  # intervals times agents, or times replications
_MAX_DAYS = 100_000
_A_MONDAY = "2024-01-01"
_LENGTH = Parameter("length of time", "time", POSITIVE)
_ON_DUTY = Domain(
    f"a whole number from 0 to {MAX_AGENTS:,}",
    lambda x: (x >= 0) & (x <= MAX_AGENTS) & (x.round() == x),
)
_BY_INTERVAL = BY_INTERVAL | {"agents": KEYS["agents"]._replace(domain=_ON_DUTY)}
_KEYS = ("seed", "duration", "warm_up", "replications", "start", "interval", *_BY_INTERVAL)


@dataclass(frozen=True, eq=False)
class Setup:
    """Times are in the configuration's unit, and count from ``start``."""

    parameters: Parameters
    top: Section  # for messages
    files: tuple[Path, ...]
    record: dict[str, Any] | None  # a configuration that gives this simulation again
    center: CallCenter  # its fields hold one value, or one for each interval of the cycle
    by_interval: dict[str, np.ndarray]  # empty for a steady centre
    interval: float
    start: np.datetime64
    duration: float
    warm_up: float
    replications: int
    seed: int
    device: str
    is_log: bool

    @property
    def demand_cv(self) -> float:
        return self.parameters.fixed[DEMAND_CV]

    @property
    def day_length(self) -> float:
        return DAY / self.seconds

    @property
    def days(self) -> int:
        """Each has a factor on demand of its own. Steady measures need a run that keeps to one."""
        has_days = self.demand_cv and (self.is_log or self.by_interval)
        return math.ceil(self.duration / self.day_length) if has_days else 1

    @property
    def intervals(self) -> int:
        return math.prod(center_shape(self.center))

    @property
    def seconds(self) -> float:
        """Seconds in the time unit."""
        return float(TIME_UNITS[self.parameters.time_unit])

    @property
    def first_attempts(self) -> float:
        """About how many one replication has, with its warm-up."""
        return float(self.center.arrival_rate.mean()) * (self.duration + self.warm_up)

    def progress(self, time: float, replications: int) -> tuple[int, int]:
        """The first attempts done and to do, roughly, when the replications reach ``time``."""
        share = min((time + self.warm_up) / (self.duration + self.warm_up), 1)
        total = self.first_attempts * replications
        return round(share * total), round(total)

    def each_interval(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.intervals)

    def error(self, key: str, problem: str) -> InputError:
        return self.top.section("simulation").error(key, problem)

    def require_size(self, replications: int) -> None:
        """Refuse a run that would not end in any useful time, or not fit in memory."""
        if not (calls := self.first_attempts * replications) <= MAX_CALLS:
            raise self.error(
                "duration",
                f"this run has {calls:.3g} first attempts, and the limit is {MAX_CALLS:,}. "
                "Shorten duration or warm_up, or take fewer replications.",
            )
        if self.days > _MAX_DAYS:
            raise self.error(
                "duration", f"under demand_cv, a run has at most {_MAX_DAYS:,} days. Shorten it."
            )
        if self.intervals * max(self.center.agents.max(), 16 * replications) > _MAX_CELLS:
            raise self.error(
                "interval",
                f"{self.intervals:,} intervals are too many for these agents and replications. "
                "Take longer intervals or a shorter cycle.",
            )


def read_setup(
    source: Source | CallCenter,
    overrides: Overrides,
    device: str | None = None,
    is_log: bool = False,
    **options: Any,
) -> Setup:
    """``options`` are keys of [simulation] that win over the file's, unless they are None."""
    law, device = None, choose_device(device)  # one long sequence of small steps suits no GPU
    find_devices(device)
    if isinstance(source, CallCenter):
        source, law = _as_tables(source)
    top = read_document(source, overrides).top
    given = {key: value for key, value in options.items() if value is not None}
    section = top.section("simulation")
    section = replace(section, table={**section.table, **given})
    section.allow(_KEYS)
    if "day" in top:
        one_day.refuse_a_cycle(section)
    by_interval = _read_lists(section)
    configuration = read_configuration(source, overrides, optional=tuple(by_interval))
    top, day = configuration.top, configuration.parameters.day
    try:
        configuration.require_one_center("a simulation", but=tuple(by_interval))
    except InputError as error:
        hint = "" if day else " Values by interval go under [simulation] or [day]."
        raise InputError(f"{error}{hint}") from None
    center = configuration.parameters.center(by_interval)
    center = as_arrays(
        replace(center, patience=law or center.patience), partial(np.asarray, dtype=float)
    )
    if (center.capacity < center.agents).any():
        raise section.error("agents", "some are above model.capacity. Give waiting_room instead.")
    if not center.agents.any():
        owner = top.section("day") if day else section
        raise owner.error("agents", "nobody is ever on duty. Give some interval an agent.")

    is_uncertain = configuration.parameters.fixed[DEMAND_CV] > 0
    if day:
        center = one_day.playable(top, day, center)
        by_interval, interval, warm_up = day.columns, day.interval, 0.0
        usual = day.size * interval
    else:
        interval = section.quantity("interval", _LENGTH) if by_interval else 1.0
        any_length = _LENGTH._replace(domain=NON_NEGATIVE)
        warm_up = section.quantity("warm_up", any_length, usual_warm_up(center))
        cycle = interval * center_shape(center)[0] if by_interval else None
        usual = usual_duration(center, warm_up, cycle, is_short=is_uncertain and not is_log)
    duration = section.quantity("duration", _LENGTH, usual)
    runs = many_runs(center, duration + warm_up) if day or is_uncertain else FEWEST_RUNS
    return Setup(
        configuration.parameters,
        top,
        configuration.files,
        None if law else {**top.table, "simulation": dict(section.table)},
        center,
        by_interval,
        interval,
        _read_start(section, one_day.first_start(day, _A_MONDAY)),
        duration,
        warm_up,
        section.whole("replications", 2, MAX_REPLICATIONS, default=runs),
        section.whole("seed", 0, 2**63 - 1, default=0),
        device,
        is_log,
    )


def _as_tables(center: CallCenter) -> tuple[dict[str, Any], Any]:
    """The configuration of a centre, and its law if no configuration can name that."""
    from qbdjax.sweeping.labelled_center import LabelledCenter

    labelled = LabelledCenter(center)
    if labelled.dims or center_shape(labelled.center):
        raise InputError("simulate takes a single centre. Give each field one value.")
    if tables := labelled.configuration():
        return tables, None
    model = {key: x.item() for key, x in labelled.fields.items() if key in MODEL_KEYS}
    return {"model": model | labelled.rule}, center.patience


def _read_lists(section: Section) -> dict[str, np.ndarray]:
    lists = {key: read_list(section, key, x) for key, x in _BY_INTERVAL.items() if key in section}
    if len({len(values) for values in lists.values()}) > 1:
        lengths = ", ".join(f"{key} has {len(values)}" for key, values in lists.items())
        raise section.error("", f"give every list one value for each interval: {lengths}.")
    if lists and "interval" not in section:
        raise section.error("interval", 'the lists need it. Add it, as in interval = "30 min".')
    if "interval" in section and not lists:
        raise section.error("interval", f"add a list of {' or '.join(_BY_INTERVAL)}, or remove it.")
    return lists


def _read_start(section: Section, default: str) -> np.datetime64:
    given = section.get("start", default)
    try:
        moment = datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise section.error("start", f'{given!r} is not a time like "2024-01-01 08:00".') from None
    return np.datetime64(moment.replace(tzinfo=None), "ms")
