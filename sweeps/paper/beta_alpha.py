"""Claim 4: the measures react more to feedback (β) than to retrials (α)."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import qbdjax as qj
from qbdjax.plots.drawing import style
from sweeps.report import CONFIGS, markdown, save_small, trusted

CONFIG = CONFIGS / "paper/beta_alpha.toml"
GRID = CONFIGS / "paper/beta_alpha_grid.toml"
SYMBOLS = {"p_loss": "P_L", "p_block": "P_B", "mean_orbit": "E[M]"}
PARAMETERS = {"feedback_prob": "β", "retrial_prob": "α"}
CASES = {"the example": {}, "no waiting room": {"model.capacity": 3}}


def elasticity_ratios() -> xr.Dataset:
    """The size of each measure's elasticity in β, over that in α."""
    result = trusted(qj.sweep(GRID))
    beta, alpha = (
        xr.Dataset({name: result[key] * result[f"d_{name}_d_{key}"] for name in SYMBOLS})
        for key in PARAMETERS
    )
    return abs(beta / alpha)


def _draw(ratios: xr.Dataset) -> Figure:
    figure, panels = style.panels(len(SYMBOLS), size=(3.1, 2.8), sharey=True)
    for axes, (name, symbol) in zip(panels, SYMBOLS.items(), strict=True):
        for room in ratios["waiting_room"].values:
            values = ratios[name].sel(waiting_room=room)
            axes.semilogy(ratios["arrival_rate"], values, label=f"{room:g}")
        axes.axhline(1, color=style.INK, linewidth=0.9, linestyle=":")
        axes.set(title=symbol, xlabel="Arrival rate λ (per min)")
    panels[0].set_ylabel("|elasticity in β / elasticity in α|")
    style.legend(figure, "Places on hold")
    style.caption(figure, "Where β matters more than α", ["Above the dotted line it does."])
    return figure


def study(folder: Path) -> str:
    rows = []
    for case, overrides in CASES.items():
        result = qj.sensitivity(CONFIG, overrides=overrides).sel(parameter=list(PARAMETERS))
        if not overrides:
            save_small(
                qj.plot(result, title="β against α in the example"), folder / "beta_alpha.png"
            )
        for name, symbol in SYMBOLS.items():
            one = result.sel(measure=name)
            values = np.append(one["elasticity"], one["total_order"])
            rows.append([case, symbol, *(f"{value:.3g}" for value in values)])
    save_small(_draw(elasticity_ratios()), folder / "beta_alpha_grid.png")
    return markdown(
        ["case", "measure", "elasticity in β", "in α", "total index of β", "of α"], rows
    )
