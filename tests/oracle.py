"""A plain solve of the generator, written from the transition table. It shares no code with qbdjax.

A case is a dict of the centre's fields, and ``patience`` is a dict with a ``family``.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy import integrate, sparse, special
from scipy.sparse.linalg import spsolve

EXAMPLE = {
    "arrival_rate": 0.54,
    "service_rate": 0.2,
    "agents": 3,
    "capacity": 8,
    "retrial_rate": 1 / 3,
    "retrial_prob": 0.8,
    "feedback_prob": 0.15,
    "redial_prob": 0.0,
    "answer_within": 1 / 3,
    "patience": {"family": "deterministic", "mean": 1.0},
}


def _law(family, mean=None, shape=None, sigma=None, low=None, high=None):
    """The survival function, and the times where it is not smooth."""
    if family == "deterministic":
        return lambda t: float(t < mean), [mean]
    if family == "uniform":
        return lambda t: min(max((high - t) / (high - low), 0), 1), [low, high]
    return {
        "infinite": lambda t: 1.0,
        "exponential": lambda t: np.exp(-t / mean),
        "gamma": lambda t: special.gammaincc(shape, t * shape / mean),
        "weibull": lambda t: np.exp(-((t * special.gamma(1 + 1 / shape) / mean) ** shape)),
        "lognormal": lambda t: special.ndtr(-np.log(max(t, 1e-300) / mean) / sigma - sigma / 2),
    }[family], []


@cache
def _waits(patience, zeta, threshold, places):
    """P(answered), P(answered in time) and E[wait; answered] by queue length, from an ODE."""
    law = dict(patience)
    stays = 1 - law.pop("balk_prob", 0)
    sf, kinks = _law(**law)
    n = np.arange(places)

    def slope(t, y, end):
        s, f = stays * sf(min(t, end * (1 - 1e-15))), np.exp(-zeta * t) * (zeta * y[0]) ** n
        return np.r_[s, f, f * s, f * s * (end <= threshold), f * s * t]

    ends = sorted({0, threshold, *kinks, (60 + 3 * places) / zeta})
    y = np.zeros(1 + 4 * places)
    for start, end in pairwise(ends):
        y = integrate.solve_ivp(
            slope, (start, end), y, "DOP853", args=(end,), rtol=3e-14, atol=1e-18
        ).y[:, -1]
    whole, *parts = y[1:].reshape(4, places)
    return [part / whole for part in parts]


def _by_level(case):
    s, k, zeta = case["agents"], case["capacity"], case["agents"] * case["service_rate"]
    waits = _waits(tuple(case["patience"].items()), zeta, case["answer_within"], k - s)
    answered, in_time, wait = (
        np.r_[np.full(s, free), x] for free, x in zip((1, 1, 0), waits, strict=True)
    )
    gamma = np.r_[0, zeta * (1 / answered - 1)]
    served = np.minimum(np.arange(k + 1), s) * case["service_rate"]
    rejoin = case["feedback_prob"] * served + case["redial_prob"] * gamma
    return served + gamma - rejoin, rejoin, 1 - answered, in_time, wait


def generator(case, limit, paper=False):
    lam, k, alpha = case["arrival_rate"], case["capacity"], case["retrial_prob"]
    leave, rejoin, *_ = _by_level(case)
    entries = []
    for i in range(k + 1):
        for j in range(limit + 1):
            retry = j * case["retrial_rate"]
            moves = [(i + 1, j, lam), (i + 1, j - 1, retry)] if i < k else []
            moves += [(i - 1, j, leave[i]), (i - 1, j + 1, rejoin[i])] if i > 0 else []
            moves += [(k, j + 1, alpha * lam), (k, j - 1, (1 - alpha) * retry)] if i == k else []
            for to_i, to_j, rate in moves:
                if to_j >= 0 and not (paper and to_j > limit):
                    here = i * (limit + 1) + j
                    there = to_i * (limit + 1) + min(to_j, limit)
                    entries += [(rate, here, there), (-rate, here, here)]
    rates, *places = zip(*entries, strict=True)
    return sparse.coo_array((rates, places), ((k + 1) * (limit + 1),) * 2).tocsr()


def probabilities(case, limit, paper=False):
    """π(i, j); with ``paper``, 400 more columns hold the tail."""
    q = generator(case, limit, paper).T.tolil()
    q[0] = 1
    right = np.eye(q.shape[0], 1).ravel()
    pi = np.linalg.solve(q.toarray(), right) if len(right) < 800 else spsolve(q.tocsc(), right)
    pi = pi.reshape(-1, limit + 1)
    if paper:
        leave, rejoin, *_ = _by_level(case)
        alpha, j = case["retrial_prob"], limit + 1 + np.arange(400)
        up = alpha * case["arrival_rate"] + rejoin[-1]
        pi = np.pad(pi, [(0, 0), (0, 400)])
        ratios = up / (j * (1 - alpha) * case["retrial_rate"] + leave[-1])
        pi[-1, limit + 1 :] = pi[-1, limit] * np.cumprod(ratios)
    return pi / pi.sum()


def measures(case, limit=40, paper=False):
    lam, s = case["arrival_rate"], case["agents"]
    alpha, delta = case["retrial_prob"], case["redial_prob"]
    leave, rejoin, hangs_up, in_time, wait = _by_level(case)
    pi = probabilities(case, limit, paper)
    level, orbit, i = pi.sum(1), pi @ np.arange(pi.shape[1]), np.arange(len(pi))
    flow = lam * level + case["retrial_rate"] * orbit
    if paper:
        flow[:-1] = (level * (leave + rejoin))[1:]
    offered, blocked, abandoned = flow[:-1].sum(), flow[-1], flow[:-1] @ hangs_up
    busy, queue = level @ np.minimum(i, s), level @ np.maximum(i - s, 0)
    return {
        "mean_in_system": level @ i,
        "mean_busy": busy,
        "mean_queue": queue,
        "mean_orbit": orbit.sum(),
        "occupancy": busy / s,
        "p_block": level[-1],
        "p_abandon": level[:-1] @ hangs_up,
        "p_loss": (1 - alpha) * level[-1] + (1 - delta) * level[:-1] @ hangs_up,
        "attempt_rate": offered + blocked,
        "offered_rate": offered,
        "blocked_fraction": blocked / (offered + blocked),
        "waited_fraction": flow[s:-1].sum() / offered,
        "abandoned_fraction": abandoned / offered,
        "service_level": flow[:-1] @ in_time / offered,
        "mean_wait": queue / offered,
        "asa": flow[:-1] @ wait / (offered - abandoned),
        "unresolved_fraction": ((1 - alpha) * blocked + (1 - delta) * abandoned) / lam,
    }


def slopes(case, name, limit=40, paper=False):
    """The derivative of every measure, by a one-sided difference of fourth order."""
    inner = name.removeprefix("patience_")
    value = case[name] if inner == name else case["patience"][inner]
    step = 1e-3 * (value or 0.5) * (-1 if name.endswith("_prob") and value > 0.5 else 1)

    def at(n):
        moved = {inner: value + n * step}
        moved = moved if inner == name else {"patience": case["patience"] | moved}
        return measures(case | moved, limit, paper)

    values = [at(n) for n in range(5)]
    weights = np.array([-25, 48, -36, 16, -3]) / (12 * step)
    return {key: weights @ [v[key] for v in values] for key in values[0]}
