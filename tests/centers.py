"""From the oracle's cases to qbdjax's centres, and the comparison that the tolerance means."""

import json
from pathlib import Path

import jax
import numpy as np

import qbdjax as qj


def reference(name):
    return json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())


def law_of(patience):
    fields = dict(patience)
    return getattr(qj, fields.pop("family").title())(**fields)


def center_of(case):
    return qj.CallCenter(**case | {"patience": law_of(case["patience"])})


def stack(cases):
    return jax.tree.map(lambda *x: np.array(x, float), *map(center_of, cases))


def error(found, expected, service_rate):
    """The worst |error| / (|value| + 1e-4), with times in units of the service time."""
    units = dict.fromkeys(["mean_wait", "asa"], 1 / service_rate)
    units |= dict.fromkeys(["attempt_rate", "offered_rate"], service_rate)
    return np.max(
        [
            abs(np.asarray(found[name]) - value) / (abs(value) + 1e-4 * units.get(name, 1))
            for name, value in expected.items()
        ],
        axis=0,
    )
