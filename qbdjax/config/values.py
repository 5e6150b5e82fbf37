"""What a parameter may be set to: one value, a list or range of values, or a span to sample."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qbdjax.config.section import Section, plain_numbers
from qbdjax.core.parameters import POSITIVE, Parameter
from qbdjax.tables.units import parse_exact

MAX_AXIS_LENGTH = 10_000_000


@dataclass(frozen=True, eq=False)
class Axis:
    """Distinct values in rising or falling order, as CF asks of a coordinate."""

    values: np.ndarray

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values at ``shares`` in [0, 1]. Uniform shares make each value equally likely."""
        size = self.values.size
        return self.values[np.minimum((shares * size).astype(np.intp), size - 1)]


@dataclass(frozen=True)
class Span:
    """Every value between two bounds, both included: a range with no ``num`` or ``step``."""

    bounds: tuple[float, float]
    log: bool = False
    whole: bool = False

    def at(self, shares: np.ndarray) -> np.ndarray:
        """The values at ``shares`` in [0, 1], evenly on the span's scale."""
        low, high = self.bounds
        if self.whole:  # so that the ends are as likely as the numbers between
            low, high = low - 0.5, high + 0.5
        values = low * (high / low) ** shares if self.log else low + (high - low) * shares
        return np.clip(values.round() if self.whole else values, *self.bounds)


Varied = Axis | Span


def read_setting(section: Section, key: str, declared: Parameter, whole: bool) -> float | Varied:
    """The setting of one parameter. ``whole`` says that it takes whole numbers only."""
    value = section.get(key)
    if isinstance(value, dict):
        return _read_range(section.section(key), declared, whole)
    if isinstance(value, list):
        return _axis(read_list(section, key, declared))
    return section.quantity(key, declared)


def read_list(section: Section, key: str, declared: Parameter) -> np.ndarray:
    """A list of quantities, in the order given."""
    values = section.get(key)
    if not isinstance(values, list) or not values:
        raise section.error(key, f"it must be a list of at least one value, not {values!r}.")
    if (numbers := plain_numbers(values, declared)) is not None:
        return numbers
    return np.array([section.convert(key, value, declared) for value in values])


def _axis(values: np.ndarray) -> Axis:
    falling = (values[1:] < values[:-1]).all()
    return Axis(values if falling else np.unique(values))


def _read_range(section: Section, declared: Parameter, whole: bool) -> Varied:
    section.allow(["start", "stop", "num", "step", "scale"])
    start, stop = section.quantity("start", declared), section.quantity("stop", declared)
    log = section.choice("scale", ["linear", "log"], "linear") == "log"
    if math.inf in (start, stop):
        raise section.error("", "a range must have finite ends. Use a list instead.")
    if log and min(start, stop) <= 0:
        raise section.error("scale", "a log range must have both ends above 0.")
    if "step" in section and ("num" in section or log):
        other = "num" if "num" in section else "a log scale"
        raise section.error("step", f"it cannot go with {other}. Give num alone.")
    if "step" not in section and "num" not in section:
        return Span((min(start, stop), max(start, stop)), log, whole)

    first, last = (_exact(section, end, declared) for end in ("start", "stop"))
    if "step" in section:
        step = _read_step(section, declared, whole) * (1 if last >= first else -1)
        # The slack keeps the stop when the step is a rounded fraction such as 0.3333333333333334.
        count = math.floor((last - first) / step + Fraction(1, 10**9)) + 1
        if count > MAX_AXIS_LENGTH:
            raise section.error(
                "step", f"an axis holds at most {MAX_AXIS_LENGTH:,} values. Take a longer step."
            )
    else:
        count = section.whole("num", 1, MAX_AXIS_LENGTH)
        step = (last - first) / max(count - 1, 1)
    values = _log_steps(start, stop, count) if log else _even_steps(first, step, count)
    values = np.clip(values, min(start, stop), max(start, stop))
    return _axis(values.round() if whole else values)


def _exact(section: Section, key: str, declared: Parameter) -> Fraction:
    return Fraction(parse_exact(section.get(key), declared.dimension, section.time_unit))


def _read_step(section: Section, declared: Parameter, whole: bool) -> Fraction:
    """The step's length. Its sign is free, as the ends give the direction."""
    length = POSITIVE._replace(text="finite and not 0", contains=lambda x: 0 < abs(x) < math.inf)
    given = section.get("step")
    in_percent = isinstance(given, str) and declared.dimension == "number"
    section.convert(
        "step", given.rstrip("% ") if in_percent else given, declared._replace(domain=length)
    )
    step = abs(_exact(section, "step", declared))
    if whole and step.denominator != 1:
        raise section.error("step", f"it must be a whole number, not {given!r}.")
    return step


def _even_steps(first: Fraction, step: Fraction, count: int) -> np.ndarray:
    """Each value rounded once, so that ``.sel(feedback_prob=0.15)`` finds its point."""
    scale = math.lcm(first.denominator, step.denominator)
    if scale < 2**53 and (abs(first) + abs(step) * count) * scale < 2**53:
        return (int(first * scale) + int(step * scale) * np.arange(count)) / scale
    return np.linspace(float(first), float(first + step * (count - 1)), count)


def _log_steps(start: float, stop: float, count: int) -> np.ndarray:
    """Geometric steps, in which a value that is round but for rounding error is made round."""
    values = np.geomspace(start, stop, count)
    scale = 10.0 ** np.clip(5 - np.floor(np.log10(values)), 0, 22)
    rounded = (values * scale).round() / scale
    return np.where(abs(rounded - values) < 1e-14 * values, rounded, values)
