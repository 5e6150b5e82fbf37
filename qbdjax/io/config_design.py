"""The [design] table: a table of scenarios, or a sample, in place of the full grid."""

from dataclasses import dataclass

import numpy as np

from qbdjax.io.config_section import Section

MAX_SAMPLES = 2**30
SAMPLERS = ("sobol", "latin_hypercube", "lhs")


@dataclass(frozen=True)
class Sample:
    method: str
    size: int
    seed: int


@dataclass(frozen=True, eq=False)
class Scenarios:
    columns: dict[str, np.ndarray]


def read_design(top: Section) -> Sample | Scenarios | None:
    return None
