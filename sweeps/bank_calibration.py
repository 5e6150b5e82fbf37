"""Fit the bank's January to March through the day and as steady, and predict its April.

The data are those of Ilan Guedj and Avi Mandelbaum (Technion).
docs/background/calibration-method.md says which files FOLDER must hold.

python -m sweeps.bank_calibration FOLDER
"""

from collections.abc import Iterator
from pathlib import Path

import click

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import markdown, trusted

REPORT, APRIL = "bank_half_hours_jan_mar.csv", "bank_half_hours_april.csv"


def rows(folder: Path) -> Iterator[list[str]]:
    for name, transient in (("transient", True), ("steady", False)):
        fit = qj.fit(folder / REPORT, transient=transient)
        if not fit.attrs["converged"]:
            raise RuntimeError(f"The {name} fit did not converge.")
        april, value = trusted(qj.predict(fit, folder / APRIL)), fit["value"].to_series()
        yield [
            name,
            *(f"{x:.2f}" for x in (fit.attrs["held_out_score"], april.attrs["score"])),
            *(f"{60 * value[x]:.0f} s" for x in ("patience_mean", "wrap_up_time")),
            *(f"{value[x]:.2f}" for x in ("availability", "extra_agents")),
        ]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    enable_cache()
    header = [
        "fit",
        "held out",
        "April",
        "patience",
        "wrap-up",
        "availability",
        "extra agents",
    ]
    try:
        click.echo(markdown(header, rows(folder)))
    except qj.InputError as error:
        raise click.UsageError(str(error)) from None


if __name__ == "__main__":
    main()
