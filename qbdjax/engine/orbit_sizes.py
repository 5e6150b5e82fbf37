"""The sizes that the method auto tries, and which one comes next for a point that missed.

A rung is a number: p > 0 stands for p modes, and −p for counting the orbit in p states.
"""

import numpy as np

from qbdjax.core.blocks.orbit_size import Weight
from qbdjax.core.methods import MAX_ORBIT_LIMIT, Method, Spectral, Truncated
from qbdjax.core.parameters import Value

ALL_LEVELS = 16  # a centre this small keeps every level
TINY_LEVELS = 9  # up to 8 lines: in bulk, worth a program of their own for a quarter less time
FIRST_MODES = 6
_MODES = np.array([FIRST_MODES, 12, 18, 32, 64, np.inf])
_COUNTS = np.array([32, 64, 128, 256, 512, 1024, MAX_ORBIT_LIMIT + 1, np.inf])

# The most that one point may cost, as levels × size³ (some seconds) and levels × size² (1 GB).
_MOST_WORK = 6e10
MOST_FLOATS = 2**27


def method_of(rung: int) -> Method:
    return Spectral(rung) if rung > 0 else Truncated(-rung - 1)


def level_bucket(heights: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The compiled level count. Loops stop at the true height, so few buckets are needed."""
    power = np.maximum(np.ceil(np.log2(heights)).astype(int), 4)
    coarse = np.where((power == 4) & (sizes <= 12), 4, np.maximum(power | 1, 7))
    return 1 << np.where(sizes.astype(float) ** 2 * 2.0**coarse <= 2**22, coarse, power)


def next_rung(
    modes: np.ndarray,
    counted: np.ndarray,
    weight: Weight,
    heights: Value,
    error: Value,
    tolerance: float,
) -> np.ndarray:
    """The rung after ``modes`` modes and ``counted`` states have failed, or 0 if there is none."""

    def affordable(size: np.ndarray) -> np.ndarray:
        fits = (heights * size**3 <= _MOST_WORK) & (2 * heights * size**2 <= MOST_FLOATS)
        return np.where(fits, size, np.inf)

    more_modes = affordable(_MODES[np.searchsorted(_MODES, modes, side="right")])
    # In a small centre each mode gains about a digit, so a near miss needs only two more.
    near = (modes == FIRST_MODES) & (heights <= ALL_LEVELS) & (error < 100 * tolerance)
    more_modes = np.where(near, FIRST_MODES + 2, more_modes)
    mean, spread = np.nan_to_num(weight.mean), 1 + np.nan_to_num(weight.dispersion)
    depth = -np.log(tolerance)
    reach = mean + np.sqrt(depth * mean * spread) + 0.5 * depth * spread
    states = affordable(_COUNTS[np.searchsorted(_COUNTS, np.maximum(reach, counted + 1))])
    # Modes converge slowly when callers redial much faster than they are served, and then the
    # orbit is short. So counting is tried once it costs about as much as the next expansion.
    counts = ((modes >= 18) & (states <= 2 * more_modes)) | np.isinf(more_modes)
    return np.nan_to_num(np.where(counts, -states, more_modes), neginf=0).astype(int)
