"""The [day] table: demand, handle time and agents, in equal intervals that follow one another."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any

import numpy as np

from qbdjax.config.fitted import read_adjustments
from qbdjax.config.keys import BY_INTERVAL, DAY_KEYS, MAX_INTERVALS, OTHER_FORM, WHOLE_KEYS
from qbdjax.config.section import Section
from qbdjax.config.values import read_list, read_setting
from qbdjax.core.parameters import POSITIVE, Parameter
from qbdjax.errors import InputError
from qbdjax.tables.units import TIME_UNITS

LENGTH = Parameter("length of an interval", "time", POSITIVE)
KEYS_OF_A_DAY = ("interval", *BY_INTERVAL, "start", "clock_changes", "table", "reading", *DAY_KEYS)
_NEUTRAL = {"demand": 1.0, "extra_agents": 0.0}


@dataclass(frozen=True, eq=False)
class Day:
    """``columns`` has a value for each interval, of those keys that [model] does not give."""

    interval: float
    columns: dict[str, np.ndarray]
    starts: np.ndarray | None  # on the wall clock: dates and times, or texts such as "08:30"

    @property
    def size(self) -> int:
        return len(next(iter(self.columns.values())))

    def name_of(self, row: int) -> str:
        """For messages."""
        start = "" if self.starts is None else f" ({clock_text(self.starts[row])})"
        return f"interval {row + 1}{start}"

    def spread(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of some days, with the interval as a further axis.

        ``demand`` and ``extra_agents`` are worked in.
        """
        replaced = {OTHER_FORM.get(key) for key in self.columns}
        spread = {k: np.asarray(v)[..., None] for k, v in values.items() if k not in replaced}
        spread |= self.columns
        agents, extra = spread["agents"], spread.pop("extra_agents")
        spread["agents"] = np.where(agents > 0, agents + extra, 0.0)
        spread["arrival_rate"] = spread["arrival_rate"] * spread.pop("demand")
        return spread


def clock_text(start: Any) -> str:
    """A start as people write it: "2026-03-02 08:30", or "08:30"."""
    if not isinstance(start, np.datetime64):
        return str(start)
    return str(np.datetime_as_string(start, "s")).replace("T", " ").removesuffix(":00")


def read_day(top: Section, supplied: set[str]) -> tuple[Day, dict[str, Any]]:
    """The day, and the settings of those of its axes that no scenario has ``supplied``."""
    section, model = top.section("day"), top.section("model")
    section.allow(KEYS_OF_A_DAY)
    if "reading" in section:
        raise section.error("reading", "it says how to read a table. Remove it, or add table.")
    for key in BY_INTERVAL:
        rivals = [name for name in (key, OTHER_FORM.get(key, "")) if name in model]
        if key in section and rivals:
            raise model.error(rivals[0], f"[day] gives {key} too. Keep one of the two.")
        if key in section and key in supplied:
            raise top.error(
                "design.table",
                f"[day] gives {key} too. Remove that column; demand and extra_agents vary a day.",
            )
        if key not in section and not rivals and key not in supplied:
            raise section.error(
                key, "this key is missing. Give one value for each interval, or one for all."
            )
    if "interval" not in section:
        raise section.error("interval", 'this key is missing. Add it, as in interval = "30 min".')
    interval, columns = section.quantity("interval", LENGTH), _read_columns(section)
    day = Day(interval, _as_fitted(top.section("fit"), columns), None)
    settings = {
        key: read_setting(section, key, x, key in WHOLE_KEYS) if key in section else _NEUTRAL[key]
        for key, x in DAY_KEYS.items()
        if key not in supplied
    }
    return replace(day, starts=_read_starts(section, day)), settings


def _read_columns(section: Section) -> dict[str, np.ndarray]:
    columns = {key: _read_column(section, key) for key in BY_INTERVAL if key in section}
    if not columns:
        raise section.error("", "nothing changes through the day. Move arrival_rate here.")
    lengths = {key: len(x) for key, x in columns.items() if isinstance(section.get(key), list)}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
        raise section.error("", f"give every list one value for each interval: {found}.")
    if (size := max(lengths.values(), default=1)) > MAX_INTERVALS:
        raise section.error("", f"it has over {MAX_INTERVALS:,} intervals. Take longer ones.")
    return {key: np.resize(values, size) for key, values in columns.items()}


def _read_column(section: Section, key: str) -> np.ndarray:
    given, declared = section.get(key), BY_INTERVAL[key]
    if isinstance(given, dict):
        raise section.error(
            key,
            "a range does not fit here. Give one value for each interval, or one for all. To vary "
            "a day, use demand and extra_agents, or move the key to [model].",
        )
    if not isinstance(given, list):
        return np.array([section.quantity(key, declared)])
    try:
        return read_list(section, key, declared)
    except InputError:
        for number, value in enumerate(given, 1):
            section.convert(f"{key}, interval {number}", value, declared)
        raise


def _as_fitted(fit: Section, columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Under a fit, a day's figures are those of a report, as they are in a plan or a prediction."""
    adjustments = read_adjustments(fit)
    adjusted = {"service_time": adjustments.service_time, "agents": adjustments.available}
    return {key: adjusted[key](x) if key in adjusted else x for key, x in columns.items()}


def _read_starts(section: Section, day: Day) -> np.ndarray | None:
    if "start" not in section:
        return None
    seconds = np.arange(day.size) * day.interval * float(TIME_UNITS[section.time_unit])
    seconds += _clock_shifts(section, day.size)
    if not seconds[-1] < 1e9:
        raise section.error("start", "the day would last for decades. Check its interval.")
    first, has_date = _first_start(section)
    starts = np.datetime64(first.replace(tzinfo=None), "s") + seconds.round().astype("m8[s]")
    return starts if has_date else np.array([clock_text(x)[11:] for x in starts], object)


def _first_start(section: Section) -> tuple[datetime, bool]:
    text = str(given := section.get("start")).strip()
    if ":" in text[:3]:
        with suppress(ValueError):
            hour, rest = text.split(":", 1)
            clock = time.fromisoformat(f"{hour:0>2}:{rest}")
            return datetime.combine(date(1970, 1, 1), clock), False
    with suppress(ValueError):
        if 1900 <= (moment := datetime.fromisoformat(text)).year < 2200:
            return moment, True
    raise section.error(
        "start",
        f'{given!r:.60} is not one time such as "08:00" or "2026-03-02 08:00". It is the start of '
        "the first interval; for a start on every row, use table.",
    )


def _clock_shifts(section: Section, size: int) -> np.ndarray:
    """The seconds by which the wall clock has been moved, at each interval."""
    shifts, changes = np.zeros(size), section.get("clock_changes", [])
    for change in changes if isinstance(changes, list) else [changes]:
        match change:
            case [int(number), int(minutes) | float(minutes)] if (
                1 < number <= size and abs(minutes) <= 1440
            ):
                shifts[number - 1 :] += 60 * minutes
            case _:
                raise section.error(
                    "clock_changes",
                    "give pairs of an interval's number and the minutes by which clocks move "
                    f"before it, as in [[5, 60]], not {change!r:.60}.",
                )
    return shifts


def check_day(
    top: Section, day: Day, values: Mapping[str, Any], gradients: tuple[str, ...]
) -> None:
    """``values`` has each parameter at the ends of its range, or in each scenario."""
    fewest, extra = np.min(values["agents"]) if "agents" in values else 0, values["extra_agents"]
    agents = day.columns.get("agents", np.full(day.size, fewest))
    least = np.where(agents > 0, agents + np.min(extra), 0)
    if least.min() < 0:
        row = int(least.argmin())
        raise top.error(
            "day.extra_agents",
            f"{np.min(extra):g} leaves fewer than no agents in {day.name_of(row)}, which has "
            f"{agents[row]:g}. Give {-int(agents[row])} or more.",
        )
    if least.max() > (lines := np.max(values.get("capacity", np.inf))):
        row = int(least.argmax())
        raise top.error(
            "model.capacity",
            f"{lines:g} lines are fewer than the {least[row]:g} agents of {day.name_of(row)}. "
            "Raise it, or give waiting_room, which counts the places on hold only.",
        )
    if "service_time" in gradients and np.ptp(day.columns.get("service_time", 0)):
        raise top.error(
            "output.gradients",
            "a gradient in service_time needs one handle time for the whole day. Give one, or ask "
            "for service_rate, which moves every interval's rate by the same amount.",
        )
