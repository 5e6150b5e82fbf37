"""The [design] table: a table of scenarios, or a sample, in place of the full grid."""

from dataclasses import dataclass

from qbdjax.config.scenarios import ScenarioTable, read_scenarios
from qbdjax.config.section import Section

MAX_SAMPLES = 2**30
SAMPLERS = ("sobol", "latin_hypercube")
_SAMPLE_KEYS = ("method", "samples", "seed")


@dataclass(frozen=True)
class Sample:
    method: str
    size: int
    seed: int


def read_design(top: Section) -> Sample | ScenarioTable | None:
    if "design" not in top:
        return None
    design = top.section("design")
    design.allow([*_SAMPLE_KEYS, "table", "time_unit"])
    if "table" in design:
        for key in _SAMPLE_KEYS:
            if key in design:
                raise design.error(key, "it belongs to a sample. Remove it, or remove table.")
        return read_scenarios(top)
    if "method" not in design or "time_unit" in design:
        raise design.error(
            "", 'give either table = "scenarios.csv", or method = "sobol" and samples = 1024.'
        )
    is_short_name = str(design.get("method")).lower() == "lhs"
    return Sample(
        "latin_hypercube" if is_short_name else design.choice("method", SAMPLERS),
        design.whole("samples", 1, MAX_SAMPLES),
        design.whole("seed", 0, 2**63 - 1, default=0),
    )
