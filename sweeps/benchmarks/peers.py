"""The peers: LINE's LDQBD solver, and the fastest loops that NumPy and SciPy allow.

Each counts the orbit up to a limit, assembles its own blocks and computes all 17 measures, for
deterministic or exponential patience, which have closed forms. Nothing here imports JAX.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack
from scipy.sparse.linalg import spsolve


class Point(NamedTuple):
    arrival_rate: float
    service_rate: float
    agents: int
    capacity: int
    retrial_rate: float
    retrial_prob: float
    feedback_prob: float
    patience: float
    answer_within: float
    redial_prob: float = 0.0
    family: str = "deterministic"


class Rates(NamedTuple):
    """The rates out of each state (level, orbit), by where they lead."""

    arrive: np.ndarray  # to (i + 1, j)
    retry: np.ndarray  # to (i + 1, j - 1)
    leave: np.ndarray  # to (i - 1, j)
    rejoin: np.ndarray  # to (i - 1, j + 1)
    join: np.ndarray  # to (k, j + 1), by orbit alone
    give_up: np.ndarray  # to (k, j - 1), by orbit alone
    stay: np.ndarray  # minus their sum


def _waits(p: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """For a caller who finds n on hold: γ at n + 1, P(hangs up), P(in time), E[wait; answered]."""
    zeta, n = p.agents * p.service_rate, np.arange(p.capacity - p.agents + 2)
    if p.family == "exponential":  # e^(−wait/θ) has a beta law
        a, n = zeta * p.patience, n[1:-1]
        in_time = special.betaincc(a + 1, n, np.exp(-p.answer_within / p.patience))
        wait = p.patience * np.cumsum(1 / (a + n))
        return n / p.patience, n / (a + n), in_time * a / (a + n), wait * a / (a + n)
    tails = special.gammainc(n, zeta * p.patience)
    before, now, after = tails[:-2], tails[1:-1], tails[2:]
    in_time = special.gammainc(n[1:-1], zeta * min(p.answer_within, p.patience))
    return (
        zeta * (before / now - 1),
        1 - now / before,
        in_time / before,
        n[1:-1] * after / before / zeta,
    )


def _rates(p: Point, gamma: np.ndarray, limit: int) -> Rates:
    j = np.arange(limit + 1.0)
    served = np.minimum(np.arange(p.capacity + 1), p.agents) * p.service_rate
    down = served.copy()
    down[p.agents + 1 :] += gamma
    arrive, retry, rejoin = np.zeros((3, p.capacity + 1, limit + 1))
    arrive[:-1], retry[:-1] = p.arrival_rate, j * p.retrial_rate
    rejoin[:, :-1] = p.feedback_prob * served[:, None]
    rejoin[p.agents + 1 :, :-1] += p.redial_prob * gamma[:, None]
    join = np.where(j < limit, p.retrial_prob * p.arrival_rate, 0)
    give_up = (1 - p.retrial_prob) * p.retrial_rate * j
    stay = -(arrive + retry + down[:, None])
    stay[-1] -= join + give_up
    return Rates(arrive, retry, down[:, None] - rejoin, rejoin, join, give_up, stay)


def _blocks(r: Rates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    levels, size = r.stay.shape
    j = np.arange(size)
    up = np.diag(r.arrive[0]) + np.diag(r.retry[0, 1:], -1)
    local, down = np.zeros((2, levels, size, size))
    local[:, j, j], down[:, j, j], down[:, j[:-1], j[1:]] = r.stay, r.leave, r.rejoin[:, :-1]
    local[-1, j[:-1], j[1:]], local[-1, j[1:], j[:-1]] = r.join[:-1], r.give_up[1:]
    return up, local, down


def line(r: Rates) -> np.ndarray:
    from line_solver.api.mam.ldqbd import ldqbd

    up, local, down = _blocks(r)
    with np.errstate(over="ignore"):  # of a determinant that LINE only compares with 0
        solved = ldqbd([up] * (len(local) - 1), list(local), list(down[1:]))
    return np.concatenate(solved.pi_cells)


def level_reduction(r: Rates) -> np.ndarray:
    """One inverse per level; the two products are banded."""
    levels, size = r.stay.shape
    diagonal = np.diag_indices(size)
    v = -(np.diag(r.stay[-1]) + np.diag(r.join[:-1], 1) + np.diag(r.give_up[1:], -1))
    steps = []
    for i in range(levels - 1, 0, -1):
        w = lapack.dgetri(*lapack.dgetrf(v)[:2], lwork=64 * size, overwrite_lu=True)[0]
        step = r.arrive[0, 0] * w
        step[1:] += r.retry[0, 1:, None] * w[:-1]
        steps.append(step)
        v = step * -r.leave[i]
        v[:, 1:] -= step[:, :-1] * r.rejoin[i, 0]
        v[diagonal] = 0
        v[diagonal] = (r.leave[i - 1] + r.rejoin[i - 1]) - v.sum(1)
    v[:, 0] = 1
    rows = [np.linalg.solve(v.T, np.eye(size)[0])]
    for step in reversed(steps):
        rows.append(rows[-1] @ step)
    return np.array(rows)


def _diagonals(r: Rates, by_level: bool) -> tuple[dict[int, np.ndarray], int]:
    """The generator's diagonals, by row, and the state whose balance gives way to π = 1."""
    levels, size = r.stay.shape
    di, dj = (size, 1) if by_level else (1, levels)
    join, give_up = np.zeros((2, levels, size))
    join[-1], give_up[-1] = r.join, r.give_up
    moves = (di, di - dj, -di, dj - di, dj, -dj, 0)
    rates = (r.arrive, r.retry, r.leave, r.rejoin, join, give_up, r.stay)
    diagonals: dict[int, np.ndarray] = {}
    for move, rate in zip(moves, rates, strict=True):
        diagonals[move] = diagonals.get(move, 0) + rate.ravel("C" if by_level else "F")
    # A likely state keeps the other probabilities in range.
    i = min(int(np.searchsorted(r.leave[:, 0], r.arrive[0, 0])), levels - 1)
    j = min(int(r.rejoin[i, 0] / r.retry[0, 1]), size - 1)
    pinned = i * di + j * dj
    diagonals[0][pinned] -= 1
    return diagonals, pinned


def banded(r: Rates, polish: bool = False) -> np.ndarray:
    """LAPACK's banded solver, which `solve_banded` wraps, with the narrower ordering of states.

    ``polish`` corrects its rounding, from the balance of the flows in extended precision.
    """
    by_level = r.stay.shape[1] <= r.stay.shape[0]
    diagonals, pinned = _diagonals(r, by_level)
    width = max(diagonals)
    band = np.zeros((3 * width + 1, r.stay.size), order="F")
    for move, values in diagonals.items():
        band[2 * width + move] = values
    right = np.zeros(r.stay.size)
    right[pinned] = -1
    lu, pivots, x, _ = lapack.dgbsv(width, width, band, right, overwrite_ab=True, overwrite_b=True)
    if polish:
        flows = {m: x.astype(np.longdouble) * rate for m, rate in diagonals.items() if m}
        net = sum(np.roll(flow, move) - flow for move, flow in flows.items())
        x = x - lapack.dgbtrs(lu, width, width, net.astype(float), pivots)[0]
    return x.reshape(r.stay.shape, order="C" if by_level else "F")


def sparse_lu(r: Rates) -> np.ndarray:
    diagonals, pinned = _diagonals(r, True)
    count = r.stay.size
    matrix = sparse.dia_array(
        (list(diagonals.values()), [-move for move in diagonals]), (count, count)
    )
    right = np.zeros(count)
    right[pinned] = -1
    return spsolve(matrix.tocsc(), right, permc_spec="MMD_AT_PLUS_A").reshape(r.stay.shape)


LOOPS = (level_reduction, banded, sparse_lu)


def measures(solver: Callable[[Rates], np.ndarray], p: Point, limit: int) -> list[float]:
    """The 17 measures, in qbdjax's order."""
    gamma, hangs_up, in_time, wait = _waits(p)
    x = solver(_rates(p, gamma, limit))
    x = x / x.sum()
    s, lam, i = p.agents, p.arrival_rate, np.arange(p.capacity + 1)
    level, orbit = x.sum(1), x @ np.arange(limit + 1.0)
    flow = lam * level + p.retrial_rate * orbit
    busy, queue = level @ np.minimum(i, s), level[s:] @ (i[s:] - s)
    waiting, blocked, offered = flow[s:-1], flow[-1], flow[:-1].sum()
    p_abandon, abandoned = level[s:-1] @ hangs_up, waiting @ hangs_up
    leaves = 1 - p.redial_prob
    return [
        *(busy + queue, busy, queue, orbit.sum(), busy / s),
        *(level[-1], p_abandon, (1 - p.retrial_prob) * level[-1] + leaves * p_abandon),
        *(offered + blocked, offered, blocked / (offered + blocked)),
        *(waiting.sum() / offered, abandoned / offered),
        (flow[:s].sum() + waiting @ in_time) / offered,
        *(queue / offered, waiting @ wait / (offered - abandoned)),
        ((1 - p.retrial_prob) * blocked + leaves * abandoned) / lam,
    ]


def use_one_thread() -> None:
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


def timed(
    solver: Callable[[Rates], np.ndarray], p: Point, limit: int, repeats: int
) -> tuple[float, list[float]]:
    """The mean time of `measures`, and its result."""
    start = time.perf_counter()
    for _ in range(repeats):
        values = measures(solver, p, limit)
    return (time.perf_counter() - start) / repeats, values
