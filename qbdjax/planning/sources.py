"""The model behind a staffing plan, from a configuration or a fit."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from qbdjax.calibration.model import FittedModel
from qbdjax.calibration.terms import PROBABILITIES, law_of
from qbdjax.config.configuration import Configuration
from qbdjax.config.files import Source
from qbdjax.config.keys import RULE
from qbdjax.config.overrides import Overrides
from qbdjax.config.parameters import Parameters
from qbdjax.core.center import CallCenter
from qbdjax.core.inputs import as_float
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.core.patience import Deterministic, Table, Uniform
from qbdjax.engine.devices import find_devices
from qbdjax.model.sources import read_configuration
from qbdjax.planning.delivery import DayModel
from qbdjax.planning.search.erlang_c import erlang_c
from qbdjax.planning.search.model import Model
from qbdjax.sweeping.columns import solve_center
from qbdjax.tables.units import unit_ratio

# The forecast and the search give these, whatever the configuration says.
_SUPPLIED = ("arrival_rate", "service_time", "agents")
_BOUNDED = (Deterministic, Uniform, Table)


class Centre(NamedTuple):
    """A model, steady and through the day, and where it came from."""

    model: Model
    day: DayModel
    configuration: Configuration
    fitted: FittedModel | None
    answer_within: float  # in seconds

    @property
    def kind(self) -> str:
        return "fit" if self.fitted else "configuration"

    def is_transient(self, asked: bool | None) -> bool:
        """Unless it is ``asked`` otherwise, a fit is used as it was made."""
        return bool(self.fitted and self.fitted.transient) if asked is None else bool(asked)

    def attributes(self) -> dict[str, Any]:
        return {
            "model_kind": self.kind,
            "answer_within_seconds": self.answer_within,
            RULE: self.configuration.parameters.rule,
        }

    def own_handle_time(self) -> float | None:
        """The model's service time as a forecast would give it, in seconds, if it has just one."""
        parameters = self.configuration.parameters
        fixed = parameters.fixed
        time = 1 / fixed["service_rate"] if "service_rate" in fixed else fixed.get("service_time")
        if time is None:
            return None
        seconds = time * _seconds_per_unit(parameters)
        if self.fitted:  # which adds its wrap-up time to every handle time
            seconds -= self.fitted.values["wrap_up_time"]
        return seconds if seconds > 0 else None


def read_centre(
    source: Source, overrides: Overrides, device: str | None, purpose: str = "A staffing plan"
) -> Centre:
    """Read a configuration or a fit, which need not name what the forecast and the search give."""
    configuration = read_configuration(source, overrides, optional=_SUPPLIED)
    configuration.require_one_center(purpose, but=_SUPPLIED)
    find_devices(device)
    parameters = configuration.parameters
    fixed, solver = parameters.fixed, parameters.solver
    answer_within = fixed["answer_within"] * _seconds_per_unit(parameters)
    day = DayModel(partial(_configured_center, parameters), parameters.time_unit, device)
    model = Model(
        partial(_configured_measures, parameters, device),
        retrial_prob=fixed["retrial_prob"],
        feedback_prob=fixed["feedback_prob"],
        redial_prob=fixed["redial_prob"],
        hangs_up=parameters.laws[0].family != "infinite",
        can_be_late=_can_be_late(day),
        waiting_room=fixed.get("waiting_room", math.inf),
        capacity=fixed.get("capacity", math.inf),
    )
    if "fit" in configuration.top:  # a fit's wrap-up time and the like, also through `base`
        fitted = FittedModel.from_dataset(source, overrides)
        day = DayModel(partial(_fitted_center, fitted), "s", device)
        model = _fitted_model(model, fitted, device)
        return Centre(model, day, configuration, fitted, answer_within)
    day = replace(day, method=solver.build(fixed))
    if "tolerance" in configuration.top.section("solver"):
        day = replace(day, tolerance=solver.tolerance)
    if not (model.hangs_up or model.blocks or model.feedback_prob):
        model = erlang_c_model(answer_within)
    return Centre(model, day, configuration, None, answer_within)


def _can_be_late(day: DayModel) -> bool:
    """Only the rule "offered" counts callers against the centre who all hang up in time."""
    center = day.center(*np.ones((3, 1)))
    law = center.patience
    if center.service_level_rule == "offered" or not isinstance(law, _BOUNDED):
        return True
    with jax.enable_x64(True):
        return bool(law.as_arrays(as_float).sf(as_float(center.answer_within)) > 0)


def erlang_c_model(answer_within: float) -> Model:
    return Model(partial(erlang_c, answer_within=answer_within))


def _fitted_model(plain: Model, fitted: FittedModel, device: str | None) -> Model:
    """The search counts agents as a report does, and only some of those take a line."""
    capacity = plain.capacity
    if capacity < math.inf:
        agents = np.arange(1, MAX_AGENTS + 1)
        _, available = fitted.effective(np.ones(1), agents)
        capacity = agents[available.argmax()]
    return replace(plain, measures=partial(fitted.measures, device=device), capacity=capacity)


def _fitted_center(
    fitted: FittedModel, rate: np.ndarray, handle_time: np.ndarray, agents: np.ndarray
) -> CallCenter:
    """A closed centre has no unseen agents either. The day itself carries load over."""
    time, available = fitted.effective(handle_time, agents)
    available = np.where(agents > 0, np.maximum(available, 0), 0.0)
    return CallCenter(
        arrival_rate=rate,
        service_rate=1 / time,
        agents=available,
        capacity=np.minimum(available + fitted.waiting_room, fitted.capacity),
        retrial_rate=1 / fitted.values["retrial_time"],
        patience=law_of(fitted.family, fitted.values, np),
        answer_within=fitted.answer_within,
        service_level_rule=fitted.service_level_rule,
        **{name: fitted.values[name] for name in PROBABILITIES},
    )


def _seconds_per_unit(parameters: Parameters) -> float:
    return float(unit_ratio("time", parameters.time_unit, "s"))


def _configured_center(
    parameters: Parameters, rate: np.ndarray, handle_time: np.ndarray, agents: np.ndarray
) -> CallCenter:
    seconds = _seconds_per_unit(parameters)
    columns = rate * seconds, handle_time / seconds, agents
    return parameters.center(dict(zip(_SUPPLIED, columns, strict=True)))


def _configured_measures(
    parameters: Parameters,
    device: str | None,
    rate: np.ndarray,
    handle_time: np.ndarray,
    agents: np.ndarray,
    tolerance: float | None = None,
) -> dict[str, np.ndarray]:
    solver = parameters.solver
    solved = solve_center(
        _configured_center(parameters, rate, handle_time, agents),
        solver.build(parameters.fixed),
        measures=tuple(MEASURES),
        gradients=(),
        tolerance=tolerance or solver.tolerance,
        device=device,
    )
    for name, measure in MEASURES.items():
        solved[name] *= float(unit_ratio(measure.dimension, parameters.time_unit, "s"))
    return solved
