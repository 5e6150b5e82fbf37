"""The printed form of a fit. Times are in seconds, as in a phone system's reports."""

import json
import math

import xarray as xr

from qbdjax.calibration.result.fit import LOG_NAMES
from qbdjax.calibration.terms import Role
from qbdjax.cli.console import number, print_table, say
from qbdjax.cli.reading import print_reading
from qbdjax.cli.summaries.intervals import OUTCOME_WORDS, print_outcomes, print_statuses
from qbdjax.cli.summaries.log import print_log_estimates
from qbdjax.tables.units import TIME_UNITS

_CURVE = ("patience_times_", "patience_survival_")  # a table of patience is too long to print
_SOURCES = {Role.ESTIMATED: "", Role.FROM_LOG: "from the log", Role.AT_BOUND: "at its bound"}


def print_fit(result: xr.Dataset) -> None:
    attrs = result.attrs
    print_reading(attrs)
    if "estimate_notes" in attrs:
        say()
        log = result.drop_vars("handle_time").rename({new: old for old, new in LOG_NAMES.items()})
        print_log_estimates(log)
    kind = "Fit through the day" if attrs.get("transient", 0) else "Fit"
    outcomes = ", ".join(OUTCOME_WORDS[name] for name in result["outcome"].values)
    say(
        f"\n{kind} to {result.sizes['interval']:,} intervals ({outcomes}), with "
        f"{attrs['patience_family']} patience:"
    )
    if not attrs["converged"]:
        say(
            "THE FIT DID NOT CONVERGE: do not rely on these values. Check the data's units, or fix "
            "or bound some parameters with --config."
        )
    _print_parameters(result)
    say()
    _print_answers(result)
    say()
    print_outcomes(result, {name: f"fitted_{name}" for name in OUTCOME_WORDS}, "fitted")
    print_statuses(result)
    if "held_out_score" in attrs:
        _print_check(result)
    for note in json.loads(attrs["fit_notes"]):
        say(f"Note: {note}")


def _shown(each: xr.Dataset, name: str, digits: int = 3) -> str:
    unit = each["parameter_units"].item()
    is_time = unit in TIME_UNITS
    text = number(float(each[name]) * (float(TIME_UNITS[unit]) if is_time else 1), digits)
    return f"{text} s" if is_time and name in ("value", "estimate") else text


def _print_parameters(result: xr.Dataset) -> None:
    rows, fixed, held = [], [], []
    for name in result["parameter"].values:
        each = result.sel(parameter=name)
        role, note = Role(int(each["parameter_status"])), each["parameter_note"].item()
        if role in _SOURCES:
            has_error = math.isfinite(each["standard_error"])
            ends = f"{_shown(each, 'lower')} to {_shown(each, 'upper')}" if has_error else "-"
            remark = "; ".join(filter(None, [_SOURCES[role], note]))
            rows.append(
                [name, _shown(each, "estimate"), _shown(each, "standard_error", 2), ends, remark]
            )
        elif role == Role.NOT_IDENTIFIED:
            held.append(f"  {name}: not identified, held at {_shown(each, 'value')} ({note})")
        elif math.isfinite(each["value"]) and not name.startswith(_CURVE):
            fixed.append(f"{name} = {_shown(each, 'value')}")
    if rows:
        header = [
            "parameter",
            "estimate",
            "std. error",
            f"{result.attrs['confidence']:.0%} interval",
        ]
        print_table([*header, ""], rows, align="lrrrl")
    say()
    for line in held:
        say(line)
    if (rule := result.attrs.get("service_level_rule", "offered")) != "offered":
        fixed.append(f"service_level_rule = {rule}")
    say(f"  Fixed: {', '.join(fixed)}.")


def _print_answers(result: xr.Dataset) -> None:
    rate = float(result["fitted_hang_up_rate"])
    is_patience = result["parameter"].str.startswith("patience_")
    if (result["parameter_status"][is_patience] == Role.NOT_IDENTIFIED).all() and is_patience.any():
        say("These data do not show how patient callers are.")
    elif rate > 0:
        seen = float(result.get("hang_up_rate", 0))
        say(
            f"In the model, one caller hangs up for every {number(1 / rate, 3)} s spent on hold"
            + (f"; in the log, for every {number(1 / seen, 3)} s." if seen > 0 else ".")
        )
    share, error = float(result["repeat_share"]), float(result["repeat_share_se"])
    if math.isnan(share):
        say("These data do not show how many calls are repeats. A call log with caller ids does.")
    elif error == 0:
        say(f"With the chances that were fixed, repeat calls are {share:.1%} of the volume.")
    else:
        say(f"Repeat calls are {share:.1%} of the volume (standard error {error:.1%}).")


def _print_check(result: xr.Dataset) -> None:
    attrs = result.attrs
    name, days = attrs["held_out_outcome"], attrs["held_out_days"]
    ours, erlang = attrs["held_out_score"], attrs["erlang_a_score"]
    say(
        f"\nCheck on held-out days: fitted without the last {days}, the error in their "
        f"{OUTCOME_WORDS[name]} is ({'seconds' if name == 'asa' else '% of offered calls'})"
    )
    patience = number(attrs["erlang_a_patience_seconds"], 3)
    print_table(
        ["model", "error"],
        [["this model", number(ours, 3)], [f"Erlang A, patience {patience} s", number(erlang, 3)]],
    )
    if math.isfinite(ours + erlang):
        verdict = "about as well as"
        if abs(ours - erlang) > 0.03 * max(ours, erlang):
            verdict = "better than" if ours < erlang else "worse than"
        say(f"It predicts these days {verdict} Erlang A.")
