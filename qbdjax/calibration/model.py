"""A fit as a model to use: kept as a configuration in the fit's file, and read back from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbdjax.calibration.intervals.model import effective, neighbours
from qbdjax.calibration.settings import read_settings
from qbdjax.calibration.terms import (
    DECLARED,
    NEUTRAL,
    NUISANCES,
    PROBABILITIES,
    law_fields,
    law_of,
    patience_declared,
)
from qbdjax.config.files import Source
from qbdjax.config.keys import KEYS, RULE, family_keys
from qbdjax.config.overrides import Overrides
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import Parameter
from qbdjax.engine.points import solve_points
from qbdjax.tables.units import unit_suffix


def _value(name: str) -> Any:
    return property(lambda self: self.values[name])


@dataclass(frozen=True)
class FittedModel:
    """The shared parameters, by the names of `terms`, in seconds."""

    family: str
    values: Mapping[str, float]
    transient: bool = False  # it was fitted through the day
    service_level_rule: str = "offered"

    retrial_prob = _value("retrial_prob")
    feedback_prob = _value("feedback_prob")
    redial_prob = _value("redial_prob")
    waiting_room = _value("waiting_room")
    capacity = _value("capacity")
    answer_within = _value("answer_within")

    @classmethod
    def from_dataset(cls, fit: Source, overrides: Overrides = ()) -> FittedModel:
        """From a fit, its file, or a configuration that has it as its ``base``."""
        settings = read_settings(fit, overrides)
        family, given = settings.family or "infinite", settings.fixed
        for name in settings.freed:
            raise settings.top.error(f"fit.{name}", "only a fit can estimate it. Give a value.")
        for name in patience_declared(family, 1.0, settings.length).keys() - given.keys():
            raise settings.top.error(name.replace("_", ".", 1), "this key is missing. Add it.")
        if "retrial_time" not in given and any(given.get(name) for name in PROBABILITIES):
            raise settings.top.error(
                "model.retrial_time",
                "the fit could not tell it, and it is needed once callers call again. Add it, as "
                'in --set model.retrial_time="5 min".',
            )
        return cls(family, NEUTRAL | given, settings.transient, settings.rule)

    @property
    def hangs_up(self) -> bool:
        return self.family != "infinite"

    def effective(self, handle_time: np.ndarray, agents: np.ndarray) -> tuple[Any, Any]:
        """The service time and the agents really available, from those that a report has."""
        return effective(self.values, handle_time, agents, np)

    def measures(
        self,
        rate: np.ndarray,
        handle_time: np.ndarray,
        agents: np.ndarray,
        tolerance: float | None = None,
        device: str | None = None,
    ) -> dict[str, np.ndarray]:
        """Every measure, ``error_estimate`` and ``status`` of steady intervals, in seconds.

        ``rate`` counts first attempts. The handle time and the agents are as a report has them.
        """
        rate, handle_time, agents = np.broadcast_arrays(rate, handle_time, agents)
        shared = {**self.values, "patience": law_of(self.family, self.values, np)}
        with np.errstate(all="ignore"):
            time, available = self.effective(handle_time, agents)
            pair, weight = neighbours(
                shared, self.service_level_rule, rate, available / time, available, np
            )
        solved = solve_points(pair, tolerance=tolerance, device=device)
        found = {}
        for name, (lower, upper) in solved.items():
            both = (
                lower + weight * (upper - lower) if name in MEASURES else np.maximum(lower, upper)
            )
            found[name] = np.where(weight > 0, both, lower)
        return found

    def configuration(self, rate: float, handle_time: float, agents: float) -> dict[str, Any]:
        """The tables that `from_dataset` reads, with one typical interval for a sweep to vary."""
        time, available = self.effective(np.asarray(handle_time), np.asarray(agents))
        model = {"arrival_rate": rate, "service_time": time, "agents": max(round(available), 1)}
        model |= {name: self.values[name] for name in DECLARED if name not in NUISANCES}
        law = law_fields(self.family, self.values)
        fit = {name: _spelt(self.values[name], x.parameter) for name, x in NUISANCES.items()}
        if self.transient:
            del fit["carry_over"]
            fit["transient"] = True
        rule = {} if self.service_level_rule == "offered" else {RULE: self.service_level_rule}
        return {
            "model": {k: _spelt(x, KEYS[k]) for k, x in model.items() if np.isfinite(x)} | rule,
            "patience": {"family": self.family}
            | {key: _spelt(law[key], each) for key, each in family_keys(self.family).items()},
            "fit": fit,
        }


def _spelt(value: Any, parameter: Parameter) -> Any:
    """With its unit, so that it holds under any ``time_unit``."""
    if isinstance(value, list):
        return [_spelt(each, parameter) for each in value]
    if parameter.dimension == "number":
        return float(value)
    return f"{float(value)!r}{unit_suffix(parameter.dimension, 's')}"
