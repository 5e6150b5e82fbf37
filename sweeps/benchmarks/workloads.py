"""The benchmark's grids: arrival rate by feedback probability by mean patience."""

import math
from typing import Any, NamedTuple

import numpy as np

import qbdjax as qj

SERVICE_RATE = 0.2
RETRIAL_PROB = 0.8
TOLERANCE = 1e-6


class Workload(NamedTuple):
    agents: int
    capacity: int
    return_time: float
    shape: tuple[int, int, int]

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    def smaller(self, quick: bool) -> "Workload":
        return self._replace(shape=tuple(n * 2 // 3 for n in self.shape)) if quick else self

    def axes(self) -> list[np.ndarray]:
        zeta = self.agents * SERVICE_RATE
        ranges = [(0.7 * zeta, 0.9 * zeta), (0.05, 0.2), (1, 3)]
        return [np.linspace(*ends, n) for ends, n in zip(ranges, self.shape, strict=True)]

    def fields(self, arrival_rate: Any, feedback_prob: Any) -> dict[str, Any]:
        """The centre but for its patience."""
        return {
            "arrival_rate": arrival_rate,
            "feedback_prob": feedback_prob,
            "service_rate": SERVICE_RATE,
            "agents": self.agents,
            "capacity": self.capacity,
            "retrial_rate": 1 / self.return_time,
            "retrial_prob": RETRIAL_PROB,
            "answer_within": 1 / 3,
        }

    def center(self, arrival_rate: Any, feedback_prob: Any, patience: Any) -> "qj.CallCenter":
        law = qj.Deterministic(patience)
        return qj.CallCenter(**self.fields(arrival_rate, feedback_prob), patience=law)

    def configuration(self) -> dict[str, Any]:
        rate, feedback, patience = (
            {"start": float(x[0]), "stop": float(x[-1]), "num": len(x)} for x in self.axes()
        )
        law = {"family": "deterministic", "mean": patience}
        return {"model": self.fields(rate, feedback), "patience": law}

    def columns(self, count: int) -> list[np.ndarray]:
        """The three parameters at ``count`` random points of the grid."""
        random = np.random.default_rng(0)
        return [random.choice(axis, count) for axis in self.axes()]


SMALL = Workload(3, 8, 3, (128, 64, 32))
MEDIUM = Workload(100, 120, 3, (64, 32, 16))
SLOW = MEDIUM._replace(return_time=60)
DAY = MEDIUM._replace(return_time=1440)
LARGE = Workload(1000, 1100, 60, (64, 32, 16))


def own_laws(workload: Workload) -> dict[str, Any]:
    """A random design over the workload, with a lognormal patience of its own at each point."""
    model = workload.configuration()["model"]
    for key in ("arrival_rate", "feedback_prob"):
        del model[key]["num"]
    return {
        "model": model,
        "patience": {"family": "lognormal", "mean": {"start": 1, "stop": 3}, "sigma": 1.0},
        "design": {"method": "latin_hypercube", "samples": workload.points, "seed": 0},
    }


def configurations(quick: bool) -> dict[str, dict[str, Any]]:
    grids = {
        "small": SMALL,
        "medium": MEDIUM,
        "slow return": SLOW,
        "very slow return": DAY,
        "large": LARGE,
    }
    found = {name: workload.smaller(quick).configuration() for name, workload in grids.items()}
    return found | {"own laws": own_laws(MEDIUM.smaller(quick))}
