"""The measures as a simulation observes them: ratios of totals, with confidence intervals."""

from typing import NamedTuple

import numpy as np
from scipy import special

from qbdjax.core.measures import MEASURES
from qbdjax.simulation.real_queue import ABANDONED, ANSWERED, BLOCKED, Attempts
from qbdjax.simulation.setup import Setup

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
Totals = dict[str, np.ndarray]  # each of shape (replications, intervals)

# These rest on counts and clocks alone, not on the solver's formulas, and so can check them.
RATIOS = {
    "mean_in_system": ("present_time", "time"),
    "mean_busy": ("busy_time", "time"),
    "mean_queue": ("queue_time", "time"),
    "mean_orbit": ("orbit_time", "time"),
    "occupancy": ("busy_time", "duty_time"),
    "p_block": ("first_blocked", "first"),
    "p_abandon": ("first_abandoned", "first"),
    "p_loss": ("first_lost", "first"),
    "attempt_rate": ("attempts", "time"),
    "offered_rate": ("offered", "time"),
    "blocked_fraction": ("blocked", "attempts"),
    "waited_fraction": ("waited", "offered"),
    "abandoned_fraction": ("abandoned", "offered"),
    "service_level": ("in_time", "counted"),
    "mean_wait": ("wait", "offered"),
    "asa": ("answered_wait", "answered"),
    "unresolved_fraction": ("lost", "first"),
}


class Recorder:
    """Adds up blocks of attempts by replication and interval. A call counts where it arrives.

    A steady run is recorded in four parts, so that a drift between them shows.
    """

    def __init__(self, setup: Setup, replications: int) -> None:
        self.setup = setup
        self.length = setup.interval if setup.by_interval else setup.duration / 4
        self.shape = (replications, setup.intervals if setup.by_interval else 4)
        self.totals = {name: np.zeros(self.shape) for pair in RATIOS.values() for name in pair}
        self.totals["time"] += self._time_until(np.full((replications, 1), setup.duration), True)
        self.totals["duty_time"] += self.totals["time"] * setup.center.agents

    def add(self, calls: Attempts) -> None:
        answered, abandoned, blocked = (calls.outcome == x for x in (ANSWERED, ABANDONED, BLOCKED))
        returns = calls.returns_at < np.inf
        lost = ~answered & ~returns
        # Counted call by call, and not by the solver's formula for the rule, so as to check that.
        rule, soon = (
            self.setup.center.service_level_rule,
            calls.wait <= self.setup.center.answer_within,
        )
        in_time, counted = {
            "offered": (answered & soon, ~blocked),
            "answered": (answered & soon, answered),
            "ignore_early_hangups": (answered & soon, answered | (abandoned & ~soon)),
            "count_early_hangups": (~blocked & soon, ~blocked),
        }[rule]
        counts = {
            "attempts": True,
            "first": calls.is_first,
            "first_blocked": calls.is_first & blocked,
            "first_abandoned": calls.is_first & abandoned,
            "first_lost": calls.is_first & lost,
            "offered": ~blocked,
            "blocked": blocked,
            "abandoned": abandoned,
            "answered": answered,
            "lost": lost,
            "waited": (calls.wait > 0) | abandoned,  # those who balk found every agent busy too
            "in_time": in_time,
            "counted": counted,
            "wait": calls.wait,
            "answered_wait": calls.wait * answered,
        }
        inside = (calls.time >= 0) & (calls.time < self.setup.duration)
        cells = self._cells(calls.time)[0]
        for name, values in counts.items():
            self.totals[name] += self._sum(cells, values * inside)

        starts = calls.time + calls.wait
        leaves = starts + calls.handle_time
        came, started, left, returned = (
            self._time_until(times, calls.time < self.setup.duration)
            for times in (calls.time, starts, leaves, np.where(returns, calls.returns_at, leaves))
        )
        self.totals["queue_time"] += started - came
        self.totals["busy_time"] += left - started
        self.totals["present_time"] += left - came
        self.totals["orbit_time"] += returned - left

    def _cells(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each time within the run: its cell, the whole cycles before it, and its offset."""
        times = times.clip(0, self.setup.duration)
        numbers = (times / self.length).astype(np.int64)
        cycles, places = np.divmod(numbers, self.shape[1])
        rows = self.shape[1] * np.arange(self.shape[0])[:, None]
        return rows + places, cycles, times - numbers * self.length

    def _sum(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(cells.ravel(), values.ravel(), np.prod(self.shape)).reshape(self.shape)

    def _time_until(self, times: np.ndarray, counted: np.ndarray | bool) -> np.ndarray:
        """The time that each interval of the cycle gets from 0 until each of ``times``, summed."""
        cells, cycles, offsets = self._cells(times)
        ending = self._sum(cells, np.broadcast_to(counted, times.shape))
        ending_later = ending.sum(1, keepdims=True) - ending.cumsum(1)
        whole = (cycles * counted).sum(1, keepdims=True) + ending_later
        return whole * self.length + self._sum(cells, offsets * counted)


class Estimate(NamedTuple):
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def estimate(totals: Totals, measure: str) -> Estimate:
    """A ratio of sums over the replications, with Student's interval by the delta method."""
    top, bottom = RATIOS[measure]
    above, below = totals[top].clip(0), totals[bottom]
    count, events, trials = len(above), above.sum(0), below.sum(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = np.where(trials > 0, events / trials, np.nan)
        error = (above - value * below).std(0, ddof=1) * count**0.5 / trials
    margin = special.stdtrit(count - 1, 1 - _TAIL) * error
    lower, upper = np.maximum(value - margin, 0), value + margin
    if MEASURES[measure].is_share:
        if not bottom.endswith("time"):
            # Replications that all saw no such call agree, but do not prove the share to be 0.
            unseen = 1 - _TAIL ** (1 / np.maximum(trials, 1))
            lower = np.where(events == trials, np.minimum(lower, 1 - unseen), lower)
            upper = np.where(events == 0, np.maximum(upper, unseen), upper)
        upper = np.where(value <= 1, np.minimum(upper, 1), upper)
    return Estimate(value, lower, upper)


def pooled(totals: Totals) -> Totals:
    """The totals of the whole run."""
    return {name: values.sum(1) for name, values in totals.items()}


def drifts(totals: Totals) -> bool:
    """Whether the first part of a steady run holds fewer callers than chance would explain."""
    callers = totals["present_time"] + totals["orbit_time"]
    gaps = callers[:, 1:].mean(1) - callers[:, 0]
    limit = special.stdtrit(len(gaps) - 1, 1 - 1e-4) * gaps.std(ddof=1) / len(gaps) ** 0.5
    return bool(gaps.mean() > limit)
