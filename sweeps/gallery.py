"""Draw the pictures of the README, the tutorial and the task pages.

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


def _history() -> xr.Dataset:
    files = CONFIGS / "forecast.csv", CONFIGS / "staffing.toml"
    return qj.staff(*files, transient=True, history=CONFIGS / "history.csv")


def _schedule() -> xr.Dataset:
    files = CONFIGS / "forecast.csv", CONFIGS / "staffing.toml", CONFIGS / "shifts.toml"
    return qj.schedule(*files, daily_targets="service_level>=80%")


def _day() -> xr.Dataset:
    return qj.sweep(CONFIGS / "day.toml", overrides={"day.extra_agents": [-2, 0, 2]})


def _what_if() -> xr.Dataset:
    log = qj.simulate(CONFIGS / "simulation.toml", log=True, duration="5 d")
    varied = {
        "model.arrival_rate": {"start": "100/h", "stop": "160/h", "step": "10/h"},
        "model.service_time": "4 min",
        "model.agents": [8, 10, 12],
        "output.measures": ["service_level", "unresolved_fraction"],
    }
    return qj.sweep(qj.fit(log, transient=True), overrides=varied)


RESULTS = {"quickstart": _quickstart, "fit": _fit, "plan": _plan, "day": _day}
RESULTS |= {"promised_delivered": _promised_delivered, "what_if": _what_if, "history": _history}
RESULTS |= {"schedule": _schedule}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RESULTS)))
@folder_option
def main(names: tuple[str, ...], folder: Path) -> None:
    enable_cache()
    for name in names or RESULTS:
        save_small(qj.plot(RESULTS[name]()), folder / f"{name}.png")


if __name__ == "__main__":
    main()
