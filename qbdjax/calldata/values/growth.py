"""Whether a column grows in step with the calls, as a sum does and a mean does not."""

import math

import numpy as np

gammaln = np.vectorize(math.lgamma, otypes=[float])  # SciPy's takes longer to import

CLEAR_GROWTH = 2.0
_MOST = 12.0  # no model of the scatter deserves more trust
_MOST_ROWS = 400
# The scatter of a row has two parts: that of single calls, which many calls average out and a
# forecast lacks, and a drift from row to row. These are their likely coefficients of variation.
_OF_CALLS, _OF_ROWS = np.meshgrid([0, 0.5, 0.8, 1.2, 2.5], [0.04, 0.08, 0.16, 0.35])
# The column goes as a power of the calls. That of a mean is only near 0, as calls may be longer
# or shorter in the busy hours.
_POWERS, _POWER_SPREAD = np.linspace(-1, 2, 61), 0.12


def growth(values: np.ndarray, calls: np.ndarray) -> float:
    """The logarithm of the odds for a power near 1 against one near 0."""
    rows = np.flatnonzero((values > 0) & (calls > 0))
    if len(rows) < 2 or np.ptp(calls[rows]) == 0:
        return 0.0
    if np.ptp(values[rows]) == 0:
        return -_MOST
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]
    fits = _log_likelihoods(values[rows], calls[rows])
    as_mean, as_sum = (
        np.logaddexp.reduce(
            fits - 3 * np.log1p(((_POWERS - power) / _POWER_SPREAD) ** 2 / 5), None
        )  # Student's t
        for power in (0, 1)
    )
    return float(np.clip(as_sum - as_mean, -_MOST, _MOST))


def _log_likelihoods(values: np.ndarray, calls: np.ndarray) -> np.ndarray:
    """For each scatter and power, of gamma laws whose common scale is integrated out."""
    shapes = 1 / (_OF_CALLS.reshape(-1, 1) ** 2 / calls + _OF_ROWS.reshape(-1, 1) ** 2)
    scaled = values[:, None] / calls[:, None] ** _POWERS
    whole = shapes.sum(axis=1, keepdims=True)
    norm = (shapes * np.log(shapes) - gammaln(shapes)).sum(axis=1, keepdims=True) + gammaln(whole)
    return norm + shapes @ np.log(scaled) - whole * np.log(shapes @ scaled)
