"""The sizes of the compiled programs, and which the method auto gives to a point.

An orbit size is a number: p > 0 stands for p modes, and −p for counting the orbit in p states.
"""

import numpy as np

from qbdjax.core.blocks.bases import Weight
from qbdjax.core.methods import MAX_ORBIT_LIMIT, Method, Spectral, Truncated
from qbdjax.core.parameters import Value
from qbdjax.core.quadrature.integrals import COARSE, FINE, FINEST
from qbdjax.engine.request import SHORT_SEARCH

RULES = (COARSE, FINE, FINEST)  # of the wait tables
FEW_POINTS = 128  # in a call whose programs do not depend on the agents
ALL_LEVELS = 16  # a centre this small keeps every level
FEWEST_MODES, SAMPLE_MODES = 6, 8  # in bulk: for such centres, and for larger ones
AMPLE_MODES = 12  # for a few points: enough for nearly all, so that one program is compiled
_MODES = np.array([FEWEST_MODES, SAMPLE_MODES, AMPLE_MODES, 16, 32, 64, np.inf])
_COUNTS = np.array([32, 64, 128, 256, 512, 1024, MAX_ORBIT_LIMIT + 1, np.inf])
_DIGITS_BY_MODE = 0.6  # what the error usually gains
_LEVELS = np.array([9, 16, 32, *(n << power for power in range(5, 19) for n in (2, 3))])
_WORTH_A_PROGRAM = 2**22  # levels saved, over all points: about a second

# The most that one point may cost, as levels × size³ (some seconds) and levels × size² (1 GB).
_MOST_WORK = 6e10
MOST_FLOATS = 2**27


def method_of(size: int) -> Method:
    return Spectral(size) if size > 0 else Truncated(-size - 1)


def level_count(heights: Value) -> np.ndarray:
    """The fewest levels, of those that programs are compiled for, that hold each height."""
    return _LEVELS[np.searchsorted(_LEVELS, heights)]


def coarse_levels(height: int, size: int) -> int:
    """The compiled level count, of which there are few. The recursion stops at the true height."""
    power = max((height - 1).bit_length(), 4)
    coarse = 4 if power == 4 and size <= 16 else max(power | 1, 7)
    return 1 << (coarse if size**2 * 2**coarse <= 2**22 else power)


def common_levels(points: int, is_short_search: bool) -> tuple[int, ...]:
    """For so few ``points``, spare levels cost far less than a second program.

    Up to `FEW_POINTS` get enough for 200 agents. The calls of a search keep to one count.
    """
    return (
        (256,)
        if points <= FEW_POINTS
        else (128,)
        if is_short_search and points <= SHORT_SEARCH
        else ()
    )


def fine_levels(heights: np.ndarray, points: int, part_of: int = 0) -> tuple[int, ...]:
    """Closer counts for so many ``points``, of whose ``heights`` these are a sample.

    All but the recursion takes time in proportion to the count, but each needs its own programs.
    Another chunk may be a little taller, so each rounds up if that costs their sweep little.
    """
    fine = level_count(heights)
    top = int(fine.max())
    power = 1 << (top - 1).bit_length()
    kept = [power if top > ALL_LEVELS and 0 < part_of * (power - top) < _WORTH_A_PROGRAM else top]
    for count in np.unique(fine)[-2::-1]:
        saved = points * np.mean(fine <= count) * (kept[-1] - count)
        if saved > _WORTH_A_PROGRAM or count <= ALL_LEVELS < kept[-1]:
            kept.append(count)
    return tuple(map(int, kept[::-1]))


def _modes_needed(modes: Value, error: Value, tolerance: float) -> np.ndarray:
    digits = np.log10(np.nan_to_num(error, nan=1.0).clip(1e-300, 1) / tolerance)
    return _MODES[np.searchsorted(_MODES, modes + digits / _DIGITS_BY_MODE)]


def cheapest_modes(tried: int, errors: np.ndarray, tolerance: float) -> int:
    """The modes to begin with, for points like a sample that had ``errors`` at ``tried`` modes."""
    needed = _modes_needed(tried, errors, tolerance)

    def cost(modes: np.ndarray) -> np.ndarray:
        return 1 + (modes / 12) ** 2.5

    first = _MODES[np.searchsorted(_MODES, tried) : -2, None]
    costs = cost(first) + np.where(needed > first, cost(needed.clip(AMPLE_MODES)), 0)
    return int(first[costs.mean(1).argmin(), 0])


def next_size(
    modes: np.ndarray,
    counted: np.ndarray,
    weight: Weight,
    heights: Value,
    error: Value,
    tolerance: float,
) -> np.ndarray:
    """The size after ``modes`` modes and ``counted`` states have failed, or 0 if there is none."""

    def affordable(size: np.ndarray) -> np.ndarray:
        fits = (heights * size**3 <= _MOST_WORK) & (2 * heights * size**2 <= MOST_FLOATS)
        return np.where(fits, size, np.inf)

    next_modes = _MODES[np.searchsorted(_MODES, modes, side="right")].clip(min=AMPLE_MODES)
    more_modes = affordable(
        np.maximum(_modes_needed(modes, error, tolerance).clip(max=16), next_modes)
    )
    mean, spread = np.nan_to_num(weight.mean), 1 + np.nan_to_num(weight.dispersion)
    depth = -np.log(tolerance)
    reach = mean + np.sqrt(depth * mean * spread) + 0.5 * depth * spread
    states = affordable(_COUNTS[np.searchsorted(_COUNTS, np.maximum(reach, counted + 1))])
    # Modes converge slowly when callers redial much faster than they are served, and then the
    # orbit is short. So counting is tried once it costs about as much as the next expansion.
    counts = ((modes >= 16) & (states <= 2 * more_modes)) | np.isinf(more_modes)
    return np.nan_to_num(np.where(counts, -states, more_modes), neginf=0).astype(int)
