"""Whether a report's duration is a sum over the answered calls or their mean.

Each piece of evidence is the logarithm of the odds that it gives for a sum, so that they add up.
"""

import re
from typing import NamedTuple

import numpy as np

from qbdjax.calldata.checks import Values, most_occupancy, occupancy, served_calls
from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.headers.spellings import HANDLING, USUAL_SUMS
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import Records
from qbdjax.tables.columns import quoted

CLEAR_GROWTH = 2.0
_SUM, _MEAN = 3.0, -2.0  # between these the evidence is not clear
_LEAST_SCATTER = 0.05  # of a mean from row to row, so that three neat rows do not prove too much
_LONG_WAIT = 180  # seconds
# A usual mean in seconds, and the spread of its logarithm between centres.
_USUAL = {
    "handle_time": (270, 0.9),
    "talk_time": (230, 0.9),
    "hold_time": (20, 1.5),
    "wrap_time": (30, 1.3),
}


class Verdict(NamedTuple):
    is_sum: bool
    reason: str  # empty where there was no doubt
    is_sure: bool = True  # False for a sum that is not seen to grow with the calls


def growth(values: np.ndarray, calls: np.ndarray) -> float:
    """The evidence that ``values`` grow in step with the calls: which of the two scatters less."""
    both = (values > 0) & (calls > 0)
    if both.sum() < 2 or np.ptp(calls[both]) == 0:
        return 0.0
    if np.ptp(values[both]) == 0:
        return -10.0
    x, y = np.log(calls[both]), np.log(values[both])
    as_mean, as_sum = (max(each.std(ddof=1), _LEAST_SCATTER) for each in (y, y - x))
    # A long report may show for sure that the slope is neither 0 nor 1.
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
    error = (y - slope * x).std(ddof=1) / x.std(ddof=1) / np.sqrt(len(x) - 1)
    is_between = 0.35 < slope < min(0.7, 1 - 2 * error)
    return 0.0 if is_between else float(np.clip((len(x) - 1) * np.log(as_mean / as_sum), -10, 10))


class Sums:
    """Judges the durations of one file, whose rows are ``seconds`` long."""

    def __init__(self, records: Records, counts: Values, seconds: float) -> None:
        self.records, self.counts, self.seconds = records, counts, seconds
        self.served = served_calls(counts)[0]
        self.habit = 0.0  # a file's headers with no "total" or "average" tend to be of one kind

    def per_call(self, sums: np.ndarray) -> np.ndarray:
        return sums / np.where(self.served > 0, self.served, np.nan)

    def judge(self, field: str, values: np.ndarray) -> Verdict:
        """``values`` are in seconds. Raise if the evidence is not clear."""
        reading, name = self.records.reading, self.records.column(field).name
        says = read_header(name).is_sum
        if field in reading.totals:
            verdict = Verdict(reading.totals[field], "as told")
        elif not ((values > 0) & (self.served > 1)).any():  # both readings are the same
            return Verdict(bool(says), "")
        elif found := self._weigh(field, values) or self._as_before(name):
            verdict = found
        else:
            raise self._doubt(field, values)
        reading.sums[name] = verdict.is_sum
        if says is None and not self.habit:
            self.habit = 3.0 if verdict.is_sum else -3.0
        return verdict

    def _as_before(self, name: str) -> Verdict | None:
        earlier = self.records.reading.sums.get(name)
        return None if earlier is None else Verdict(earlier, "as in the other files")

    def _weigh(self, field: str, values: np.ndarray) -> Verdict | None:
        name = self.records.column(field).name
        header = read_header(name)
        grows = growth(values, self.served)
        if field not in _USUAL:  # a mean wait may grow with the calls too, so that only casts doubt
            is_odd = self.habit > 0 or (grows > 0 and np.median(values[values > 0]) > _LONG_WAIT)
            return None if header.is_sum is None and is_odd else Verdict(bool(header.is_sum), "")
        work = self._work(field, values) if grows > -CLEAR_GROWTH else 0.0
        odds = grows + work + self._size(field, values)
        if header.is_sum is False:
            return None if grows > CLEAR_GROWTH and odds > 6 else Verdict(False, "")
        if header.is_sum:  # but a "total handle time" may be the mean of talk, hold and wrap-up
            return Verdict(True, "") if odds > -3 else None
        is_usual = bool(re.fullmatch(USUAL_SUMS, header.name))
        # The plain layout's handle time is a mean by definition.
        odds += self.habit + (2.5 if is_usual else -5 if name == "handle_time" else -0.5)
        reasons = {
            "it grows with the calls": grows > CLEAR_GROWTH,
            "means would be too much work": work > 0,
            "like the file's other durations": self.habit > 0,
            "by its name": is_usual,
        }
        if odds >= _SUM and any(reasons.values()):
            reason = next(text for text, holds in reasons.items() if holds)
            return Verdict(True, reason, grows > CLEAR_GROWTH)
        if name == "handle_time" and _MEAN - 1 < odds <= _MEAN:
            return Verdict(False, "if it is a sum, add --total handle_time")
        return Verdict(False, "") if odds <= _MEAN else None

    def _size(self, field: str, values: np.ndarray) -> float:
        """Some centres have very long calls, so size alone never shows a sum."""
        both = (values > 0) & (self.served > 0)
        usual, spread = _USUAL[field]
        as_mean, as_sum = (
            np.log(np.median(each[both]) / usual) / spread
            for each in (values, self.per_call(values))
        )
        return float(np.clip((as_mean**2 - as_sum**2) / 2, -5, _SUM - 0.1))

    def _work(self, field: str, values: np.ndarray) -> float:
        as_mean, as_sum = (
            occupancy(each, self.counts, self.seconds) for each in (values, self.per_call(values))
        )
        if as_mean > most_occupancy(self.counts) and as_sum < 1.25:
            return 5.0
        return -3.0 if field in HANDLING and as_sum < 0.1 and 0.3 < as_mean < 1.1 else 0.0

    def _doubt(self, field: str, values: np.ndarray) -> Refusal:
        column = self.records.column(field)
        rows = np.flatnonzero((values > 0) & (self.served > 1))[:3]

        def shown(means: np.ndarray) -> str:
            busy = occupancy(means, self.counts, self.seconds) if field in _USUAL else np.nan
            work = f", and the agents spend {busy:.0%} of their time on it" if busy > 0 else ""
            return f"{', '.join(f'{x:,.0f} s' for x in means[rows])} for one call{work}"

        return Refusal(
            f"{column.source}, column {quoted(column.name)}: it is not clear whether these are "
            f"sums over the answered calls or means. As sums, the first rows give "
            f"{shown(self.per_call(values))}. As means, they give {shown(values)}. Say which with "
            f"--total {field} or --mean {field}.",
            [["--total", field], ["--mean", field]],
        )
