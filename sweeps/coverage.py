"""Do a transient fit's 95% intervals cover the truth? Fit many simulated data sets, and count.

python -m sweeps.coverage
"""

import sys
from collections.abc import Iterable, Iterator

import click
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import markdown
from sweeps.true_parameters import CENTRE, TRUTH, fit_log, fit_report

LEAST_COVERAGE = 0.85
_FITS = {"log": fit_log, "report": fit_report}


def fits(seeds: Iterable[int], duration: str, data: str = "log") -> Iterator[xr.Dataset]:
    for seed in seeds:
        yield _FITS[data](qj.simulate(CENTRE, log=True, seed=seed, duration=duration), CENTRE)


def tally(results: Iterable[xr.Dataset]) -> xr.Dataset:
    """By parameter. A fit that did not converge, or that gives no interval, counts as a miss."""
    names = ["estimate", "standard_error", "lower", "upper"]
    each = [x[names].reindex(parameter=list(TRUTH)).where(x.attrs["converged"]) for x in results]
    found = xr.concat(each, "replication", coords="minimal", compat="override")
    truth = xr.DataArray(list(TRUTH.values()), {"parameter": list(TRUTH)})
    return xr.Dataset(
        {
            "truth": truth,
            "mean": found["estimate"].mean("replication"),
            "spread": found["estimate"].std("replication", ddof=1),
            "error": found["standard_error"].mean("replication"),
            "covered": ((found["lower"] <= truth) & (truth <= found["upper"])).sum("replication"),
            "missing": found["lower"].isnull().sum("replication"),
        }
    )


@click.command(help=__doc__)
@click.option("--replications", type=click.IntRange(2), default=40, show_default=True)
@click.option("--duration", default="5 d", show_default=True, help="The length of each log.")
@click.option("--data", type=click.Choice(list(_FITS)), default="log", show_default=True)
def main(replications: int, duration: str, data: str) -> None:
    enable_cache()
    with click.progressbar(range(replications), file=sys.stderr) as seeds:
        table = tally(fits(seeds, duration, data))
    table = table.dropna("parameter", subset=["mean"])  # a report is given the repeats
    header = ["parameter", "true", "mean estimate", "spread", "mean standard error"]
    rows = [
        [name, *(f"{float(x):.4g}" for x in table.sel(parameter=name).data_vars.values())]
        for name in table["parameter"].values
    ]
    click.echo(markdown([*header, f"covered, of {replications}", "no interval"], rows))
    if (table["covered"] < LEAST_COVERAGE * replications).any():
        raise click.ClickException(f"Some intervals cover in under {LEAST_COVERAGE:.0%} of fits.")


if __name__ == "__main__":
    main()
