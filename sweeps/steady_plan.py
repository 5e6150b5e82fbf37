"""When does a steady plan fail? By the callers' return time and the speed of the change in demand.

python -m sweeps.steady_plan -o docs/images
"""

import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from qbdjax.plots.drawing import style
from sweeps.report import CONFIGS, folder_option, markdown, save_small, trusted

RETURN_TIMES = ("2 min", "10 min", "30 min", "1 h", "3 h")
FALLS = (12, 6, 3, 1.5)  # hours from a peak of demand to the trough
TARGET = 0.8
_HOURS = 48  # whole cycles of every wave. The second half counts, when the start is forgotten.


def forecast(fall: float) -> pd.DataFrame:
    """Half hours of a wave between 120 and 360 first attempts."""
    hours = (np.arange(2 * _HOURS) + 0.5) / 2
    return pd.DataFrame(
        {
            "start": pd.date_range("2027-01-04", periods=hours.size, freq="30min"),
            "calls": 240 - 120 * np.cos(np.pi * hours / fall),
            "handle_time": 300,
        }
    )


def compare(return_time: str, fall: float) -> dict[str, float]:
    """The steady plan's worst half hour, and the agent hours that a plan through the day adds."""
    overrides = {"model.retrial_time": return_time, "model.feedback_prob": 0.15}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Through the day")  # which is what is studied
        steady, transient = (
            trusted(
                qj.staff(
                    forecast(fall), CONFIGS / "staffing.toml", transient=x, overrides=overrides
                )
            ).isel(interval=slice(_HOURS, None))
            for x in (False, True)
        )
    return {
        "worst": steady["transient_service_level"].min(skipna=False).item(),
        "hours": (transient["agents"].sum() / steady["agents"].sum()).item() - 1,
    }


def study() -> xr.Dataset:
    cells = [[compare(time, fall) for fall in FALLS] for time in RETURN_TIMES]
    return xr.Dataset(
        {
            name: (("return_time", "fall"), [[cell[name] for cell in row] for row in cells])
            for name in ("worst", "hours")
        },
        {"return_time": list(RETURN_TIMES), "fall": list(FALLS)},
    )


def draw(result: xr.Dataset) -> Figure:
    figure, (axes,) = style.panels(1, 1, (7.0, 3.6))
    worst = result["worst"].values
    shortfall = 100 * np.maximum(TARGET - worst, 0)
    image = axes.imshow(shortfall, cmap="OrRd", vmin=0, aspect="auto", origin="lower")
    for (row, column), value in np.ndenumerate(worst):
        colour = "white" if shortfall[row, column] > 0.6 * shortfall.max() else style.INK
        axes.text(column, row, f"{value:.0%}", ha="center", va="center", color=colour)
    axes.grid(False)
    axes.set_xticks(range(len(FALLS)), [f"{fall:g} h" for fall in FALLS])
    axes.set_yticks(range(len(RETURN_TIMES)), RETURN_TIMES)
    axes.set(xlabel="Time in which demand falls to a third", ylabel="Mean return time")
    figure.colorbar(image, label="Points below the target")
    note = "Service level delivered in the worst half hour, by a steady plan for 80% in 20 s."
    style.caption(figure, "When a steady plan fails", [note])
    return figure


@click.command(help=__doc__)
@folder_option
def main(folder: Path) -> None:
    enable_cache()
    result = study()
    with style.house_style():
        save_small(draw(result), folder / "steady_plan.png")
    rows = [
        [time, *(f"{a:.1%}, {b:+.1%}" for a, b in zip(worst, hours, strict=True))]
        for time, worst, hours in zip(
            RETURN_TIMES, result["worst"].values, result["hours"].values, strict=True
        )
    ]
    click.echo("The steady plan's worst half hour, and the hours that a transient plan adds:")
    click.echo(markdown(["return time", *(f"fall in {fall:g} h" for fall in FALLS)], rows))


if __name__ == "__main__":
    main()
