"""Whether a report's duration is a sum over the answered calls or their mean.

Each piece of evidence is the logarithm of the odds that it gives for a sum, so that they add up.
"""

import re
from typing import NamedTuple

import numpy as np

from qbdjax.calldata.checks import Values, occupancy, served_calls
from qbdjax.calldata.headers.matching import read_header
from qbdjax.calldata.headers.spellings import HANDLING, USUAL_SUMS
from qbdjax.calldata.reading import Refusal
from qbdjax.calldata.records import Records
from qbdjax.calldata.values.growth import CLEAR_GROWTH, growth
from qbdjax.tables.columns import quoted

_SUM, _MEAN = 4.0, -2.5  # between these the evidence is not clear
_HABIT = 4.0
_LONG_WAIT = 180  # seconds
# A usual mean in seconds, and the spread of its logarithm between centres.
_USUAL = {
    "handle_time": (270, 1.0),
    "talk_time": (230, 1.0),
    "hold_time": (20, 1.5),
    "wrap_time": (30, 1.3),
}


class Verdict(NamedTuple):
    is_sum: bool
    reason: str  # empty where there was no doubt
    is_sure: bool = True  # False for a sum that is not seen to grow with the calls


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
        reader, name = self.records.reader, self.records.column(field).name
        says = read_header(name).is_sum
        if field in reader.totals:
            verdict = Verdict(reader.totals[field], "as told")
        elif not ((values > 0) & (self.served > 1)).any():  # both readings are the same
            return Verdict(bool(says), "")
        elif found := self._weigh(field, values) or self._as_before(name):
            verdict = found
        else:
            raise self._doubt(field, values)
        reader.sums[name] = verdict.is_sum
        reader.found("totals", verdict.is_sum, field)
        if says is None and not self.habit:
            self.habit = _HABIT if verdict.is_sum else -_HABIT
        elif says and verdict.is_sum and not self.habit:
            self.habit = _HABIT / 2
        return verdict

    def _as_before(self, name: str) -> Verdict | None:
        earlier = self.records.reader.sums.get(name)
        return None if earlier is None else Verdict(earlier, "as in the other files")

    def _weigh(self, field: str, values: np.ndarray) -> Verdict | None:
        name = self.records.column(field).name
        header = read_header(name)
        grows = growth(values, self.served)
        if field not in _USUAL:  # a mean wait may grow with the calls too, so that only casts doubt
            is_odd = self.habit > 0 or (grows > 0 and np.median(values[values > 0]) > _LONG_WAIT)
            return None if header.is_sum is None and is_odd else Verdict(bool(header.is_sum), "")
        work = self._work(field, values)
        if grows < -2 * CLEAR_GROWTH:  # a mean in another unit is too much work as well
            work = min(work, 0)
        odds = grows + work + self._size(field, values)
        if header.is_sum is False:
            return None if grows > CLEAR_GROWTH and odds > 6 else Verdict(False, "")
        if header.is_sum:  # but a "total handle time" may be the mean of talk, hold and wrap-up
            return Verdict(True, "") if odds > -4 else None
        is_usual = bool(re.fullmatch(USUAL_SUMS, header.name))
        is_plain = name == field  # the plain layout has means by definition
        odds += self.habit + (3.5 if is_usual else -4.5 if is_plain else -0.5)
        reasons = {
            "it grows with the calls": grows > CLEAR_GROWTH,
            "means would be too much work": work > 1,
            "like the file's other durations": self.habit > 0,
            "by its name": is_usual,
        }
        if odds >= _SUM and any(reasons.values()):
            reason = next(text for text, holds in reasons.items() if holds)
            return Verdict(True, reason, grows > CLEAR_GROWTH)
        if odds > _MEAN:
            return None
        if odds > _MEAN - (5 if is_plain else 2.5):
            self.records.reader.note(
                f"{quoted(name)} is read as a mean for one call, but these few calls cannot prove "
                f"it. If it is a sum, add --total {field}."
            )
        return Verdict(False, "")

    def _size(self, field: str, values: np.ndarray) -> float:
        """Some centres have very long calls, so size alone never shows a sum."""
        both = (values > 0) & (self.served > 0)
        usual, spread = _USUAL[field]
        as_mean, as_sum = (
            np.log(np.median(each[both]) / usual) / spread
            for each in (values, self.per_call(values))
        )
        return float(np.clip((as_mean**2 - as_sum**2) / 2, -5, 8))

    def _work(self, field: str, values: np.ndarray) -> float:
        """Agents seldom idle all day. Only calls that they did not take can exceed their time."""
        busy = np.array(
            [occupancy(x, self.counts, self.seconds) for x in (values, self.per_call(values))]
        )
        if not np.isfinite(busy).all():
            return 0.0
        spread, most = (0.25, 7) if "answered" in self.counts else (0.6, 5)
        excess = np.maximum(np.log(busy), 0) ** 2 / (spread**2 + 1 / np.nansum(self.served)) / 2
        idle = np.clip(np.log(0.15 / busy), 0, 2) * (field in HANDLING)
        as_mean, as_sum = np.minimum(excess, most) + idle
        return float(as_mean - as_sum)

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
