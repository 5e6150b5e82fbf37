"""Hold the error estimates of `auto` against true errors, on random centres.

    python -m sweeps.accuracy [POINTS_PER_FAMILY] [SEED]

The truth is a solve at 1e-11. For deterministic patience and no redial after a hang-up it is
checked in turn against the benchmark's banded solver, which shares no code with qbdjax.
"""

import sys

import jax
import numpy as np

import qbdjax as qj
from qbdjax.core.accuracy.errors import distance
from qbdjax.core.measures import MEASURES
from qbdjax.engine.points import solve_points
from sweeps.benchmarks import peers

FAMILIES = ("deterministic", "exponential", "weibull", "lognormal", "infinite")
TOLERANCES = (1e-4, 1e-6, 1e-8)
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


def true_error(center: qj.CallCenter, found: dict, truth: dict) -> np.ndarray:
    return distance(center.service_rate, *([x[m] for m in MEASURES] for x in (found, truth)))


def against_peer(center: qj.CallCenter, truth: dict) -> list[float]:
    """The errors of the truth, where the peer can count the whole orbit."""
    limits = 60 + 25 * np.sqrt(truth["mean_orbit"]) + 3 * truth["mean_orbit"]
    usable = (center.redial_prob == 0) & (truth["status"] == 0) & (center.capacity < 80)
    errors = []
    for n in np.flatnonzero(usable & (limits < 2000)):
        one = jax.tree.map(lambda x, n=n: x[n], center)
        point = peers.Point(
            *(one.arrival_rate, one.service_rate, int(one.agents), int(one.capacity)),
            *(one.retrial_rate, one.retrial_prob, one.feedback_prob),
            *(one.patience.mean, one.answer_within),
        )
        theirs = np.array(peers.measures(peers.banded, point, int(limits[n])))
        errors.append(distance(one.service_rate, [truth[m][n] for m in MEASURES], theirs))
    return errors


def main(count: int = 600, seed: int = 0) -> None:
    rng = np.random.default_rng(seed)
    rows: dict[float, list] = {tolerance: [] for tolerance in TOLERANCES}
    for family in FAMILIES:
        center = random_centers(family, count, rng)
        truth = solve_points(center, tolerance=TRUTH)
        if family == "deterministic":
            errors = against_peer(center, truth)
            print(f"{len(errors)} truths against the banded solver: worst {np.nanmax(errors):.1e}")
        for tolerance in TOLERANCES:
            found = solve_points(center, tolerance=tolerance)
            error = true_error(center, found, truth)
            rows[tolerance].append(
                [found["status"], found["error_estimate"], error, truth["error_estimate"]]
            )

    print("| tolerance | stable | ok | checked | ok, yet outside | worst error / tolerance |")
    print("|---|---|---|---|---|---|")
    for tolerance, parts in rows.items():
        status, estimate, error, doubt = np.concatenate(parts, axis=1)
        checked = (status == 0) & (doubt < tolerance / 30)
        print(
            f"| {tolerance:.0e} | {(status < 2).sum()} | {(status == 0).sum()} | {checked.sum()} "
            f"| {(error[checked] > tolerance).sum()} | {error[checked].max() / tolerance:.2f} |"
        )
        clear = (status < 2) & (error > 30 * doubt) & (error > tolerance / 1000)
        ratios = np.quantile(estimate[clear] / error[clear], [0, 0.01, 0.5])
        print("  estimate / error: least {:.2f}, 1% {:.1f}, median {:.0f}".format(*ratios))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
