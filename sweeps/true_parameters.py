"""Does a fit find the parameters of a simulated centre? Fit its half hours, and compare.

python -m sweeps.true_parameters
"""

import tomllib
from collections.abc import Iterator

import click
import numpy as np
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import CONFIGS, markdown

CENTRE = tomllib.loads((CONFIGS / "simulation.toml").read_text())
# As in that file, in minutes.
TRUTH = {
    "patience_mean": 3.0,
    "wrap_up_time": 0.0,
    "availability": 1.0,
    "extra_agents": 0.0,
    "retrial_prob": 0.7,
    "redial_prob": 0.4,
    "feedback_prob": 0.1,
    "retrial_time": 5.0,
}
_SHOWN = {"patience_mean": (60, 0), "wrap_up_time": (60, 0), "availability": (1, 3)}
_SHOWN["extra_agents"] = 1, 2
_HEADER = ["patience (s)", "wrap-up (s)", "availability", "extra agents"]
_HEADER += ["busy signals", "most standard errors off"]
_MOST_BIAS = {"wrap_up_time": 5 / 60, "availability": 0.02}


def changed(**tables: dict) -> dict:
    return CENTRE | {name: CENTRE[name] | keys for name, keys in tables.items()}


def _larger(agents: int) -> dict:
    day = CENTRE["simulation"]
    factor = agents / max(day["agents"])
    rates = [f"{factor * float(x.removesuffix('/h'))}/h" for x in day["arrival_rate"]]
    roster = [round(factor * x) for x in day["agents"]]
    return changed(
        model={"waiting_room": 12},
        simulation={"arrival_rate": rates, "agents": roster, "duration": "1 week"},
    )


CENTRES = {
    "as in the file": CENTRE,
    "return time 1 h": changed(model={"retrial_time": "1 h"}),
    "60 agents": _larger(60),
}


def fit_log(log: xr.Dataset, centre: dict, transient: bool = True) -> xr.Dataset:
    """The check on held-out days is left out, since it changes no estimate."""
    return qj.fit(log, {"fit": {"held_out": 0}}, transient=transient)


def fit_report(log: xr.Dataset, centre: dict, without: tuple[str, ...] = ()) -> xr.Dataset:
    """A report has the agents of the roster. It cannot show repeats, so those are given."""
    report = qj.read_intervals(log).drop_vars(without)
    roster = np.array(centre["simulation"]["agents"], float)
    report["agents"] = "interval", roster[report["start"].dt.hour.values // 2]
    return qj.fit(report, {"model": centre["model"], "fit": {"held_out": 0}}, transient=True)


def _cells(fit: xr.Dataset, truth: dict) -> list[str]:
    if not fit.attrs["converged"]:
        raise click.ClickException("One of the study's fits did not converge.")
    value, error = (fit[name].to_series() for name in ("value", "standard_error"))
    cells = [
        f"{scale * value[name]:.{digits}f} "
        + (f"± {scale * error[name]:.{digits}f}" if error[name] > 0 else "(held)")
        for name, (scale, digits) in _SHOWN.items()
    ]
    off = (abs(value - value.index.map(truth)) / error).dropna()
    blocked = float(fit["fitted_blocked"].sum() / fit["observed_blocked"].sum()) - 1
    return [*cells, f"{blocked:+.1%}", f"{off.max():.1f}, `{off.idxmax()}`"]


def rows(steady: bool) -> Iterator[list[str]]:
    for name, centre in CENTRES.items():
        log = qj.simulate(centre, log=True)
        truth = TRUTH | ({"retrial_time": 60.0} if centre["model"]["retrial_time"] == "1 h" else {})
        if steady:
            yield [name, "log, steady", *_cells(fit_log(log, centre, transient=False), truth)]
            continue
        yield [name, "log", *_cells(fit_log(log, centre), truth)]
        yield [name, "report", *_cells(fit_report(log, centre), truth)]


def bias(seeds: int) -> None:
    """Long reports have standard errors small enough for a bias to show in their mean."""
    table, values = [], []
    for seed in range(1, seeds + 1):
        log = qj.simulate(CENTRE, log=True, seed=seed, duration="12 weeks")
        fit = fit_report(log, CENTRE, without=("service_level",))
        table.append([str(seed), *_cells(fit, TRUTH)])
        values.append(fit["value"].to_series())
    mean = sum(values) / seeds
    cells = [f"{scale * mean[name]:.{digits or 1}f}" for name, (scale, digits) in _SHOWN.items()]
    click.echo(markdown(["seed", *_HEADER], [*table, ["mean", *cells, "", ""]]))
    if any(abs(mean[name] - TRUTH[name]) > most for name, most in _MOST_BIAS.items()):
        raise click.ClickException(
            "The mean is off by over 5 s of wrap-up or 0.02 of availability."
        )


@click.command(help=__doc__)
@click.option("--steady", is_flag=True, help="Take each interval as steady, to compare.")
@click.option("--seeds", type=click.IntRange(1), help="Fit so many 12-week reports instead.")
def main(steady: bool, seeds: int | None) -> None:
    enable_cache()
    if seeds:
        bias(seeds)
    else:
        click.echo(markdown(["centre", "data", *_HEADER], rows(steady)))


if __name__ == "__main__":
    main()
