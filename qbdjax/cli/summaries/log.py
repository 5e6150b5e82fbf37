"""The printed form of what a call log shows directly."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING

from qbdjax.cli.console import number, print_table, say

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_WAITS = (10, 30, 60, 120, 300, 600)


def print_log_estimates(result: xr.Dataset) -> None:
    """Print any dataset that holds the variables of `estimate_from_log`."""
    say(
        f"Handle time {_with_error(result, 'handle_time')} s, with a standard deviation of "
        f"{number(float(result['handle_time_cv']), 2)} times that. "
        f"{number(float(result['agents_on_duty']), 3)} agents on duty on average."
    )
    if result.sizes["family"]:
        say("\nPatience, the best family first (± one standard error):")
        _print_laws(result)
        _print_curve(result)
    if result["repeat_prob"].notnull().any():
        say("\nRepeat calls, net of unrelated new ones:")
        _print_repeats(result)
    for note in json.loads(result.attrs["estimate_notes"]):
        say(f"Note: {note}")


def _with_error(result: xr.Dataset, name: str, scale: float = 1, digits: int = 4) -> str:
    value, error = (scale * float(result[name + end]) for end in ("", "_se"))
    return number(value, digits) + (f" ± {number(error, 2)}" if math.isfinite(error) else "")


def _print_laws(result: xr.Dataset) -> None:
    rows = []
    for n in range(result.sizes["family"]):
        law = result.isel(family=n)
        table = json.loads(law["law"].item())
        others = "; ".join(
            f"{name} {', '.join(number(x, 3) for x in (value if type(value) is list else [value]))}"
            for name, value in table.items()
            if name not in ("family", "mean")
        )
        behind = float(law["law_aic"] - result["law_aic"][0])
        if math.isfinite(behind):
            rows.append([table["family"], _with_error(law, "law_mean"), f"{behind:,.1f}", others])
        else:
            rows.append([table["family"], "-", "ruled out", ""])
    print_table(["family", "mean (s)", "AIC over best", ""], rows, align="lrrl")


def _print_curve(result: xr.Dataset) -> None:
    waits = [wait for wait in _SHOWN_WAITS if wait <= result["wait"][-1]]
    if not waits:
        return
    near = result[["kaplan_meier", "law_survival"]].isel(family=0).sel(wait=waits, method="nearest")
    near = near.drop_duplicates("wait")
    curves = {"Kaplan-Meier": near["kaplan_meier"], near["family"].item(): near["law_survival"]}
    say()
    print_table(
        ["still holding after", *(f"{wait:.0f} s" for wait in near["wait"].values)],
        [[name, *(f"{x:.1%}" for x in curve.values)] for name, curve in curves.items()],
    )


def _print_repeats(result: xr.Dataset) -> None:
    known = [result.isel(after=n) for n in range(result.sizes["after"])]
    rows = [
        [
            each["after"].item(),
            _with_error(each, "repeat_prob", 100, 3),
            number(100 * float(each["repeat_prob_seen"]), 3),
            _with_error(each, "repeat_delay", 1 / 60, 3),
            f"{float(each['repeat_calls']):,.0f}",
        ]
        for each in known
        if each["repeat_prob"].notnull()
    ]
    print_table(["after being", "chance (%)", "seen (%)", "delay (min)", "calls followed"], rows)
