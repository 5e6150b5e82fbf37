"""A plain solver of a changing day. It shares no code with qbdjax.

It counts the orbit, and integrates each interval by uniformisation. A day is a dict like `EXAMPLE`,
in which each number may be a list with one value for each interval. With a fractional number s of
agents, the level i > 0 stands for i − (⌈s⌉ − s) callers.
"""

import math
from functools import cache

import numpy as np
from scipy import sparse, special, stats

EXAMPLE = {
    "interval": 30.0,
    "arrival_rate": [0.8, 1.6, 0.0, 0.9],
    "service_rate": 0.25,
    "agents": [5, 7, 0, 4],
    "room": 6,
    "retrial_rate": 0.05,
    "retrial_prob": 0.7,
    "feedback_prob": 0.2,
    "redial_prob": 0.4,
    "answer_within": 1 / 3,
    "patience": ("exponential", 2.0),  # or deterministic, weibull with a shape, or infinite
}


def intervals(day):
    numbers = {name: value for name, value in day.items() if name != "patience"}
    columns = np.broadcast_arrays(*map(np.atleast_1d, numbers.values()))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [day | dict(zip(numbers, row, strict=True)) for row in rows]


def _law(t, family, mean=np.inf, shape=1.0):
    """The survival function and its integral."""
    if family in ("deterministic", "infinite"):
        return 1.0 * (t < mean), np.minimum(t, mean)
    hazard = (t * special.gamma(1 + 1 / shape) / mean) ** shape
    return np.exp(-hazard), mean * special.gammainc(1 / shape, hazard)


@cache
def _fates(patience, zeta, threshold, places):
    """By queue length: γ with one more, and the chances and the wait of the caller who joins."""
    mean = (*patience, np.inf)[1]
    if zeta == 0:
        one, early = np.ones(places), 1 - _law(threshold, *patience)[0]
        return np.arange(1, places + 1) / mean, one * (mean < np.inf), 0 * one, 0 * one, early * one
    end = (80 + 2 * places) / zeta
    cuts = [np.geomspace(1e-16 * end, end, 300), np.linspace(0, end, 100), [threshold, mean]]
    edges = np.unique(np.minimum(np.concatenate(cuts), end))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (nodes + 1)).ravel()
    holds, held = _law(t, *patience)
    density = special.softmax(
        np.arange(places)[:, None] * np.log(held) - zeta * t + np.log(half * weights).ravel(), 1
    )
    gone, in_time = density @ (1 - holds), density @ (holds * (t < threshold))
    early = density @ np.where(t < threshold, 1 - holds, 1 - _law(threshold, *patience)[0])
    return zeta * gone / (density @ holds), gone, in_time, density @ (holds * t), early


def _callers(levels, agents):
    return np.maximum(np.arange(levels) - (math.ceil(agents) - agents), 0)


def _by_level(now, levels):
    s, zeta = math.ceil(now["agents"]), now["agents"] * now["service_rate"]
    fates = _fates(now["patience"], zeta, now["answer_within"], levels - s)
    return [np.r_[np.full(s, free), x] for free, x in zip((0, 0, 1, 0, 0), fates, strict=True)]


def generator(now, levels, limit):
    """On the states (i, j), row by row. Nobody passes the last level or the orbit's ``limit``."""
    i, j = np.meshgrid(np.arange(levels), np.arange(limit + 1), indexing="ij")
    hung_up = np.r_[0, _by_level(now, levels)[0][:-1]][i]
    served = np.minimum(_callers(levels, now["agents"])[i], now["agents"]) * now["service_rate"]
    rejoin = now["feedback_prob"] * served + now["redial_prob"] * hung_up
    lam, retry, alpha = now["arrival_rate"], j * now["retrial_rate"], now["retrial_prob"]
    full = i >= math.ceil(now["agents"]) + now["room"]
    moves = [
        (1, 0, lam * ~full),
        (1, -1, retry * ~full),
        (-1, 0, served + hung_up - rejoin),
        (-1, 1, rejoin),
        (0, 1, alpha * lam * full),
        (0, -1, (1 - alpha) * retry * full),
    ]
    rates = np.concatenate([rate.ravel() for *_, rate in moves])
    ends = [np.ravel_multi_index((i + a, j + b), i.shape, mode="clip") for a, b, _ in moves]
    starts = np.tile(np.arange(i.size), len(moves))
    q = sparse.csr_array((rates, (starts, np.ravel(ends))), shape=(i.size, i.size))
    return q - sparse.diags_array(q.sum(1))


def uniformise(q, x, length):
    """The distribution at the end of an interval, and its mean over it."""
    rate = max(-q.diagonal().min(), 1e-9) * 1.001
    jump = (sparse.eye_array(len(x)) + q / rate).T.tocsr()
    n = np.arange(rate * length + 9 * np.sqrt(rate * length) + 30)
    end, mean = np.zeros_like(x), np.zeros_like(x)
    for now, later in zip(
        *(f(n, rate * length) for f in (stats.poisson.pmf, stats.poisson.sf)), strict=True
    ):
        if now > 1e-20:
            end += now * x
        mean += later * x
        x = jump @ x + 1e-200  # subnormal numbers are slow
    return end / end.sum(), mean / mean.sum()


def hand_over(x, before, after, beta):
    """The agents who leave take a hypergeometric number of calls, and some of those call back."""
    level, moved = np.arange(len(x)), np.zeros_like(x)
    for n in range(before - after + 1):
        chance = stats.hypergeom.pmf(n, before, np.minimum(level, before), before - after)
        moved[: len(x) - n] += (chance[:, None] * x)[n:]
        x = (1 - beta) * x + beta * np.c_[np.zeros(len(x)), x[:, :-2], x[:, -2:].sum(1)]
    return moved


def hand_over_fractions(x, before, after, beta):
    """Agents leave one by one, and a last fraction by chance. Then the levels are renumbered."""
    callers = _callers(len(x), before)
    for present in np.arange(before, after, -1):
        ends = min(present - after, 1) * np.minimum(callers / present, 1)[:, None] * x
        again = np.c_[np.zeros(len(x)), ends[:, :-2], ends[:, -2:].sum(1)]
        x = x - ends + np.roll((1 - beta) * ends + beta * again, -1, 0)
    position = np.minimum(callers + math.ceil(after) - after, len(x) - 1)
    return np.maximum(1 - abs(np.arange(len(x))[:, None] - position), 0) @ x


def flows(now, mean):
    """What an interval adds to the numerators and denominators of the measures."""
    level, s = np.arange(len(mean)), math.ceil(now["agents"])
    callers = _callers(len(mean), now["agents"])
    _, gone, in_time, wait, early = _by_level(now, len(mean))
    p, orbit = mean.sum(1), mean @ np.arange(mean.shape[1])
    attempts, line = now["arrival_rate"] * p + now["retrial_rate"] * orbit, level < s + now["room"]
    offered, kept = attempts * line, (1 - now["retrial_prob"], 1 - now["redial_prob"])
    first = now["arrival_rate"] + 1e-100
    rates = {
        "time": 1,
        "agents": now["agents"],
        "busy": p @ np.minimum(callers, now["agents"]),
        "queue": p @ np.maximum(level - s, 0),
        "orbit": orbit.sum(),
        "first": first,
        "first_blocked": first * p @ ~line,
        "first_gone": first * p @ (line * gone),
        "first_lost": first * p @ (kept[0] * ~line + kept[1] * line * gone),
        "offered": offered.sum(),
        "blocked": attempts @ ~line,
        "waited": offered @ (level >= s),
        "gone": offered @ gone,
        "in_time": offered @ in_time,
        "wait": offered @ wait,
        "early": offered @ early,
        "lost": kept[0] * attempts @ ~line + kept[1] * offered @ gone,
    }
    return {name: rate * now["interval"] for name, rate in rates.items()}


def measures(f, rule="offered"):
    met, counted = {
        "offered": (f["in_time"], f["offered"]),
        "answered": (f["in_time"], f["offered"] - f["gone"]),
        "ignore_early_hangups": (f["in_time"], f["offered"] - f["early"]),
        "count_early_hangups": (f["in_time"] + f["early"], f["offered"]),
    }[rule]
    ratios = {
        "mean_in_system": (f["busy"] + f["queue"], f["time"]),
        "mean_busy": (f["busy"], f["time"]),
        "mean_queue": (f["queue"], f["time"]),
        "mean_orbit": (f["orbit"], f["time"]),
        "occupancy": (f["busy"], f["agents"]),
        "p_block": (f["first_blocked"], f["first"]),
        "p_abandon": (f["first_gone"], f["first"]),
        "p_loss": (f["first_lost"], f["first"]),
        "attempt_rate": (f["offered"] + f["blocked"], f["time"]),
        "offered_rate": (f["offered"], f["time"]),
        "blocked_fraction": (f["blocked"], f["offered"] + f["blocked"]),
        "waited_fraction": (f["waited"], f["offered"]),
        "abandoned_fraction": (f["gone"], f["offered"]),
        "service_level": (met, counted),
        "mean_wait": (f["queue"], f["offered"]),
        "asa": (f["wait"], f["offered"] - f["gone"]),
        "unresolved_fraction": (f["lost"], f["first"]),
    }
    with np.errstate(all="ignore"):
        return {name: np.divide(*pair) for name, pair in ratios.items()}


def solve(day, limit, queue=0, rule="offered", integrate=uniformise):
    """The measures by interval, and over the day as ``overall_<name>``.

    ``queue`` cuts off an unlimited room. ``edge`` is the most mass at that cut or at ``limit``.
    """
    rows = intervals(day)
    top = max(now["agents"] + (now["room"] if now["room"] < np.inf else queue) for now in rows)
    is_whole = all(now["agents"] % 1 == 0 for now in rows)
    top += 0 if is_whole else len(rows) + 1
    x, before, edge, found = np.zeros((int(top) + 1, limit + 1)), 0, 0.0, []
    x[0, 0] = 1
    for now in rows:
        if not is_whole:
            x = hand_over_fractions(x, before, now["agents"], now["feedback_prob"])
        elif now["agents"] < before:
            x = hand_over(x, int(before), int(now["agents"]), now["feedback_prob"])
        before = now["agents"]
        end, mean = integrate(generator(now, len(x), limit), x.ravel(), now["interval"])
        x, mean = end.reshape(x.shape), mean.reshape(x.shape)
        edge = max(edge, mean[:, -1].sum(), mean[-1].sum() * (now["room"] == np.inf))
        found.append(flows(now, mean))
    columns = {name: np.array([f[name] for f in found]) for name in found[0]}
    whole = measures({name: column.sum() for name, column in columns.items()}, rule)
    return measures(columns, rule) | {f"overall_{k}": v for k, v in whole.items()} | {"edge": edge}


@np.errstate(invalid="ignore")
def error(day, found, exact, prefix=""):
    """The worst |difference|/(|value| + 1), times in units of 1/μ, where ``found`` has a value."""
    mu, length = (
        np.array([now[k] for now in intervals(day)]) for k in ("service_rate", "interval")
    )
    mu = np.average(mu, weights=length) if prefix else mu
    units = {"attempt_rate": mu, "offered_rate": mu, "mean_wait": 1 / mu, "asa": 1 / mu}
    names = [name for name in exact if f"overall_{name}" in exact and prefix + name in found]
    gaps = [
        abs(found[prefix + name] - exact[prefix + name])
        / (abs(exact[prefix + name]) + units.get(name, 1))
        for name in names
    ]
    return np.fmax.reduce(gaps)
