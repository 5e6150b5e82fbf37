"""What a call log shows directly, with no queueing model."""

import json
from typing import Any, Unpack

import numpy as np
import xarray as xr

from qbdjax.calibration.log.groups import groups_of, ratio
from qbdjax.calibration.log.patience import FEWEST_HANG_UPS, Law, fit_laws, kaplan_meier
from qbdjax.calibration.log.repeats import AFTER, FEWEST_CALLS, estimate_repeats
from qbdjax.calibration.log.waits import filled_waits, shows_waits
from qbdjax.calldata.logs.aggregation import HALF_HOUR, intervals_of
from qbdjax.calldata.logs.calls import UNKNOWN, Outcome
from qbdjax.calldata.logs.layouts import read_calls
from qbdjax.calldata.reading import Data, Reading, ReadOptions, reading_attributes
from qbdjax.errors import InputError
from qbdjax.results.netcdf import set_encoding

_CURVE_POINTS = 200
_CURVE_STEPS = (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0)

# The dimensions, the name in words and the unit. One that ends in _se is a standard error.
_VARIABLES: dict[str, tuple[Any, str, str | None]] = {
    "handle_time": ((), "mean handle time", "s"),
    "handle_time_cv": ((), "standard deviation of handle time over its mean", "1"),
    "hang_up_rate": ((), "hang-ups per second of waiting", "s-1"),
    "agents_on_duty": ((), "mean number of agents on duty in intervals with calls", "1"),
    "identified_share": ((), "share of calls with a caller id", "1"),
    "return_time": ((), "mean delay of a repeat call", "s"),
    "family": ("family", "patience family, the best first", None),
    "law": ("family", "patience law as JSON, in seconds", None),
    "law_covariance": ("family", "covariance of the law's parameters as JSON", None),
    "law_mean": ("family", "mean patience", "s"),
    "law_log_likelihood": ("family", "log-likelihood of the waits", "1"),
    "law_aic": ("family", "Akaike information criterion", "1"),
    "law_survival": (("family", "wait"), "share still holding under the law", "1"),
    "wait": ("wait", "time on hold", "s"),
    "kaplan_meier": ("wait", "share still holding, Kaplan-Meier estimate", "1"),
    "kaplan_meier_low": ("wait", "share still holding, lower 95% limit", "1"),
    "kaplan_meier_high": ("wait", "share still holding, upper 95% limit", "1"),
    "at_risk": ("wait", "calls that waited at least this long", "1"),
    "after": ("after", "outcome of the earlier call", None),
    "repeat_prob": ("after", "chance of a repeat call", "1"),
    "repeat_prob_seen": ("after", "chance of a repeat call that carries the id", "1"),
    "repeat_delay": ("after", "mean delay of a repeat call", "s"),
    "repeat_window": ("after", "time for which callers were followed", "s"),
    "repeat_calls": ("after", "identified calls that were followed", "1"),
}


def estimate_from_log(data: Data, **options: Unpack[ReadOptions]) -> xr.Dataset:
    """Handle time, patience, agents on duty and repeat calls, as a call log shows them.

    ``data`` and the options are those of `read_calls`, or ``data`` is its result. Times are in
    seconds, and standard errors (``*_se``) allow for correlation within a day. The patience
    families lie along ``family``, best first; ``law`` holds each as the JSON of a ``[patience]``
    table. Repeats lie along ``after``. What the log cannot tell is NaN, and the attribute
    ``estimate_notes`` says why.
    """
    calls = read_calls(data, **options).sortby("time")
    if not calls.sizes["call"]:
        raise InputError("The dataset has no calls. Select some.")
    group = groups_of(calls["time"].values)
    intervals = intervals_of(calls, Reading(options).interval or HALF_HOUR)
    values = {
        **_handling(calls["handle_time"].values, group),
        **_patience(calls, group),
        **estimate_repeats(calls, group),
        "after": _texts([outcome.name.lower() for outcome in AFTER]),
        "agents_on_duty": intervals["agents"].values.mean(),
        "identified_share": (calls["caller"].values != UNKNOWN).mean(),
    }
    variables = {}
    for name, value in values.items():
        dims, title, units = _VARIABLES[name.removesuffix("_se")]
        attrs = {"long_name": title + ", standard error" * name.endswith("_se")}
        variables[name] = (dims, value, attrs | ({"units": units} if units else {}))
    attrs = reading_attributes(calls) | {"estimate_notes": json.dumps(_notes(calls, values))}
    result = xr.Dataset(variables, attrs=attrs)
    for axis in ("family", "after"):  # CF allows text on an axis only as characters
        result[axis].encoding["dtype"] = "S1"
    return set_encoding(result)


def _texts(words: list[str]) -> np.ndarray:
    return np.array(words, object if words else str)


def _handling(times: np.ndarray, group: np.ndarray) -> dict[str, Any]:
    known = np.isfinite(times)
    mean, error = ratio(np.nan_to_num(times), known, group)
    variation = times[known].std(ddof=1) / mean if known.sum() > 1 and mean > 0 else np.nan
    return {"handle_time": mean, "handle_time_se": error, "handle_time_cv": variation}


def _patience(calls: xr.Dataset, group: np.ndarray) -> dict[str, Any]:
    outcome = calls["outcome"].values
    is_shown = shows_waits(calls["wait"].values, outcome)
    wait, hung_up = filled_waits(calls["wait"].values, outcome), outcome == Outcome.ABANDONED
    rate, error = ratio(hung_up, wait, group) if is_shown else (np.nan, np.nan)
    held = hung_up | (wait > 0)
    laws = fit_laws(wait[held], hung_up[held], group[held]) if is_shown else []
    # The curve ends where too few are left to draw it.
    ordered = np.sort(wait[held])
    last = ordered[-1 - min(10, len(ordered) // 20)] if held.any() else 0
    step = next((x for x in _CURVE_STEPS if last < x * _CURVE_POINTS), last / (_CURVE_POINTS - 1))
    times = np.round(step * np.arange(last // step + 1), 3)
    curve = kaplan_meier(wait[held], hung_up[held], times)
    return {
        "hang_up_rate": rate,
        "hang_up_rate_se": error,
        "family": _texts([law.family for law in laws]),
        "law": _texts([_as_json(law) for law in laws]),
        "law_covariance": _texts([json.dumps(law.covariance.tolist()) for law in laws]),
        "law_mean": np.array([law.mean for law in laws]),
        "law_mean_se": np.array([law.mean_error for law in laws]),
        "law_log_likelihood": np.array([law.log_likelihood for law in laws]),
        "law_aic": np.array([law.aic for law in laws]),
        "law_survival": np.reshape([law.survival(times) for law in laws], (-1, len(times))),
        "wait": times,
        **{name: values if is_shown else np.nan * times for name, values in curve.items()},
    }


def _as_json(law: Law) -> str:
    values = {name: np.asarray(value).tolist() for name, value in law.parameters.items()}
    return json.dumps({"family": law.family, **values})


def _notes(calls: xr.Dataset, values: dict[str, Any]) -> list[str]:
    counts = np.bincount(calls["outcome"].values, minlength=len(Outcome))
    wait, notes = calls["wait"].values, []
    unknown, is_shown = np.isnan(wait).sum(), shows_waits(wait, calls["outcome"].values)
    if unknown and is_shown:
        notes.append(
            f"For patience, each of the {unknown:,} unknown waits is taken to be that of the last "
            "call with the same outcome."
        )
    if not is_shown:
        notes.append(
            f"The wait of {unknown:,} calls is unknown, so the log gives no patience curve. A fit "
            "finds patience from the hang-ups in each interval."
        )
    elif not len(values["family"]):
        notes.append("Nobody hung up after a wait, so the log does not show patience.")
    elif counts[Outcome.ABANDONED] < FEWEST_HANG_UPS:
        notes.append(f"With under {FEWEST_HANG_UPS} hang-ups, only exponential patience is fitted.")
    elif (tail := values["kaplan_meier"][-1]) > 0.2 and values["family"][0] != "deterministic":
        notes.append(
            f"{tail:.0%} of callers would hold for over {values['wait'][-1]:,.0f} s, which hardly "
            "any had to. So mean patience depends on the family; the curve up to there does not."
        )
    share = values["identified_share"]
    if not share:
        return [*notes, "No caller is identified, so the log does not show repeat calls."]
    for n, name in enumerate(values["after"]):
        if not counts[n]:
            notes.append(f"No call was {name}, so the log does not show repeats after that.")
        elif np.isnan(values["repeat_prob"][n]):
            notes.append(f"Under {FEWEST_CALLS} identified {name} calls can be followed: too few.")
        elif np.isnan(values["repeat_delay"][n]):
            notes.append(f"Repeats of {name} calls are too few to show their delay.")
        elif values["repeat_delay"][n] > values["repeat_window"][n] / 3:
            notes.append(f"Repeats of {name} calls outlast the time followed, and may be more.")
    if share < 0.99:
        notes.append(
            f"{1 - share:.0%} of calls have no caller id. The chance of a repeat allows for ids "
            "missing at random; if the same callers always withhold theirs, it is the share seen."
        )
    return notes
