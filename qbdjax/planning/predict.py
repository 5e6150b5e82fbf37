"""A prediction, for a roster or for a report."""

import json
import warnings
from collections.abc import Iterable
from os import PathLike
from typing import Any, Unpack

import xarray as xr

from qbdjax.calldata.kinds import Kind, kind_of, readable_twice
from qbdjax.calldata.reading import Data, ReadOptions
from qbdjax.config.files import Source
from qbdjax.config.overrides import Overrides
from qbdjax.errors import InputError
from qbdjax.model.centre import read_centre
from qbdjax.planning.lost_callers import warnings_of
from qbdjax.planning.problem import DemandOptions
from qbdjax.planning.reports import predict_report
from qbdjax.planning.rosters import predict_roster
from qbdjax.planning.targets import DEFAULT_TARGET
from qbdjax.results.netcdf import is_netcdf, open_result
from qbdjax.tables.columns import quoted


def predict(
    fit: Source,
    data: Data,
    *,
    overrides: Overrides = (),
    transient: bool | None = None,
    history: Any = None,
    history_reading: Any = None,
    offered: bool = False,
    targets: str | Iterable[str] = DEFAULT_TARGET,
    device: str | None = None,
    **options: Unpack[ReadOptions],
) -> xr.Dataset:
    """Every measure for each interval of a roster, a plan or a report, in the model's time unit.

    ``fit`` is a fit or its file, or for a roster also a configuration. ``overrides`` changes its
    values, as in ``{"model.answer_within": "30 s"}``. With ``transient=True`` each interval starts
    with the callers that the one before left behind. By default a fit is used as it was made, and a
    configuration takes each interval as steady.

    A roster has ``start``, ``calls`` (first attempts), ``handle_time`` and ``agents``. A plan of
    `staff` is one. Its rows come back in the order of time. ``history``, ``history_reading`` and
    ``offered`` are as in `staff`. Under an uncertain demand, the attribute ``days_meeting_targets``
    is the chance that a whole day meets the ``targets``.

    A report or a call log has offered calls, which include the repeats. Its rows keep their order,
    and its outcomes stand beside the prediction. If it has abandoned calls, the attribute ``score``
    is the sum of the absolute errors in them, as a percentage of the offered calls.

    The ``options`` are those of `read_intervals`. ``columns={"calls": NAME}`` makes a table a
    roster, and ``columns={"offered": NAME}`` a report.
    """
    demand = DemandOptions(history, history_reading, offered=offered)
    result = make_prediction(fit, data, demand, targets, transient, overrides, device, options)
    for warning in warnings_of(result) if result.attrs.get("data_kind") == "roster" else ():
        warnings.warn(warning, stacklevel=2)
    return result


def make_prediction(
    fit: Source,
    data: Data,
    demand: DemandOptions,
    targets: str | Iterable[str],
    transient: bool | None,
    overrides: Overrides,
    device: str | None,
    options: ReadOptions,
) -> xr.Dataset:
    """`predict`, with no warnings but those in the result."""
    stored = _stored_attributes(fit)
    is_fit, has_history = bool(stored), demand.history is not None
    with readable_twice(data) as data:
        kind = Kind.ROSTER if demand.offered else kind_of(data, options)
        if has_history and kind is Kind.REPORT:
            raise InputError(
                "The data is a report or a call log, whose calls are known, so a history adds "
                "nothing. If it is a roster with a forecast of offered calls, add --offered."
            )
        centre = read_centre(fit, overrides, device, "A prediction")
        if kind is Kind.REPORT and not is_fit:
            raise InputError(
                "The data is a report or a call log, whose calls include repeats, and that needs "
                "a fit as the model. To take a report's calls as first attempts, add --column "
                "calls=NAME. For a roster with a forecast of offered calls, add --offered."
            )
        if kind is Kind.REPORT or (kind is Kind.OTHER and is_fit and not has_history):
            result = predict_report(centre, stored, data, transient, options)
        else:
            result = predict_roster(centre, data, targets, transient, demand, options)
    if not stored.get("converged", 1):
        _note(result, "The fit did not converge: do not rely on this prediction.")
    if kind is Kind.OTHER or (kind is Kind.CALLS and is_fit):
        _note(result, _how_it_was_read(result))
    return result


def _stored_attributes(model: Any) -> dict[str, Any]:
    """Those of a result or its file. A configuration has none."""
    if isinstance(model, xr.Dataset):
        return model.attrs
    if not isinstance(model, str | PathLike) or not is_netcdf(model):
        return {}
    with open_result(model) as opened:
        return opened.attrs


def _note(result: xr.Dataset, text: str) -> None:
    notes = json.loads(result.attrs["prediction_notes"])
    result.attrs["prediction_notes"] = json.dumps([*notes, text])


def _how_it_was_read(result: xr.Dataset) -> str:
    headers = {field: header for header, field, _ in json.loads(result.attrs["columns_read"])}
    if "calls" in headers:
        header = quoted(headers["calls"])
        return (
            f"The table is read as a roster, so {header} counts first attempts. If it is a report, "
            f"whose calls include repeats, give a fit and add --column offered={header}."
        )
    header = quoted(headers["offered"])
    return (
        f"The table is read as a report, so {header} includes repeats. If it is a roster of first "
        f"attempts, add --column calls={header}."
    )
