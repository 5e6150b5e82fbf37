"""The model behind a staffing plan, from a configuration or a fit."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qbdjax.calibration.model import FittedModel
from qbdjax.config.configuration import Configuration, read_configuration
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.config.parameters import Parameters
from qbdjax.core.measures import MEASURES
from qbdjax.core.parameters import MAX_AGENTS
from qbdjax.engine.devices import find_devices
from qbdjax.staffing.erlang_c import erlang_c
from qbdjax.staffing.model import Model
from qbdjax.sweeping.columns import solve_center
from qbdjax.tables.units import unit_ratio

# The forecast and the search give these, whatever the configuration says.
_SUPPLIED = ("arrival_rate", "service_time", "agents")


class Centre(NamedTuple):
    """A model, and where it came from."""

    model: Model
    configuration: Configuration
    kind: str  # "configuration" or "fit"
    answer_within: float  # in seconds


def read_centre(source: Source, overrides: Overrides, device: str | None) -> Centre:
    """Read a configuration or a fit, which need not name what the forecast and the search give."""
    configuration = read_configuration(source, overrides, optional=_SUPPLIED)
    configuration.require_one_center("A staffing plan", but=_SUPPLIED)
    find_devices(device)
    parameters = configuration.parameters
    fixed = parameters.fixed
    answer_within = fixed["answer_within"] * _seconds_per_unit(parameters)
    model = Model(
        partial(_configured_measures, parameters, device),
        retrial_prob=fixed["retrial_prob"],
        feedback_prob=fixed["feedback_prob"],
        redial_prob=fixed["redial_prob"],
        hangs_up=parameters.laws[0].family != "infinite",
        waiting_room=fixed.get("waiting_room", math.inf),
        capacity=fixed.get("capacity", math.inf),
    )
    if "fit" in configuration.top:  # a fit's wrap-up time and the like, also through `base`
        fitted = FittedModel.from_dataset(source, overrides)
        return Centre(_fitted_model(model, fitted, device), configuration, "fit", answer_within)
    if not (model.hangs_up or model.blocks or model.feedback_prob):
        model = erlang_c_model(answer_within)
    return Centre(model, configuration, "configuration", answer_within)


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


def _seconds_per_unit(parameters: Parameters) -> float:
    return float(unit_ratio("time", parameters.time_unit, "s"))


def _configured_measures(
    parameters: Parameters,
    device: str | None,
    rate: np.ndarray,
    handle_time: np.ndarray,
    agents: np.ndarray,
    tolerance: float | None = None,
) -> dict[str, np.ndarray]:
    seconds, solver = _seconds_per_unit(parameters), parameters.solver
    columns = dict(zip(_SUPPLIED, (rate * seconds, handle_time / seconds, agents), strict=True))
    solved = solve_center(
        parameters.center(columns),
        solver.build(parameters.fixed),
        measures=tuple(MEASURES),
        gradients=(),
        tolerance=tolerance or solver.tolerance,
        device=device,
    )
    for name, measure in MEASURES.items():
        solved[name] *= float(unit_ratio(measure.dimension, parameters.time_unit, "s"))
    return solved
