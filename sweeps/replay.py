"""Plan past days from a plain forecast, and replay the calls that really came against the plans.

LOGS are a centre's call logs, over three months or more. Each half hour from 08:00 to 20:00 is
forecast as the mean of the last six same weekdays. Odd weeks take their history from the even ones,
and even weeks from the odd. Handle times and patience are drawn as the model has them, so only the
demand differs from the plan's.

python -m sweeps.replay LOGS
"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import markdown, trusted

INTERVAL, OPENS, INTERVALS = 1800, 8 * 3600, 24  # times are in seconds
PATIENCE, ANSWER_WITHIN = 300, 20
MODEL = {
    "model": {"answer_within": f"{ANSWER_WITHIN} s"},
    "patience": {"family": "exponential", "mean": f"{PATIENCE} s"},
}
REPLICATIONS = 4


def arrivals_by_day(calls: xr.Dataset) -> dict[pd.Timestamp, np.ndarray]:
    """The seconds after opening."""
    arrival = pd.Series(calls["arrival"].values)
    seconds = (arrival - arrival.dt.normalize()).dt.total_seconds() - OPENS
    seconds = seconds[seconds.between(0, INTERVALS * INTERVAL, "left")]
    return {day: times.to_numpy() for day, times in seconds.groupby(arrival.dt.normalize())}


def half_hours(arrivals: dict[pd.Timestamp, np.ndarray]) -> pd.DataFrame:
    """The calls and their forecast, on the days when calls are expected from opening to closing."""
    edges, days = INTERVAL * np.arange(INTERVALS + 1), sorted(arrivals)
    counts, tables = {day: np.histogram(arrivals[day], edges)[0] for day in days}, []
    for n, day in enumerate(days):
        last = [counts[past] for past in days[:n] if past.weekday() == day.weekday()][-6:]
        if len(last) == 6 and (forecast := np.mean(last, 0)).min() >= 1:
            start = day + pd.to_timedelta(OPENS + edges[:-1], "s")
            tables.append(
                pd.DataFrame({"start": start, "offered": counts[day], "forecast": forecast})
            )
    if not tables:
        raise qj.InputError("The logs have no day with six same weekdays before it.")
    return pd.concat(tables, ignore_index=True)


def replay(
    times: np.ndarray, agents: np.ndarray, handle_time: float, random: np.random.Generator
) -> tuple[int, int]:
    """The calls of a day that are answered in time, and that hang up, first come, first served.

    The agent numbered n works in the intervals with more than n agents, and finishes any call. The
    last interval's agents stay for those who still hold.
    """
    seats = np.arange(agents.max())
    comes = np.where(agents[:, None] > seats, INTERVAL * np.arange(len(agents))[:, None], np.inf)
    comes = np.minimum.accumulate(comes[::-1])[::-1]  # by interval: when a seat is next taken
    free, in_time, hung_up = np.zeros(len(seats)), 0, 0
    draws = random.exponential([PATIENCE, handle_time], (len(times), 2))
    for now, (patience, work) in zip(times, draws, strict=True):
        ready = np.maximum(free, now)
        interval = np.minimum(ready // INTERVAL, len(agents) - 1).astype(int)
        ready = np.maximum(ready, comes[interval, seats])
        seat = np.where(ready > now, ready, free).argmin()
        if (wait := ready[seat] - now) > patience:
            hung_up += 1
        else:
            free[seat] = ready[seat] + work
            in_time += wait <= ANSWER_WITHIN
    return in_time, hung_up


def outcomes(calls: xr.Dataset) -> pd.DataFrame:
    """By kind of plan: its hours, and the service level and hang-ups promised and delivered."""
    arrivals, handle_time = (
        arrivals_by_day(calls),
        float(calls["handle_time"].where(calls["outcome"] == 0).mean()),
    )
    table = half_hours(arrivals)
    weekday = table["start"].dt.normalize()
    is_odd = (weekday - weekday[0]).dt.days // 7 % 2 == 1
    sums: dict[str, np.ndarray] = {}
    for planned in (is_odd, ~is_odd):
        forecast = table[planned][["start", "forecast"]].assign(handle_time=handle_time)
        for name, history in {
            "forecast taken as exact": None,
            "with a history": table[~planned],
        }.items():
            plan = trusted(qj.staff(forecast, MODEL, transient=True, history=history))
            random, counts = np.random.default_rng(0), np.zeros(2)
            for day, agents in zip(
                weekday[planned].unique(),
                plan["agents"].values.astype(int).reshape(-1, INTERVALS),
                strict=True,
            ):
                for _ in range(REPLICATIONS):
                    counts += replay(arrivals[day], agents, handle_time, random)
            offered = table["offered"][planned].sum()
            promised = offered * np.array(
                [plan.overall_service_level, plan.overall_abandoned_fraction]
            )
            found = [float(plan["agents"].sum()) / 2, offered, *promised, *counts / REPLICATIONS]
            sums[name] = sums.get(name, 0) + np.array(found)
    columns = ["hours", "calls", "promised", "promised_abandoned", "delivered", "abandoned"]
    found = pd.DataFrame.from_dict(sums, "index", columns=columns)
    found[columns[2:]] = found[columns[2:]].div(found["calls"], axis=0)
    return found.assign(days=weekday.nunique())


def rows(found: pd.DataFrame) -> Iterator[list[str]]:
    for x in found.itertuples():
        shares = x.promised, x.delivered, x.promised_abandoned, x.abandoned
        yield [x.Index, f"{x.hours:,.0f}", *(f"{share:.1%}" for share in shares)]


@click.command(help=__doc__)
@click.argument("logs", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--reading", help="A reading file for the logs, from 'qbdjax read --save'.")
def main(logs: tuple[Path, ...], reading: str | None) -> None:
    enable_cache()
    try:
        found = outcomes(qj.read_calls(logs, **({"reading": reading} if reading else {})))
    except qj.InputError as error:
        raise click.UsageError(str(error)) from None
    header = [
        "plan",
        "agent hours",
        "service level promised",
        "delivered",
        "hang-ups promised",
        "delivered",
    ]
    click.echo(f"{found['days'].iloc[0]} days, {found['calls'].iloc[0]:,.0f} calls\n")
    click.echo(markdown(header, rows(found)))


if __name__ == "__main__":
    main()
