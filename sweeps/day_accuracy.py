"""Hold the statuses of changing days against true errors, on seeded hard days.

    python -m sweeps.day_accuracy [DAYS_PER_KIND] [SEED]

The truth is tests/day_oracle.py, which counts the orbit and shares no code with qbdjax.
"""

import sys
from collections import defaultdict

import numpy as np

import qbdjax as qj
from qbdjax.core.patience import FAMILIES
from qbdjax.engine.day.days import solve_days
from sweeps.report import markdown
from tests import day_oracle

KINDS = (
    "overload",
    "half leave",
    "closing",
    "one agent",
    "quick redials",
    "long queue",
    "thousand",
)
TOLERANCES = (1e-3, 1e-5, 1e-7)
MOST_WORK = 3e8  # states times jumps, in the oracle


def center_of(day: dict, rule: str = "offered") -> qj.CallCenter:
    fields = {k: np.asarray(v, float) for k, v in day.items() if k not in ("interval", "patience")}
    family, *numbers = day["patience"]
    fields["capacity"] = fields["agents"] + fields.pop("room")
    return qj.CallCenter(**fields, patience=FAMILIES[family](*numbers), service_level_rule=rule)


def hard_day(kind: str, rng: np.random.Generator) -> dict:
    """Five intervals, in minutes. Returns take 1 min to 4 h, and patience is 20 s to 20 min."""

    def spread(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    agents = np.round(spread(3, 40) * rng.uniform(0.7, 1.3, 5))
    load, mean = rng.uniform(0.6, 1.1, 5), spread(1 / 3, 20)
    laws = [("exponential", mean), ("deterministic", mean), ("weibull", mean, spread(0.5, 3))]
    day = {
        "interval": np.full(5, rng.choice([5.0, 15.0, 30.0, 60.0])),
        "service_rate": rng.uniform(0.85, 1.15, 5) / spread(3, 12),
        "room": rng.choice([0, 2, 8, 20]),
        "retrial_rate": 1 / spread(1, 240),
        "retrial_prob": rng.uniform(0, 0.9),
        "feedback_prob": rng.uniform(0, 0.3),
        "redial_prob": rng.uniform(0, 0.7),
        "answer_within": spread(0.1, 1),
        "patience": [*laws, ("infinite",)][rng.integers(4)],
    }
    if kind == "overload":
        load[1 : rng.integers(2, 4)] = rng.uniform(1.5, 3)
    elif kind == "half leave":
        agents[2:] = np.ceil(agents[1] / 2)
        load[2] *= rng.uniform(1, 2)
    elif kind == "closing":
        agents[2], day["interval"][2] = 0, spread(15, 600)
    elif kind == "one agent":
        agents[:], load = 1, rng.uniform(0.1, 2.5, 5)
    elif kind == "quick redials":
        day |= {"retrial_rate": 1 / spread(0.2, 2), "retrial_prob": rng.uniform(0.7, 0.95)}
        agents, load = np.ceil(agents / 3), load * 1.2
    elif kind == "long queue":
        day |= {"room": np.inf, "feedback_prob": day["feedback_prob"] / 3}
        load[1] = rng.uniform(1.3, 2)
    elif kind == "thousand":
        agents, load = np.array([1000.0, 1000, 900, 500, 600]), rng.uniform(0.97, 1.05, 5)
        day |= {"interval": np.array([4, 1, 0.5, 0.5, 0.5]) / day["service_rate"]}
        day |= {name: day[name] / 20 for name in day if name.endswith("_prob")}
    return day | {"agents": agents, "arrival_rate": load * agents * day["service_rate"]}


def truth(day: dict, most_work: float) -> dict | None:
    """With wider limits until next to no mass reaches them, unless that is too much work."""
    rough = solve_days(center_of(day), day["interval"], tolerance=1e-3)
    orbit, queue = (np.nan_to_num(rough[name]).max() for name in ("mean_orbit", "mean_queue"))
    sizes = np.array([1.4 * x + 9 * np.sqrt(abs(x)) + 20 for x in (orbit, queue)])
    while True:
        levels = day["agents"].max() + (day["room"] if day["room"] < np.inf else sizes[1])
        rate = 2 * day["arrival_rate"].max() + sizes[0] * day["retrial_rate"]
        if not levels * sizes[0] * rate * day["interval"].sum() < most_work:
            return None
        exact = day_oracle.solve(day, *sizes.astype(int))
        if exact["edge"] < 1e-12:
            return exact
        sizes *= 1.6


def judged(day: dict, exact: dict, tolerance: float) -> np.ndarray:
    """The status and the true error of each interval, and of the whole day."""
    found = solve_days(center_of(day), day["interval"], tolerance=tolerance)
    errors = [day_oracle.error(day, found, exact, prefix) for prefix in ("", "overall_")]
    return np.array([np.append(found["status"], found["overall_status"]), np.append(*errors)])


def main(count: int = 6, seed: int = 0) -> None:
    results, skipped = defaultdict(list), 0
    for number, kind in enumerate(KINDS):
        rng, large = np.random.default_rng([seed, number]), kind == "thousand"
        for _ in range(max(count // 6, 1) if large else count):
            day = hard_day(kind, rng)
            while (exact := truth(day, MOST_WORK * (10 if large else 1))) is None:
                day, skipped = hard_day(kind, rng), skipped + 1
            for tolerance in TOLERANCES:
                results[tolerance].append(judged(day, exact, tolerance))
    rows = []
    for tolerance, parts in results.items():
        status, error = np.concatenate(parts, axis=1)
        ratio = error[status == qj.Status.OK] / tolerance
        rows.append(
            [f"{tolerance:.0e}", len(status), len(ratio), (ratio > 1).sum(), f"{ratio.max():.2f}"]
        )
    header = ["tolerance", "results", "ok", "ok, yet outside", "worst error / tolerance"]
    print(markdown(header, rows))
    print(f"{len(parts)} days. {skipped} more were drawn, and were too large for the plain solver.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
