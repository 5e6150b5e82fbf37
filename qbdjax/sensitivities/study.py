"""Which parameters drive which measure: Sobol indices over their ranges, and elasticities."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qbdjax.config.configuration import Configuration
from qbdjax.config.design import Sample
from qbdjax.config.files import Source
from qbdjax.config.keys import DAY_KEYS, KEYS, SIZE_KEYS
from qbdjax.config.overrides import Overrides
from qbdjax.config.parameters import Parameters
from qbdjax.config.scenarios import ScenarioTable
from qbdjax.config.section import Section
from qbdjax.core.parameters import PROBABILITY, Parameter
from qbdjax.core.status import Status
from qbdjax.engine.devices import choose_device, find_devices
from qbdjax.model.sources import read_configuration
from qbdjax.results.netcdf import result_attributes
from qbdjax.sensitivities.elasticity import elasticities
from qbdjax.sensitivities.result import Settings, Variation, sensitivity_dataset
from qbdjax.sensitivities.sobol import saltelli_design, sobol_indices, usable_samples
from qbdjax.sensitivities.solving import error_bound, solve_whole
from qbdjax.sweeping.columns import Columns
from qbdjax.sweeping.day.labels import day_attributes
from qbdjax.sweeping.execution import Progress

if TYPE_CHECKING:
    import xarray as xr

DEFAULT_SAMPLES = 2**12
_COSTLY_SAMPLES = 2**9  # a day or an uncertain demand costs dozens or hundreds of steady points
MAX_SAMPLES = 2**18
_FEWEST_SAMPLES = 8
_POINTS_PER_CALL = 2**15
_CONFIDENCE = Parameter("confidence", "number", PROBABILITY)


class _Survey(NamedTuple):
    """The points of a Saltelli design, and their results. Arrays are (samples, parameters + 2)."""

    shares: np.ndarray  # with the parameters along a further axis
    points: Columns
    solved: Columns


def sensitivity(
    configuration: Source,
    *,
    overrides: Overrides = (),
    device: str | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Sobol indices and elasticities of each measure in each parameter that is a range or a list.

    ``configuration`` is a TOML file, a mapping or a result, as for `sweep`. Its optional table
    ``[sensitivity]`` sets ``samples``, ``seed`` and ``confidence``. The result has the dimensions
    ``measure`` and ``parameter``, and holds ``first_order`` and ``total_order``, each with ``_low``
    and ``_high``, and ``elasticity`` at the middle of the ranges. The attributes ``failed_points``
    and ``failure_handling`` tell of points with no steady state. If nothing varies, the result has
    the elasticities in all the parameters of that one centre. With a ``[day]``, the measures are
    those of the whole day.
    """
    return study(read_configuration(configuration, overrides), device=device, progress=progress)


def study(
    configuration: Configuration, *, device: str | None, progress: Progress | None
) -> xr.Dataset:
    """`sensitivity`, for a configuration that has been read."""
    top, parameters = configuration.top, configuration.parameters
    settings = _read_settings(top, parameters)
    device = choose_device(device, settings.samples * len(parameters.varied))
    attributes = result_attributes("sensitivity", top.table, find_devices(device)[0].platform)
    attributes |= day_attributes(parameters.day, parameters.time_unit)
    if parameters.varied:
        survey = _survey(parameters, settings, device, progress)
        if problem := _too_few(parameters, survey):
            raise top.error("model", problem)
        point = _reference(parameters, survey, device)
        variation = _variation(parameters, settings, survey)
    else:
        settings, point = settings._replace(samples=0), _given_values(parameters)
        variation = Variation.of_nothing(len(parameters.output.measures), len(point))
    local = elasticities(parameters, point, list(point), device)
    if local.status >= Status.UNSTABLE:
        problem = f"this centre is {local.status.name.lower()}. {local.status.remedy}"
        raise top.error("model", problem)
    return sensitivity_dataset(parameters, settings, point, variation, local, attributes)


def _read_settings(top: Section, parameters: Parameters) -> Settings:
    design = parameters.design
    if isinstance(design, ScenarioTable):
        raise top.error(
            "design.table",
            "Sobol indices need parameters that vary independently, which scenarios do not. "
            "Remove [design], and give each parameter a range or a list.",
        )
    section = top.section("sensitivity")
    section.allow(Settings._fields)
    is_costly = parameters.day or parameters.solver.mixture_tolerance
    design = design or Sample("sobol", _COSTLY_SAMPLES if is_costly else DEFAULT_SAMPLES, 0)
    default = min(max(design.size, _FEWEST_SAMPLES), MAX_SAMPLES)
    samples = section.whole("samples", _FEWEST_SAMPLES, MAX_SAMPLES, default)
    confidence = section.quantity("confidence", _CONFIDENCE, 0.95)
    if not 0.5 <= confidence <= 0.9999:
        raise section.error("confidence", 'it must be from 0.5 to 0.9999, such as "95%".')
    # A Sobol sequence is balanced at powers of two only.
    balanced = 1 << (samples - 1).bit_length()
    return Settings(balanced, section.whole("seed", 0, 2**63 - 1, design.seed), confidence)


def _given_values(parameters: Parameters) -> dict[str, float]:
    """The parameters of a single centre, but for those that are 0 or unlimited."""
    values = parameters.fixed | parameters.laws[0].fixed
    return {
        key: value
        for key, value in values.items()
        if key in DAY_KEYS or (key not in SIZE_KEYS and not KEYS[key].vector and 0 < value < np.inf)
    }


def _survey(
    parameters: Parameters, settings: Settings, device: str | None, progress: Progress | None
) -> _Survey:
    varied = parameters.varied
    shares = saltelli_design(settings.samples, len(varied), settings.seed)
    # Sorted, so that the order of the keys in the file does not move the points.
    order = np.array([sorted(varied).index(key) for key in varied])
    shares = shares[:, [0, *(order + 1), -1]][..., order]
    points = {key: each.at(shares[..., n]) for n, (key, each) in enumerate(varied.items())}

    width = shares.shape[1]
    step = max(1, _POINTS_PER_CALL // (width * (parameters.day.size if parameters.day else 1)))
    solved: Columns = {}
    for first in range(0, settings.samples, step):
        if progress:
            progress(first * width, settings.samples * width)
        rows = slice(first, first + step)
        columns = {key: values[rows] for key, values in points.items()}
        found = solve_whole(parameters, columns, (), device)
        for name, part in found.items():
            solved.setdefault(name, np.empty(shares.shape[:2], part.dtype))[rows] = part
    if progress:
        progress(settings.samples * width, settings.samples * width)
    return _Survey(shares, points, solved)


def _has_values(parameters: Parameters, solved: Columns) -> np.ndarray:
    return np.all([np.isfinite(solved[name]) for name in parameters.output.measures], axis=0)


def _too_few(parameters: Parameters, survey: _Survey) -> str | None:
    has_values = _has_values(parameters, survey.solved)
    if usable_samples(has_values).sum(0).min() >= _FEWEST_SAMPLES:
        return None
    cause = Status(int(np.bincount(survey.solved["status"][~has_values]).argmax()))
    return (
        f"{np.sum(~has_values):,} of {has_values.size:,} points failed, mostly as "
        f"{cause.name.lower()}, which leaves too few for Sobol indices. {cause.remedy} "
        "Narrow the ranges, or raise sensitivity.samples."
    )


def _reference(parameters: Parameters, survey: _Survey, device: str | None) -> dict[str, float]:
    """The middle of the ranges or, if that centre fails, the solved point nearest to it."""
    middle = {key: each.at(np.array(0.5)) for key, each in parameters.varied.items()}
    solved = solve_whole(parameters, middle, (), device)
    if not _has_values(parameters, solved):
        distance = np.square(survey.shares - 0.5).sum(-1)
        nearest = np.where(_has_values(parameters, survey.solved), distance, np.inf).argmin()
        middle = {key: values.flat[nearest] for key, values in survey.points.items()}
    return {key: float(value) for key, value in middle.items()}


def _variation(parameters: Parameters, settings: Settings, survey: _Survey) -> Variation:
    names, tolerance = parameters.output.measures, parameters.solver.stated_tolerance
    has_values = _has_values(parameters, survey.solved)
    # The first point stands for all in the other parameters, or every day would be built.
    timed = {k: x if k.startswith("service_") else x[:1, :1] for k, x in survey.points.items()}
    rate = np.mean(parameters.center(timed).service_rate)
    status = survey.solved["status"]
    variation = Variation.of_nothing(len(names), len(survey.points))._replace(
        samples_used=usable_samples(has_values).sum(0),
        statuses=np.bincount(status.ravel(), minlength=len(Status)),
        failed=int(np.sum(~has_values)),
    )
    for n, name in enumerate(names):
        values = np.where(has_values, survey.solved[name], np.nan)
        found = values[has_values]
        variation.mean[n], variation.deviation[n] = found.mean(), found.std()
        # Indices of what is only the solver's own error would rank noise.
        noise = 2 * error_bound(parameters, name, found.mean(), tolerance, rate)
        variation.is_constant[n] = np.ptp(found) <= noise
        if not variation.is_constant[n]:
            variation.indices[:, :, n] = sobol_indices(values, settings.confidence)
    return variation
