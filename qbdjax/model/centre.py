"""The centre that a configuration or a fit makes of a row's calls, handle time and agents."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from qbdjax.config.configuration import Configuration, check_configuration
from qbdjax.config.files import Document, Source, read_document
from qbdjax.config.fitted import Adjustments, read_adjustments, with_fixed_values
from qbdjax.config.keys import RULE
from qbdjax.config.overrides import Overrides
from qbdjax.core.center import CallCenter, as_arrays
from qbdjax.core.day.inputs import DAY_TOLERANCE
from qbdjax.core.methods import Method
from qbdjax.core.parameters import Dimension
from qbdjax.engine.devices import find_devices
from qbdjax.tables.units import unit_ratio

# The rows give these, whatever the configuration says.
_SUPPLIED = ("arrival_rate", "service_time", "agents")


@cache
def _in_seconds(dimension: Dimension, time_unit: str) -> float:
    return float(unit_ratio(dimension, time_unit, "s"))


@dataclass(frozen=True)
class Centre:
    """Its methods take seconds. A `CallCenter` that they give is in the configuration's unit."""

    configuration: Configuration
    device: str | None = None

    @property
    def fixed(self) -> dict[str, float]:
        return self.configuration.parameters.fixed

    @property
    def is_fit(self) -> bool:
        """Also of a configuration that has a fit as its ``base``."""
        return "fit" in self.configuration.top

    @cached_property
    def adjustments(self) -> Adjustments:
        given = read_adjustments(self.configuration.top.section("fit"))
        unit = self.in_seconds("time")
        return given._replace(
            wrap_up_time=given.wrap_up_time * unit, ring_time=given.ring_time * unit
        )

    @property
    def answer_within(self) -> float:
        return self.fixed["answer_within"] * self.in_seconds("time")

    @property
    def lines(self) -> float:
        """The fixed number of lines, if there is one."""
        return self.fixed.get("capacity", math.inf)

    @property
    def blocks(self) -> bool:
        return min(self.fixed.get("waiting_room", math.inf), self.lines) < math.inf

    @property
    def impatient_share(self) -> float:
        """Of callers, those who would hang up in the end."""
        law = self.configuration.parameters.laws[0]
        return law.fixed.get("patience_balk_prob", 0.0) if law.family == "infinite" else 1.0

    @property
    def hangs_up(self) -> bool:
        return self.impatient_share > 0

    @property
    def has_repeats(self) -> bool:
        chances = [self.fixed[f"{cause}_prob"] for cause in ("feedback", "retrial", "redial")]
        return bool(np.dot(chances, [True, self.blocks, self.hangs_up]))

    @property
    def is_erlang_c(self) -> bool:
        return not (self.hangs_up or self.blocks or self.has_repeats)

    @property
    def method(self) -> Method | None:
        return self.configuration.parameters.solver.build(self.fixed)

    def tolerance(self, transient: bool) -> float:
        is_given = "tolerance" in self.configuration.top.section("solver")
        stated = self.configuration.parameters.solver.tolerance
        return DAY_TOLERANCE if transient and not is_given else stated

    def with_default_solver(self) -> "Centre":
        top, files = self.configuration.top, self.configuration.files
        table = {key: value for key, value in top.table.items() if key != "solver"}
        document = Document(replace(top, table=table), files)
        return replace(self, configuration=check_configuration(document, _SUPPLIED))

    def as_erlang_c(self) -> "Centre":
        """With the same threshold, and callers who never hang up, are blocked or call again."""
        return read_centre({"time_unit": "s", "model": {"answer_within": self.answer_within}})

    def is_transient(self, asked: bool | None) -> bool:
        """Unless it is ``asked`` otherwise, a fit is used as it was made."""
        made_so = self.configuration.top.section("fit").flag("transient")
        return made_so if asked is None else bool(asked)

    def in_seconds(self, dimension: Dimension) -> float:
        """The factor that takes a value from the configuration's unit to seconds."""
        return _in_seconds(dimension, self.configuration.time_unit)

    def effective(self, handle_time: np.ndarray, agents: np.ndarray) -> tuple[Any, Any]:
        """The service time, and the agents who are really available and find a line."""
        available = np.minimum(self.adjustments.available(agents), self.lines)
        return self.adjustments.service_time(handle_time), available

    def at(
        self,
        rate: np.ndarray,
        service_time: np.ndarray,
        agents: np.ndarray,
        answer_within: np.ndarray | None = None,
    ) -> CallCenter:
        """With arrays for fields, from first attempts and `effective` figures, which broadcast."""
        unit = self.in_seconds("time")
        columns = dict(zip(_SUPPLIED, (rate * unit, service_time / unit, agents), strict=True))
        if (ring := self.adjustments.ring_time) or answer_within is not None:
            within = self.answer_within if answer_within is None else answer_within
            # The chain's wait ends when the phone rings.
            columns["answer_within"] = np.maximum(within - ring, 0) / unit
        center = self.configuration.parameters.center(columns)
        return as_arrays(center, partial(np.asarray, dtype=float))

    def own_handle_time(self) -> float | None:
        """The model's service time as a forecast would give it, if it has just one."""
        fixed = self.fixed
        time = 1 / fixed["service_rate"] if "service_rate" in fixed else fixed.get("service_time")
        if time is None:
            return None
        seconds = time * self.in_seconds("time") - self.adjustments.service_time(0.0)
        return seconds if seconds > 0 else None

    def attributes(self) -> dict[str, Any]:
        return {
            "model_kind": "fit" if self.is_fit else "configuration",
            "answer_within_seconds": self.answer_within,
            RULE: self.configuration.parameters.rule,
        }


def read_centre(
    source: Source,
    overrides: Overrides = (),
    device: str | None = None,
    purpose: str = "A staffing plan",
) -> Centre:
    """Read a configuration or a fit, which need not name what the rows give."""
    top, files = read_document(source, overrides)
    configuration = check_configuration(Document(with_fixed_values(top), files), _SUPPLIED)
    configuration.require_one_center(purpose, but=_SUPPLIED)
    find_devices(device)
    centre = Centre(configuration, device)
    if centre.adjustments.ring_time > centre.answer_within:
        raise top.error(
            "model.answer_within",
            f"a phone rings for {centre.adjustments.ring_time:.3g} s before it is answered, so no "
            "call could meet this. Give a longer time.",
        )
    return centre
