"""The chance and the delay of a repeat call, from the callers whom a log identifies.

After a call ends, its caller is seen again for one of two reasons. A repeat comes with chance P,
after an exponential delay with mean T. An unrelated call comes as it would at the same time a week
away, which is measured on the same callers, so that frequent callers and busy hours cancel out:

    chance of no call by t = (1 − P + P·exp(−t/T)) · (that chance a week away).

A repeat may carry no id, and may then be repeated in its turn. If a share q of the calls that
follow has an id, and a share r has none and is repeated, the true chance p and delay τ satisfy

    P = p·q/(1 − r),    T = τ + (τ + D)·r/(1 − r),

where D is the length of an unseen call. This takes ids to be missing call by call. If the same
callers always withhold theirs, p is P.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import optimize

from qbdjax.calibration.log.groups import leave_one_out, tally, with_error
from qbdjax.calibration.log.waits import filled_waits
from qbdjax.calldata.clocks import HOUR
from qbdjax.calldata.logs.calls import UNKNOWN, Outcome
from qbdjax.tables.moments import DAY

AFTER = (Outcome.ANSWERED, Outcome.ABANDONED, Outcome.BLOCKED)
FEWEST_CALLS = 20
_BINS = 24
_EVIDENCE = 6.0  # the gain in log-likelihood that shows there to be repeats at all


class _Fit(NamedTuple):
    chance: float
    delay: float
    gain: float  # in log-likelihood, over there being no repeats
    coordinates: np.ndarray


class _Seen(NamedTuple):
    """Repeats after one outcome. Arrays are in the order of `leave_one_out`."""

    chance: np.ndarray
    delay: np.ndarray
    is_clear: bool  # whether there are repeats at all
    window: float
    origins: np.ndarray  # the calls that were followed up


class _Log:
    def __init__(self, calls: xr.Dataset, group: np.ndarray) -> None:
        self.time, self.outcome, self.caller = (
            calls[name].values for name in ("time", "outcome", "caller")
        )
        wait = filled_waits(calls["wait"].values, self.outcome)
        self.length = wait + np.nan_to_num(calls["handle_time"].values)
        self.end, self.group, self.groups = self.time + self.length, group, group.max() + 1
        self.inbound = ~calls["callback"].values
        self.span = self.time[-1] - self.time[0]
        self.shift = next((x for x in (7 * DAY, DAY) if self.span >= 2 * x), self.span / 2)
        # One sorted axis holds every caller's calls, each caller on a stretch of their own.
        self.known = np.flatnonzero(self.inbound & (self.caller != UNKNOWN))
        self.stretch = self.caller * np.ceil(self.end.max() + 30 * DAY)
        self.keys = np.append(np.sort((self.stretch + self.time)[self.known]), np.inf)

    def next_call(self, calls: np.ndarray, start: np.ndarray) -> np.ndarray:
        """The time from ``start`` until the caller of each of ``calls`` rings again."""
        key = self.stretch[calls] + start
        place = np.searchsorted(self.keys, key - 1)  # a second allows for rounded times
        own = np.searchsorted(self.keys, self.stretch[calls] + self.time[calls], "right")
        place = np.where(start >= self.time[calls], np.maximum(place, own), place)
        return np.maximum(self.keys[place] - key, 0)

    def covers(self, start: np.ndarray, window: float) -> np.ndarray:
        """Whether the log runs through a window, and the centre took calls near its start."""
        near = np.searchsorted(self.time, [start - HOUR, start + HOUR])
        return (start >= self.time[0]) & (start + window <= self.time[-1]) & (near[1] > near[0])


def estimate_repeats(calls: xr.Dataset, group: np.ndarray) -> dict[str, np.ndarray]:
    """The variables along `AFTER`, and the pooled return time. NaN where the log cannot tell."""
    log = _Log(calls, group)
    found = {int(outcome): seen for outcome in AFTER if (seen := _seen_after(log, outcome))}
    shape = (log.groups + 1, len(AFTER))
    seen_chance, seen_delay, identified = np.zeros(shape), np.full(shape, np.nan), np.ones(shape)
    unseen, unseen_time = np.zeros((2, *shape, len(AFTER)))
    counts, windows = np.zeros(len(AFTER)), np.full(len(AFTER), np.nan)
    for n, seen in found.items():
        seen_chance[:, n], counts[n], windows[n] = seen.chance, len(seen.origins), seen.window
        seen_delay[:, n] = seen.delay if seen.is_clear else np.nan
        identified[:, n], unseen[:, n], unseen_time[:, n] = _calls_that_follow(log, seen)

    system = identified[..., None] * np.eye(len(AFTER)) + seen_chance[..., None] * unseen
    chance = np.clip(np.linalg.solve(system, seen_chance[..., None]), 0, 1)
    delay = seen_delay * (1 - (unseen @ chance)[..., 0]) - (unseen_time @ chance)[..., 0]
    delay[:, ~(delay[0] > 0)] = np.nan
    weights = np.where(np.isnan(delay[0]), 0, counts * seen_chance[0])
    pooled = np.nan_to_num(delay) @ weights / (weights.sum() or np.nan)

    value, error = with_error(np.where(counts > 0, chance[..., 0], np.nan))
    return {
        "repeat_prob": value,
        # With no repeat at all the groups agree, yet one more call could have been one.
        "repeat_prob_se": np.maximum(error, 1 / np.maximum(counts * identified[0], 1)),
        "repeat_prob_seen": np.where(counts > 0, seen_chance[0], np.nan),
        **dict(zip(("repeat_delay", "repeat_delay_se"), with_error(delay), strict=True)),
        **dict(zip(("return_time", "return_time_se"), with_error(pooled), strict=True)),
        "repeat_window": windows,
        "repeat_calls": counts,
    }


def _seen_after(log: _Log, outcome: Outcome) -> _Seen | None:
    """Follow callers for an hour, or for longer while the repeats have not died away."""
    origins = log.known[log.outcome[log.known] == outcome]
    longest = log.shift / 2
    window, chosen = min(HOUR, longest), None
    while window > 60:
        followed = origins[log.end[origins] + window <= log.time[-1]]
        if len(followed) < FEWEST_CALLS or len(np.unique(log.group[followed])) < 2:
            break
        edges = np.append(0, np.geomspace(window / 400, window, _BINS))
        counts = _histograms(log, followed, edges)
        best = _fit(counts[0], edges)
        chosen = followed, edges, counts, best
        if best.gain < _EVIDENCE or best.delay < window / 3 or window == longest:
            break
        window = min(4 * window, longest)
    if chosen is None:
        return None
    followed, edges, counts, best = chosen
    fits = [best, *(_fit(each, edges, best.coordinates) for each in counts[1:])]
    chance, delay = np.array([(fit.chance, fit.delay) for fit in fits]).T
    is_clear = best.gain > _EVIDENCE and best.chance > 3 * with_error(chance)[1]
    return _Seen(chance, delay, is_clear, edges[-1], followed)


def _histograms(log: _Log, origins: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Times to the next call, after the origins and a week away. The last bin is "none"."""
    end, window = log.end[origins], edges[-1]
    away = end + np.where(log.covers(end + log.shift, window), log.shift, -log.shift)
    usable = log.covers(away, window)
    histograms = []
    for calls, start in ((origins, end), (origins[usable], away[usable])):
        bins = np.searchsorted(edges[1:], log.next_call(calls, start), "right")
        histograms.append(tally(log.group[calls], bins, (log.groups, len(edges))))
    return leave_one_out(np.stack(histograms, axis=1))


def _fit(counts: np.ndarray, edges: np.ndarray, start: np.ndarray | None = None) -> _Fit:
    """P and T by maximum likelihood."""
    rang, unrelated = counts[:, :-1]
    silent, silent_away = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1][:, 1:]
    # The rate of unrelated calls changes slowly, so neighbouring bins share it, for less noise.
    # A tenth of a call keeps a single stray one from being impossible without repeats.
    widths = np.diff(edges)
    block = np.maximum(np.arange(_BINS), _BINS // 2 - 1) // 2
    exposure = np.bincount(block, (silent_away + unrelated / 2) * widths)[block]
    rate = (np.bincount(block, unrelated)[block] + 0.1) / np.where(exposure > 0, exposure, np.inf)
    no_other = np.exp(-rate * widths - 1e-12)

    def parameters(x: np.ndarray) -> np.ndarray:  # sines keep both within their limits
        return np.array([1, np.log(2 * edges[-1] / edges[1])]) * np.sin(x) ** 2 + [0, shortest]

    def loss(x: np.ndarray) -> float:
        chance, log_delay = parameters(x)
        none = 1 - chance + chance * np.exp(-edges / np.exp(log_delay)) + 1e-12
        stays = no_other * none[1:] / none[:-1]
        return -(rang @ np.log1p(-stays) + silent @ np.log(stays))

    shortest = np.log(edges[1] / 2)
    if start is None:
        start = min(np.array(list(product(np.linspace(0.05, 1.5, 10), repeat=2))), key=loss)
    simplex = start + 0.02 * np.vstack([np.zeros(2), np.eye(2)])
    options = {"initial_simplex": simplex, "xatol": 2e-5, "fatol": 1e-5}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options)
    chance, log_delay = parameters(best.x)
    return _Fit(chance, np.exp(log_delay), loss(np.zeros(2)) - best.fun, best.x)


def _calls_that_follow(log: _Log, seen: _Seen) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Among calls that arrive when repeats do: the share with an id, that of each outcome with
    none, and the latter times their mean length."""
    end = log.end[seen.origins]
    first, last = np.searchsorted(log.time, [end, end + max(2 * seen.delay[0], 600)], "right")
    hidden = [log.inbound & (log.caller == UNKNOWN) & (log.outcome == each) for each in AFTER]
    values = [log.inbound, log.inbound & (log.caller != UNKNOWN), *hidden]
    values += [each * log.length for each in hidden]

    def in_window(value: np.ndarray) -> np.ndarray:
        before = np.append(0, np.cumsum(value))
        return before[last] - before[first]

    # Each origin counts once, however busy the time after it.
    weight = 1 / np.maximum(in_window(log.inbound), 1)
    sums = [np.bincount(log.group[seen.origins], in_window(x) * weight, log.groups) for x in values]
    totals = leave_one_out(np.column_stack(sums))
    totals[:, :2] += 1e-9
    shares = totals[:, 1:] / totals[:, :1]
    return shares[:, 0], shares[:, 1 : 1 + len(AFTER)], shares[:, 1 + len(AFTER) :]
