"""Calls whose wait the log does not give."""

import numpy as np
import pandas as pd

from qbdjax.calldata.logs.calls import Outcome

MOST_UNKNOWN = 0.1  # of the waits of the answered calls, and of the hang-ups


def filled_waits(wait: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """An unknown wait is that of the last call with the same outcome, or else 0.

    Leaving such calls out would make callers seem more patient, as most of them are hang-ups.
    """
    if not np.isnan(wait).any():
        return wait
    earlier = pd.Series(wait).groupby(outcome).ffill()
    return earlier.groupby(outcome).bfill().fillna(0).to_numpy()


def shows_waits(wait: np.ndarray, outcome: np.ndarray) -> bool:
    """Whether so few waits are unknown that `filled_waits` may stand for them."""
    groups = (outcome == Outcome.ABANDONED, outcome != Outcome.ABANDONED)
    return all(np.isnan(wait[among]).sum() <= MOST_UNKNOWN * among.sum() for among in groups)
