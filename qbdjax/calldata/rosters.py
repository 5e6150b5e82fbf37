"""Rosters: a forecast with the agents on duty, whose intervals follow one another in time."""

import pandas as pd

from qbdjax.calldata.clocks import elapsed
from qbdjax.calldata.reading import Reading


def in_time_order(rows: pd.DataFrame, has_dates: bool, reading: Reading) -> pd.DataFrame:
    time = elapsed(rows["wall"].to_numpy(), rows["offset"].to_numpy(), has_dates, reading)
    return rows.assign(elapsed=time).sort_values("elapsed", kind="stable")
