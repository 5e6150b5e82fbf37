"""Hold the error estimates of `auto` against true errors, on random centres.

    python -m sweeps.accuracy [HARD_CENTRES] [WIDE_CENTRES_PER_FAMILY] [SEED]

For the hard centres, the truth is the benchmark's banded solver, which counts the orbit and shares
no code with qbdjax. The wide ones have every law and size, so their truth is a solve at 1e-11.
"""

import sys
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np

import qbdjax as qj
from qbdjax.core.accuracy.errors import distance
from qbdjax.core.measures import MEASURES
from qbdjax.engine.steady.points import solve_points
from sweeps.benchmarks import peers

FAMILIES = ("deterministic", "exponential", "weibull", "lognormal", "infinite")
TOLERANCES = (1e-4, 1e-6, 1e-8, 1e-10)
TRUTH = 1e-11


def random_centers(family: str, count: int, rng: np.random.Generator) -> qj.CallCenter:
    """1 to 5,000 agents, loads to 3, returns of 5 s to 3 days, patience of 5 s to 3 hours."""

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    def sometimes(share: float, value: object, otherwise: object) -> np.ndarray:
        return np.where(rng.random(count) < share, value, otherwise)

    minute = rng.choice([60, 1, 1 / 1440], count)  # in seconds, minutes or days
    agents = np.round(sometimes(0.85, spread(1, 300), spread(300, 5000)))
    service_rate = 1 / (spread(1, 20) * minute)
    load = sometimes(0.6, rng.uniform(0.6, 1.2, count), rng.uniform(0, 3, count))
    mean = spread(5 / 60, 180) * minute
    return qj.CallCenter(
        arrival_rate=load * agents * service_rate,
        service_rate=service_rate,
        agents=agents,
        capacity=agents + sometimes(0.8, np.floor(spread(0.5, 200)), np.inf),
        retrial_rate=1 / (spread(5 / 60, 3 * 1440) * minute),
        retrial_prob=sometimes(0.9, rng.uniform(0, 0.95, count), 0),
        feedback_prob=sometimes(0.8, rng.uniform(0, 0.4, count), 0),
        redial_prob=sometimes(0.7, rng.uniform(0, 0.8, count), 0),
        answer_within=spread(5 / 60, 2) * minute,
        patience={
            "deterministic": qj.Deterministic(mean),
            "exponential": qj.Exponential(mean),
            "weibull": qj.Weibull(mean, spread(0.4, 4)),
            "lognormal": qj.Lognormal(mean, spread(0.2, 2)),
            "infinite": qj.Infinite(),
        }[family],
    )


def hard_centers(family: str, count: int, rng: np.random.Generator) -> qj.CallCenter:
    """Up to 150 agents near or past their capacity, with many repeats, from instant to slow."""

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    agents, feedback = np.round(spread(1, 150)), rng.uniform(-0.1, 0.45, count).clip(0)
    load = np.where(rng.random(count) < 0.75, spread(0.7, 1.15), spread(1.15, 2.5))
    return qj.CallCenter(
        arrival_rate=load * agents * (1 - feedback),
        service_rate=np.ones(count),
        agents=agents,
        capacity=agents + np.floor(spread(0.5, 30)),
        retrial_rate=np.maximum(spread(0.01, 40), agents * load**4 / 300),
        retrial_prob=1 - spread(0.01, 0.6),
        feedback_prob=feedback,
        redial_prob=rng.uniform(-0.2, 0.85, count).clip(0),
        answer_within=spread(0.02, 0.4),
        patience=getattr(qj, family.title())(spread(0.05, 10)),
    )


def by_counting(center: qj.CallCenter, family: str) -> tuple[np.ndarray, np.ndarray]:
    """The measures of each centre, and their doubt: the change with a third more of the orbit."""
    means = solve_points(center)["mean_orbit"]  # only to choose the first limit
    truths, doubts, polished = [], [], partial(peers.banded, polish=True)
    for n, mean in enumerate(means):
        c = jax.tree.map(lambda x, n=n: x[n], center)
        point = peers.Point(
            *(c.arrival_rate, c.service_rate, int(c.agents), int(c.capacity), c.retrial_rate),
            *(c.retrial_prob, c.feedback_prob, c.patience.mean, c.answer_within),
            *(c.redial_prob, family),
        )
        limit, doubt = int(30 + 1.2 * mean + 18 * np.sqrt(mean)), np.inf
        truth = np.array(peers.measures(polished, point, limit))
        while doubt > 1e-12 and limit < 3000:
            limit = limit * 4 // 3
            truth, before = np.array(peers.measures(polished, point, limit)), truth
            doubt = distance(1.0, before, truth)
        truths.append(truth)
        doubts.append(doubt)
    return np.transpose(truths), np.array(doubts)


def by_finer_solve(center: qj.CallCenter) -> tuple[np.ndarray, np.ndarray]:
    found = solve_points(center, tolerance=TRUTH)
    return np.array([found[name] for name in MEASURES]), found["error_estimate"]


def table(cases: list[tuple], tolerances: tuple[float, ...] = TOLERANCES) -> Iterator[str]:
    """Each case is some centres, their true measures, and the doubt in those."""
    yield (
        "| tolerance | stable | ok | checked | ok, yet outside | worst error / tolerance "
        "| estimate / error: least, median |\n|---|---|---|---|---|---|---|"
    )
    for tolerance in tolerances:
        parts = []
        for center, truth, doubt in cases:
            found = solve_points(center, tolerance=tolerance)
            error = distance(center.service_rate, [found[name] for name in MEASURES], truth)
            parts.append([found["status"], found["error_estimate"], error, doubt])
        status, estimate, error, doubt = np.concatenate(parts, axis=1)
        checked = (status == 0) & (doubt < tolerance / 30)
        clear = (status < 2) & (error > 30 * doubt) & (error > tolerance / 100)
        least, median = np.quantile(estimate[clear] / error[clear], [0, 0.5])
        yield (
            f"| {tolerance:.0e} | {(status < 2).sum()} | {(status == 0).sum()} | {checked.sum()} "
            f"| {(error[checked] > tolerance).sum()} | {error[checked].max() / tolerance:.2f} "
            f"| {least:.1f}, {median:.1f} |"
        )


def main(hard: int = 2400, wide: int = 200, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    peers.use_one_thread()
    if hard:
        centers = {name: hard_centers(name, hard // 2, rng) for name in FAMILIES[:2]}
        cases = [(center, *by_counting(center, name)) for name, center in centers.items()]
        print("Hard centres, against counting", *table(cases), sep="\n")
        # A sweep starts with fewer modes than a small call, and so comes closer to the tolerance.
        repeated = jax.tree.map(lambda x: np.tile(x, -(-5000 // (hard // 2))), cases)
        print("The same, each several times in a sweep", *table(repeated, TOLERANCES[:2]), sep="\n")
    if wide:
        many = [random_centers(family, wide, rng) for family in FAMILIES]
        cases = [(center, *by_finer_solve(center)) for center in many]
        print("Wide centres, against a solve at 1e-11", *table(cases, TOLERANCES[:3]), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
