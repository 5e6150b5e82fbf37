"""Claim 1: X^A converges in the orbit limit faster than X^F, and more so as β grows."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import qbdjax as qj
from qbdjax.model.sources import read_configuration
from qbdjax.plots.drawing import style
from sweeps.report import CONFIGS, markdown, save_small, trusted

CONFIG = CONFIGS / "paper/convergence.toml"
SYMBOLS = {"p_loss": "P_L", "mean_orbit": "E[M]"}
METHODS = {
    "truncated": "X^F, truncated",
    "paper": "X^A, paper",
    "spectral": "spectral, r + 1 modes",
}
TOLERANCE = 1e-11  # of the reference, so smaller errors mean nothing
TABLED_LIMIT = 5


def errors(limits: Sequence[int]) -> xr.Dataset:
    """Each method's relative error, with blocks of the same size."""
    exact = qj.sweep(CONFIG, overrides={"solver.method": "auto", "solver.tolerance": TOLERANCE})
    exact = trusted(exact)[list(SYMBOLS)]
    found = []
    for method in METHODS:
        key, extra = ("modes", 1) if method == "spectral" else ("orbit_limit", 0)
        overrides = {"solver.method": method, f"solver.{key}": [r + extra for r in limits]}
        result = qj.sweep(CONFIG, overrides=overrides)[list(SYMBOLS)]
        found.append(abs(result / exact - 1).rename({key: "r"}).assign_coords(r=list(limits)))
    return xr.concat(found, xr.DataArray(list(METHODS), dims="solver"))


def _draw(error: xr.DataArray) -> Figure:
    cases = list(itertools.product(error["patience_mean"].values, error["feedback_prob"].values))
    columns = error.sizes["feedback_prob"]
    figure, panels = style.panels(len(cases), columns, (3.0, 2.3), sharex=True, sharey=True)
    for axes, (theta, beta) in zip(panels, cases, strict=True):
        for (method, name), marker in zip(METHODS.items(), "soD", strict=True):
            values = error.sel(solver=method, patience_mean=theta, feedback_prob=beta)
            axes.semilogy(error["r"], values.where(values > TOLERANCE), marker=marker, label=name)
        axes.set(title=f"θ = {theta:g} min, β = {beta:g}", xticks=error["r"], ylim=(TOLERANCE, 2))
        axes.set(xlabel="Orbit limit r", ylabel="Relative error")
        axes.label_outer()
    style.legend(figure)
    note = f"Against an unlimited orbit. Errors below {TOLERANCE:g} are not drawn."
    style.caption(figure, f"Convergence of {SYMBOLS[str(error.name)]}", [note])
    return figure


def _shown(error: float) -> str:
    return f"{error:.1e}" if error > TOLERANCE else f"< {TOLERANCE:g}"


def report(found: xr.Dataset, folder: Path) -> str:
    for name in SYMBOLS:
        save_small(_draw(found[name]), folder / f"convergence_{name}.png")
    rows = []
    for theta, beta in itertools.product(
        found["patience_mean"].values, found["feedback_prob"].values
    ):
        case = found.sel(patience_mean=theta, feedback_prob=beta, r=TABLED_LIMIT)
        rows.append([f"{theta:g}", f"{beta:g}"])
        for name in SYMBOLS:
            cut, paper, spectral = case[name].values
            rows[-1] += [_shown(cut), _shown(paper), f"{cut / paper:.1f}", _shown(spectral)]
    columns = [x for name in SYMBOLS.values() for x in (f"{name}: X^F", "X^A", "ratio", "spectral")]
    return markdown(["θ (min)", "β", *columns], rows)


def study(folder: Path) -> str:
    limits = read_configuration(CONFIG).parameters.varied["orbit_limit"].values
    return report(errors([int(r) for r in limits]), folder)
