"""One replication as a plain call log."""

import gzip
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from qbdjax.files import atomic_output
from qbdjax.simulation.real_queue import ANSWERED, OUTCOMES, Attempts
from qbdjax.simulation.replications import attempts_of
from qbdjax.simulation.setup import Setup

_LAST_MOMENT = np.datetime64("9999-01-01", "ms")


def log_blocks(
    setup: Setup, progress: Callable[[int, int], None] | None = None
) -> Iterator[pd.DataFrame]:
    """The log in order of arrival. Waits and handle times are in seconds, to the millisecond."""
    setup.require_size(1)
    if setup.duration * setup.seconds > (_LAST_MOMENT - setup.start) / np.timedelta64(1, "s"):
        raise setup.error("duration", "the log would run past the year 9998. Give a shorter one.")
    yield _rows(setup, Attempts(*(np.zeros(0, int) for _ in Attempts._fields)))
    for block in attempts_of(setup, [0]):
        kept = (block.time >= 0) & (block.time < setup.duration)
        if kept.any():
            yield _rows(setup, Attempts(*(field[kept] for field in block)))
        if progress:
            progress(*setup.progress(block.time[0, -1], 1))


def _rows(setup: Setup, calls: Attempts) -> pd.DataFrame:
    answered = calls.outcome == ANSWERED
    return pd.DataFrame(
        {
            "arrival": setup.start + (calls.time * setup.seconds * 1000).astype("timedelta64[ms]"),
            "outcome": pd.Categorical.from_codes(calls.outcome, OUTCOMES),
            "wait": (calls.wait * setup.seconds).round(3),
            "handle_time": np.where(answered, calls.handle_time * setup.seconds, np.nan).round(3),
            "caller": calls.caller + 1,
            "agent": pd.arrays.IntegerArray(calls.agent + 1, mask=~answered),
        }
    )


def write_log(blocks: Iterator[pd.DataFrame], path: Path) -> dict[str, int]:
    """Stream the log to a .csv or .csv.gz file, and count its outcomes."""
    counts = np.zeros(len(OUTCOMES), int)
    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with atomic_output(path) as scratch, opener(scratch, "wt", newline="") as stream:
        for number, block in enumerate(blocks):
            times = np.datetime_as_string(block["arrival"].to_numpy(), "ms")
            block.assign(arrival=times).to_csv(
                stream, header=number == 0, index=False, lineterminator="\n"
            )
            counts += np.bincount(block["outcome"].cat.codes, minlength=len(OUTCOMES))
    return dict(zip(OUTCOMES, counts.tolist(), strict=True))
