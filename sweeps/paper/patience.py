"""Claims 2 and 3: deterministic against exponential patience of the same mean."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import qbdjax as qj
from qbdjax.plots.drawing import style
from sweeps.report import CONFIGS, markdown, save_small, trusted

CONFIG = CONFIGS / "paper/patience.toml"
WIDE = CONFIGS / "paper/patience_wide.toml"
LAWS = {"deterministic": (qj.Deterministic, "-"), "exponential": (qj.Exponential, "--")}
SYMBOLS = {"p_loss": "P_L", "p_block": "P_B", "mean_orbit": "E[M]", "rate": "γᵢ (per min)"}


def compute() -> xr.Dataset:
    """The measures by arrival rate, and the abandonment rate ``rate`` by level."""
    result = trusted(qj.sweep(CONFIG))
    agents, capacity = int(result["agents"]), int(result["capacity"])
    service, means = agents * float(result["service_rate"]), result["patience_mean"].values
    rates = [
        qj.abandonment_rates(LAWS[name][0](means), service, capacity - agents)[:, 1:]
        for name in result["patience"].values
    ]
    result = result.assign(rate=(("patience", "patience_mean", "level"), np.array(rates)))
    return result.assign_coords(level=np.arange(agents + 1, capacity + 1))


def _draw(result: xr.Dataset) -> Figure:
    figure, panels = style.panels(len(SYMBOLS), size=(4.5, 2.7))
    for axes, (name, symbol) in zip(panels, SYMBOLS.items(), strict=True):
        x = result["level" if name == "rate" else "arrival_rate"]
        for mean, colour in zip(result["patience_mean"].values, style.COLOURS, strict=False):
            for law, (_, line) in LAWS.items():
                values = result[name].sel(patience=law, patience_mean=mean)
                axes.plot(x, values, line, color=colour, label=f"{law}, {mean:g} min")
        axes.set(title=symbol, xlabel="Arrival rate λ (per min)")
        if name in ("p_block", "rate"):
            axes.set_yscale("log")
    panels[-1].set(xlabel="Callers present i", xticks=result["level"])
    style.legend(figure)
    style.caption(figure, "Deterministic against exponential patience")
    return figure


def _ratios(measures: xr.Dataset) -> xr.Dataset:
    return measures.sel(patience="deterministic") / measures.sel(patience="exponential")


def _exceptions() -> str:
    """How often the claim fails in a wider grid, by redial and retrial probability."""
    ratios = _ratios(trusted(qj.sweep(WIDE))[["p_loss", "p_block"]])
    rows = [
        [
            f"{delta:g}",
            f"{alpha:g}",
            f"{int((one['p_loss'] < 1).sum())} of {one['p_loss'].size}",
            f"{one['p_loss'].max():.3f}",
            f"{int((one['p_block'] > 1).sum())} of {one['p_block'].size}",
        ]
        for delta in ratios["redial_prob"].values
        for alpha in ratios["retrial_prob"].values
        for one in [ratios.sel(redial_prob=delta, retrial_prob=alpha)]
    ]
    return markdown(["δ", "α", "P_L is lower", "its largest ratio", "P_B is higher"], rows)


def study(folder: Path) -> str:
    result = compute()
    save_small(_draw(result), folder / "patience.png")
    ratios = _ratios(result[list(SYMBOLS)])
    rows = [
        [f"{mean:g}", *(f"{x.min():.3g} to {x.max():.3g}" for x in one.data_vars.values())]
        for mean in ratios["patience_mean"].values
        for one in [ratios.sel(patience_mean=mean)]
    ]
    return markdown(["θ (min)", "P_L", "P_B", "E[M]", "γᵢ"], rows) + "\n" + _exceptions()
