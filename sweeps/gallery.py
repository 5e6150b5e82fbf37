"""Draw the pictures of the README and of docs/plots.md.

python -m sweeps.gallery -o docs/images
"""

from pathlib import Path

import click
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import CONFIGS, folder_option, save_small


def _quickstart() -> xr.Dataset:
    return qj.sweep(CONFIGS / "quickstart.toml")


def _fit() -> xr.Dataset:
    return qj.fit(qj.simulate(CONFIGS / "simulation.toml", log=True), transient=True)


def _plan() -> xr.Dataset:
    return qj.staff(CONFIGS / "forecast.csv", CONFIGS / "staffing.toml", shrinkage=0.3)


def _promised_delivered() -> xr.Dataset:
    slow = {"model.retrial_time": "1 h", "model.feedback_prob": 0.15}
    return qj.staff(CONFIGS / "forecast.csv", CONFIGS / "staffing.toml", overrides=slow)


def _day() -> xr.Dataset:
    return qj.sweep(CONFIGS / "day.toml", overrides={"day.extra_agents": [-2, 0, 2]})


RESULTS = {"quickstart": _quickstart, "fit": _fit, "plan": _plan, "day": _day}
RESULTS["promised_delivered"] = _promised_delivered


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RESULTS)))
@folder_option
def main(names: tuple[str, ...], folder: Path) -> None:
    enable_cache()
    for name in names or RESULTS:
        save_small(qj.plot(RESULTS[name]()), folder / f"{name}.png")


if __name__ == "__main__":
    main()
