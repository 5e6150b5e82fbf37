"""Scenarios of demand from a history: each past day's errors, as factors on a forecast.

With a the calls that came, f their forecast, B = Σa/Σf the day's factor and m = B·f, an interval
has the factor B·(1 + κ·(a/m − 1)). The chain draws its calls at random itself, so κ takes that
Poisson noise out: κ² = v/(v + 1/m), where v = Σ((a − m)² − m)/Σm² is the variance beyond it. The
days' factors B lose their own Poisson noise in the same way.
"""

import json
import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from qbdjax.errors import InputError
from qbdjax.tables.moments import DAY

FEWEST_DAYS = 10
SCENARIOS = 24  # a longer history is thinned to so many
_WEEKS = 6  # in the mean that stands in for a forecast
_FEWEST_CALLS = 0.5  # in an interval's forecast, for it to have a factor of its own
_MOST_BIAS = 2.0
_MOST_NAMED = 8


class History(NamedTuple):
    factors: np.ndarray  # (scenarios, rows of the forecast)
    source: str
    days: int
    bias: float  # the mean of the days' factors, less 1
    daily_error: float  # their standard deviation
    interval_error: float  # and that of an interval about its day, √v
    notes: list[str]


class _Table(NamedTuple):
    """Arrays of shape (dates, times of day), which are NaN where the history has no row."""

    dates: np.ndarray
    offered: np.ndarray
    forecast: np.ndarray


def history_for(forecast: xr.Dataset, past: xr.Dataset, confidence: float | None) -> History:
    """The scenarios for the rows of a ``forecast``, from the rows of the ``past``."""
    source, notes = past.attrs["sources"], list[str]()
    if not past.attrs["has_dates"]:
        raise InputError(f"{source}: a history needs the date of each row, to tell its days apart.")
    seconds = _common_interval(forecast, past, notes)
    first = _seconds(forecast if seconds > past.attrs["interval_seconds"] else past)[0] % seconds
    table = _open_days(_by_day(past, seconds, first), "forecast" in past, notes)
    _check_length(source, len(table.dates), "forecast" in past, confidence)

    daily, factors, variance = _factors(table)
    if not 1 / _MOST_BIAS <= (usual := np.median(daily)) <= _MOST_BIAS:
        raise InputError(
            f"{source}: on a usual day the calls are {usual:.3g} times their forecast, so the two "
            "columns hardly count the same thing. Check them, or leave the forecast out."
        )
    # A confidence must rest on several scenarios beyond it.
    factors = _thinned(factors, daily, max(SCENARIOS, math.ceil(2 / (1 - (confidence or 0)))))
    slots = _slots(_seconds(forecast) + forecast.attrs["interval_seconds"] / 2, seconds, first)[1]
    if not any(x == "start" for _, x, _ in json.loads(forecast.attrs["columns_read"])):
        notes.append("The forecast has no times of day, so only the errors of whole days are used.")
        slots[:] = -1
    notes += _mismatches(forecast, table, slots, seconds)
    errors = daily.mean() - 1, daily.std(), math.sqrt(variance)
    return History(factors[:, slots], source, len(daily), *errors, notes)  # type: ignore[call-arg]


def _seconds(rows: xr.Dataset) -> np.ndarray:
    return rows["start"].values.astype("M8[s]").astype(float)


def _slots(times: np.ndarray, seconds: float, first: float) -> tuple[np.ndarray, np.ndarray]:
    """The date and the time of day, as whole numbers, of the intervals that hold the ``times``."""
    starts = (times - first) // seconds * seconds + first
    return (starts // DAY).astype(int), (starts % DAY // seconds).astype(int)


def _common_interval(forecast: xr.Dataset, past: xr.Dataset, notes: list[str]) -> float:
    own, theirs = (float(rows.attrs["interval_seconds"]) for rows in (forecast, past))
    shorter, longer = sorted((own, theirs))
    said = f"intervals last {theirs / 60:g} min, and the forecast's {own / 60:g} min"
    if longer % shorter or DAY % longer:
        raise InputError(
            f"{past.attrs['sources']}: its {said}. One must be a whole number of the other, and a "
            "day a whole number of both. Export the history with the forecast's intervals."
        )
    if theirs > own:
        notes.append(f"The history's {said}. Errors within the longer ones are not counted.")
    return longer


def _by_day(past: xr.Dataset, seconds: float, first: float) -> _Table:
    """Shorter intervals are added up. A sum that lacks one of its parts is no row."""
    offered = past["offered"].values
    forecast = past["forecast"].values if "forecast" in past else np.zeros_like(offered)
    known = np.isfinite(offered + forecast)
    day, slot = _slots(_seconds(past), seconds, first)
    dates, row = np.unique(day, return_inverse=True)
    sums = np.zeros((3, len(dates), int(DAY // seconds)))
    for total, values in zip(sums, (offered, forecast, np.ones_like(offered)), strict=True):
        np.add.at(total, (row[known], slot[known]), values[known])
    is_whole = sums[2] * past.attrs["interval_seconds"] >= seconds
    return _Table(dates.astype("M8[D]"), *np.where(is_whole, sums[:2], np.nan))


def _own_mean(table: _Table) -> np.ndarray:
    """For each day, the mean of the last same weekdays. It is NaN until there are enough."""
    mean, weekday = np.full_like(table.offered, np.nan), table.dates.astype(int) % 7
    for n in range(len(weekday)):
        earlier = table.offered[np.flatnonzero(weekday[:n] == weekday[n])[-_WEEKS:]]
        if len(earlier) == _WEEKS:
            mean[n] = np.nansum(earlier, 0) / np.isfinite(earlier).sum(0).clip(1)
    return mean


def _open_days(table: _Table, has_forecast: bool, notes: list[str]) -> _Table:
    """The days and intervals that tell an error. The notes name the others."""

    def without(is_out: np.ndarray, why: str = "") -> _Table:
        if why and (dates := table.dates[is_out].astype(str).tolist()):
            more = f" and {len(dates) - _MOST_NAMED:,} more" * (len(dates) > _MOST_NAMED)
            notes.append(f"Left out of the history, {why}: {', '.join(dates[:_MOST_NAMED])}{more}.")
        return _Table(*(values[~is_out] for values in table))

    table = without(np.nansum(table.offered, 1) == 0, "as closed")
    if not has_forecast:
        notes.append(
            "The history has no forecast, so each day is held against the mean of the last six "
            "same weekdays. Your own forecasts may be better or worse than that."
        )
        table = table._replace(forecast=_own_mean(table))
        table = without(np.isnan(table.forecast).all(1))
    table = without(np.nansum(table.forecast, 1) == 0, "with no calls forecast")
    usable = (table.forecast > 0) & (table.offered >= 0)
    if has_forecast and (count := ((table.forecast == 0) & (table.offered > 0)).sum()):
        notes.append(f"Left out of the history: {count:,} intervals with calls but none forecast.")
    table = _Table(table.dates, *np.where(usable, table[1:], np.nan))
    rows = usable.sum(1)
    return without(4 * rows < np.median(rows) if len(rows) else rows > 0, "with too few rows")


def _check_length(source: str, days: int, has_forecast: bool, confidence: float | None) -> None:
    if days < FEWEST_DAYS:
        first = " With no column forecast, its first six weeks serve only to make one."
        raise InputError(
            f"{source}: a history needs at least {FEWEST_DAYS} open days with a forecast, and this "
            f"has {days}.{first * (not has_forecast)} Export a longer period, or give demand_cv "
            "under [model]."
        )
    if confidence and days < (needed := math.ceil(round(1 / (1 - confidence), 9))):
        raise InputError(
            f"{source}: a confidence of {100 * confidence:g}% needs a history of at least "
            f"{needed:,} days, and this has {days}. Export a longer period, or ask for less."
        )


def _without_noise(calls: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, float]:
    """The ratios of the two with their Poisson noise taken out, and the variance that is left."""
    excess = np.nansum((calls - expected) ** 2 - expected) / np.nansum(expected**2)
    variance = max(float(excess), 0.0)
    expected = np.where(expected >= _FEWEST_CALLS, expected, np.nan)
    kept = np.sqrt(variance / (variance + 1 / expected))
    return np.nan_to_num(1 + kept * (calls / expected - 1), nan=1.0), variance


def _factors(table: _Table) -> tuple[np.ndarray, np.ndarray, float]:
    """The days' factors, the intervals' with the day's own as a last column, and v."""
    offered, forecast = np.nansum(table[1:], 2)
    within, variance = _without_noise(table.offered, table.forecast * (offered / forecast)[:, None])
    bias = offered.sum() / forecast.sum()
    daily = bias * _without_noise(offered, bias * forecast)[0]
    return daily, daily[:, None] * np.pad(within, [(0, 0), (0, 1)], constant_values=1), variance


def _thinned(factors: np.ndarray, daily: np.ndarray, count: int) -> np.ndarray:
    """At most ``count`` equally likely days, with the spread of all at each time of day.

    The days are stratified by their own factor, and the middle one of each stratum is kept. At each
    time of day, all days' factors are stratified too, and the strata's means go to the kept days in
    the order of their own.
    """
    days = len(daily)
    if days <= count:
        return factors
    kept = np.argsort(daily, kind="stable")[((np.arange(count) + 0.5) * days / count).astype(int)]
    sums = np.pad(np.sort(factors, 0).cumsum(0), [(1, 0), (0, 0)])
    edges = np.linspace(0, days, count + 1)
    means = np.diff([np.interp(edges, np.arange(days + 1), x) for x in sums.T]).T * count / days
    ranks = factors[kept].argsort(0, kind="stable").argsort(0, kind="stable")
    return np.take_along_axis(means, ranks, 0)


def _mismatches(
    forecast: xr.Dataset, table: _Table, slots: np.ndarray, seconds: float
) -> list[str]:
    """Notes on where the history is unlike the forecast."""
    is_open, notes = (forecast["calls"].values > 0) & (slots >= 0), []
    rows = np.isfinite(table.forecast).sum(0)
    shared = is_open & (rows[slots] > 0)
    if count := (is_open & ~shared).sum():
        notes.append(
            f"The history lacks the time of day of {count:,} of the intervals. They take the error "
            "of the whole day."
        )
    if shared.any():
        usual = np.nansum(table.forecast, 0)[slots[shared]] / rows[slots[shared]] / seconds
        size = forecast["calls"].values[shared].sum() / forecast.interval_seconds / usual.sum()
        if not 1 / 3 < size < 3:
            notes.append(
                f"The forecast has {size:.3g} times the calls of the history. Its errors are taken "
                "to be the same in percent, which may not hold for another size of centre."
            )
    return notes
