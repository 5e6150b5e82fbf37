"""Standard errors that allow for the likeness of calls on one day: a jackknife over days."""

import numpy as np

from qbdjax.tables.moments import DAY

_FEWEST_DAYS, _MOST_GROUPS = 14, 60


def groups_of(time: np.ndarray) -> np.ndarray:
    """A number from 0 for each call: its day, or in a short log its twentieth of the calls."""
    _, day = np.unique(time // DAY, return_inverse=True)
    if day.max() + 1 >= _FEWEST_DAYS:
        return day % _MOST_GROUPS
    return np.arange(len(time)) * min(20, len(time)) // len(time)


def tally(group: np.ndarray, cell: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """How many calls of each group fall in each cell."""
    return np.bincount(group * shape[1] + cell, minlength=shape[0] * shape[1]).reshape(shape)


def leave_one_out(sums: np.ndarray) -> np.ndarray:
    """From sums by group: their total, and then the total without each group."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def with_error(estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The estimate and its standard error, from estimates in the order of `leave_one_out`."""
    others = estimates[1:]
    spread = np.sqrt((len(others) - 1) * others.var(axis=0))
    return estimates[0], spread if len(others) > 1 else np.nan * spread


def ratio(top: np.ndarray, bottom: np.ndarray, group: np.ndarray) -> tuple[float, float]:
    """Σ top / Σ bottom, and its standard error."""
    tops, bottoms = (leave_one_out(np.bincount(group, values)) for values in (top, bottom))
    with np.errstate(invalid="ignore", divide="ignore"):
        value, error = with_error(np.where(bottoms > 0, tops / bottoms, np.nan))
    return float(value), float(error)
