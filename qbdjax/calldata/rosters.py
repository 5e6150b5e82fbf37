"""Rosters: a forecast with the agents on duty, whose intervals follow one another in time."""

import numpy as np
import pandas as pd

from qbdjax.calldata.clocks import HOUR, may_repeat
from qbdjax.calldata.reading import Reading
from qbdjax.errors import InputError
from qbdjax.tables.moments import DAY


def in_time_order(rows: pd.DataFrame, has_dates: bool, reading: Reading) -> pd.DataFrame:
    """The rows from first to last, with ``elapsed``: the seconds that really pass until each."""
    time = _on_a_steady_clock(rows, reading) if has_dates else _past_midnight(rows["wall"])
    if (np.diff(time) < 0).any():
        reading.note("The rows were put in the order of their starts.")
    return rows.assign(elapsed=time - time.min()).sort_values("elapsed", kind="stable")


def check_spacing(rows: pd.DataFrame, length: float | None, reading: Reading) -> None:
    """Raise about a row that starts before the last one ends. ``length`` is one that is stated."""
    steps = np.round(np.diff(rows["elapsed"]))
    if not len(steps):
        return
    kinds, counts = np.unique(steps, return_counts=True)
    # Two short steps are what one stray row leaves between its neighbours.
    usual = length or kinds[counts.argmax()]
    for row in np.flatnonzero(steps < usual)[:1]:
        first, second = (
            f"{reading.sources[rows['file'].iloc[n]]}, line {rows['line'].iloc[n]}"
            for n in (row, row + 1)
        )
        raise InputError(
            f"{second} starts {steps[row] / 60:g} min after {first}, so intervals of "
            f"{usual / 60:g} min would overlap. Mend that start, or give the length of one row "
            "with --interval."
        )


def _past_midnight(wall: pd.Series) -> np.ndarray:
    """Times of day. A night shift runs on into the next day; any other order is no order."""
    time = wall.to_numpy()
    for way in (1, -1):
        ordered = time[::way]
        onward = ordered + DAY * np.cumsum(np.diff(ordered, prepend=ordered[0]) < 0)
        if np.ptp(onward) < DAY and np.diff(onward).max(initial=0) <= DAY / 2:
            return onward[::way]
    return time


def _on_a_steady_clock(rows: pd.DataFrame, reading: Reading) -> np.ndarray:
    wall = rows["wall"].to_numpy()
    if rows["offset"].notna().all():
        return wall - rows["offset"].to_numpy()
    time, again = wall.copy(), rows["again"].to_numpy(copy=True)
    for day in np.unique((wall[again] + HOUR) // DAY):
        twice = again & ((wall + HOUR) // DAY == day)
        if wall[0] > wall[-1]:  # newest first, so the second pass is listed first
            twice = np.isin(wall, wall[twice]) & ~again
        time += HOUR * (twice | (wall > wall[twice].max()))
        reading.note("An hour comes twice, so the clocks are taken to have gone back.")
    starts = np.unique(wall)
    steps = np.diff(starts)
    if len(steps) > 1:
        skipped = starts[:-1][steps == steps.min() + HOUR]
        for last in skipped[may_repeat(skipped)]:
            time -= HOUR * (wall > last)
            reading.note(
                "An hour of a weekend night is missing, so the clocks are taken to have gone "
                "forward. If they did not, add --timezone."
            )
    return time
