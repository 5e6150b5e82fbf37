"""A call log as an interval report. A call belongs to the interval in which it arrived."""

import numpy as np
import pandas as pd
import xarray as xr

from qbdjax.calldata.intervals import interval_dataset
from qbdjax.calldata.logs.calls import UNKNOWN, Outcome
from qbdjax.calldata.reading import reading_attributes

HALF_HOUR = 1800.0
LONGEST_IDLE = 900.0  # seconds between two calls of an agent who stayed on duty
_NAMED = 0.8  # the share of answered calls that must name their agent, for agents to be counted

Spans = tuple[np.ndarray, np.ndarray]  # starts and ends


def intervals_of(
    calls: xr.Dataset,
    seconds: float = HALF_HOUR,
    answer_within: float = 20.0,
    rule: str = "offered",
) -> xr.Dataset:
    """Every interval in which a call arrived."""
    from qbdjax.core.center import SERVICE_LEVEL_RULES  # which loads JAX

    time, outcome, wait, handling = (
        calls[name].values for name in ("time", "outcome", "wait", "handle_time")
    )
    numbers, first, place = np.unique(time // seconds, return_index=True, return_inverse=True)
    starts = numbers * seconds
    answered, offered = outcome == Outcome.ANSWERED, outcome != Outcome.BLOCKED

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(place, values, len(starts))

    def mean(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return _ratio(total(np.where(among, values, 0.0)), total(among))

    # Answered calls with an unknown wait are taken to be like the others of their interval.
    timed = np.isfinite(wait)
    in_time = total(answered & (wait <= answer_within))
    in_time *= np.where(total(answered) > 0, _ratio(total(answered), total(answered & timed)), 1)
    lost = outcome == Outcome.ABANDONED
    early = total(lost) * np.nan_to_num(mean(wait <= answer_within, lost & timed))
    met, counted = SERVICE_LEVEL_RULES[rule](total(offered), in_time, total(lost), early)
    values = {
        "elapsed": starts - starts[0],
        "offered": total(offered),
        "answered": total(answered),
        "abandoned": total(lost),
        "handle_time": mean(handling, np.isfinite(handling)),
        "asa": mean(wait, answered & timed),
        "service_level": _ratio(met, counted),
        "mean_wait": mean(wait, offered),
        **_agents(calls, starts, starts + seconds),
    }
    if not offered.all():
        values["blocked"] = total(~offered)
    into = np.round((time[first] - starts) * 1000).astype("timedelta64[ms]")
    attrs = {"interval_seconds": seconds, "has_dates": 1, "answer_within_seconds": answer_within}
    start = calls["arrival"].values[first] - into
    return interval_dataset(start, values, attrs | reading_attributes(calls))


def offered_in(calls: xr.Dataset, seconds: float) -> xr.Dataset:
    """The offered calls of every interval from the first call to the last, also of empty ones."""
    time, arrival = calls["time"].values, calls["arrival"].values
    place = (time // seconds - time.min() // seconds).astype(int)
    offered = np.bincount(place, calls["outcome"].values != Outcome.BLOCKED)
    elapsed = seconds * np.arange(len(offered))
    # An empty interval is on the wall clock of the nearest call.
    numbers, first = np.unique(place, return_index=True)
    near = first[
        np.interp(np.arange(len(offered)), numbers, np.arange(len(first))).round().astype(int)
    ]
    into = time[near] - time.min() // seconds * seconds - elapsed
    start = arrival[near] - np.round(into * 1000).astype("timedelta64[ms]")
    attrs = {"interval_seconds": seconds, "has_dates": 1}
    return interval_dataset(start, {"offered": offered, "elapsed": elapsed}, attrs)


def names_agents(calls: xr.Dataset) -> bool:
    answered = calls["outcome"].values == Outcome.ANSWERED
    return bool((calls["agent"].values[answered] != UNKNOWN).sum() >= _NAMED * answered.sum())


def _agents(calls: xr.Dataset, starts: np.ndarray, ends: np.ndarray) -> dict[str, np.ndarray]:
    time, wait, handling = (calls[name].values for name in ("time", "wait", "handle_time"))
    answered, wait = calls["outcome"].values == Outcome.ANSWERED, np.nan_to_num(wait)
    known = np.isfinite(handling)
    usual = handling[known].mean() if known.any() else 0.0
    begin = (time + wait)[answered]
    service = begin, begin + np.where(known, handling, usual)[answered]

    # While somebody holds, every agent who takes calls is busy.
    holding = _merged((time[wait > 0], (time + wait)[wait > 0]), 0, 0.0)
    held = tuple(_time_before(holding, edge) for edge in (starts, ends))
    while_held = _time_before(holding, service[0]), _time_before(holding, service[1])
    busy = _time_before(while_held, held[1]) - _time_before(while_held, held[0])
    when_queued = np.round(_ratio(busy, np.round(held[1] - held[0], 4)), 4)
    if names_agents(calls):
        agent = calls["agent"].values[answered]
        named = agent != UNKNOWN
        duty = _merged((service[0][named], service[1][named]), agent[named], LONGEST_IDLE)
        agents = np.round(_time_before(duty, ends) - _time_before(duty, starts), 3) / (
            ends - starts
        )
    else:
        agents = np.where(when_queued > 0, when_queued, _peak(service, starts, ends))
    return {"agents": agents, "agents_when_queued": when_queued}


def _merged(spans: Spans, owner: np.ndarray | int, gap: float) -> Spans:
    """The spans of each owner, joined where they overlap or lie within ``gap`` of each other."""
    rows = pd.DataFrame({"start": spans[0], "end": spans[1], "owner": owner})
    rows = rows.sort_values(["owner", "start"], ignore_index=True)
    reach = rows.groupby("owner")["end"].cummax()
    is_first = ~(rows["start"] - reach.groupby(rows["owner"]).shift() <= gap).to_numpy()
    return rows["start"].to_numpy()[is_first], reach.to_numpy()[np.roll(is_first, -1)]


def _steps(spans: Spans) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the number of running spans changes, and that number from then on."""
    times = np.concatenate([spans[1], spans[0]])  # on a tie, an end comes before a start
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(np.where(order < len(spans[1]), -1, 1))


def _time_before(spans: Spans, moments: np.ndarray) -> np.ndarray:
    """The total length of the spans up to each moment."""
    if not len(spans[0]):
        return np.zeros(len(moments))
    times, running = _steps(spans)
    return np.interp(moments, times, np.append(0, np.cumsum(running[:-1] * np.diff(times))))


def _peak(spans: Spans, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The most spans that run at once in each interval."""
    times, running = _steps(spans)
    first, last = np.searchsorted(times, starts, "right"), np.searchsorted(times, ends)
    running = np.concatenate([[0], running, [0]])
    return np.maximum.reduceat(running, np.column_stack([first, last + 1]).ravel())[::2]


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)
