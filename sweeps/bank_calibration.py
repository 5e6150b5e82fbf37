"""Fit the bank's January to March, predict its April, and show what in the model earns the score.

The data are those of Ilan Guedj and Avi Mandelbaum (Technion). docs/calibration.md says which
files FOLDER must hold.

python -m sweeps.bank_calibration FOLDER
"""

from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import markdown

REPORT, APRIL = "bank_half_hours_jan_mar.csv", "bank_half_hours_april.csv"
LOGS = [f"bank_calls_{month}.tsv.gz" for month in ("january", "february", "march")]
_OFF = {"availability": 1, "wrap_up_time": 0, "extra_agents": 0, "carry_over": 0}
# The parameters that each variant leaves out of the model.
VARIANTS = {
    "default": [],
    **{f"without `{name}`": [name] for name in _OFF},
    "without all four": list(_OFF),
}


def cross_validated(report: xr.Dataset, tables: dict) -> float:
    """The score of each month under a fit to the other two, weighted by the offered calls."""
    month = report["start"].dt.month.values
    scores, calls = [], []
    for each in np.unique(month):
        fit = _converged(qj.fit(report.isel(interval=month != each), tables))
        prediction = qj.predict(fit, report.isel(interval=month == each))
        scores.append(prediction.attrs["score"])
        calls.append(float(prediction["offered"].sum()))
    return float(np.average(scores, weights=calls))


def _converged(fit: xr.Dataset) -> xr.Dataset:
    if not fit.attrs["converged"]:
        raise RuntimeError("One of the study's fits did not converge.")
    return fit


def rows(folder: Path) -> Iterator[list[str]]:
    report = qj.read_intervals(folder / REPORT)
    calls = qj.read_calls([folder / name for name in LOGS])
    seen = float(qj.estimate_from_log(calls)["hang_up_rate"])

    def judged(fit: xr.Dataset) -> list[str]:
        score = qj.predict(_converged(fit), folder / APRIL).attrs["score"]
        rate = float(fit["fitted_hang_up_rate"])
        return [f"{score:.2f}", f"{1 / rate:.0f} s", f"{rate / seen - 1:+.1%}"]

    for name, left_out in VARIANTS.items():
        tables = {"fit": {key: _OFF[key] for key in left_out} | {"held_out": 0}}
        yield [name, f"{cross_validated(report, tables):.2f}", *judged(qj.fit(report, tables))]
    yield ["the log itself", "", "", f"{1 / seen:.0f} s", ""]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    enable_cache()
    header = ["fit", "cross-validated", "April", "wait per hang-up", "rate against the log"]
    try:
        click.echo(markdown(header, rows(folder)))
    except qj.InputError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    main()
