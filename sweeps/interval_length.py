"""What does a fit lose by taking short intervals as steady? Fit one long log at several lengths.

python -m sweeps.interval_length
"""

from collections.abc import Iterator

import click
import pandas as pd

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import CONFIGS, markdown

CENTRE = CONFIGS / "simulation.toml"
# From the centre's night to its peak, for 3 to 12 agents.
FORECAST = pd.DataFrame(
    {
        "start": pd.date_range("2024-01-01", periods=6, freq="h"),
        "calls": [20, 45, 65, 100, 110, 135],
        "handle_time": 240,
    }
)


def need(model):
    return qj.staff(FORECAST, model, targets=["service_level>=0.8"])["agents_unrounded"]


def rows(duration: str) -> Iterator[list[str]]:
    log, true_need = qj.simulate(CENTRE, log=True, duration=duration), need(CENTRE)
    for length in ("15 min", "30 min", "1 h", "2 h"):
        fit = qj.fit(log, interval=length, overrides={"fit.held_out": 0})
        value = fit["value"].to_series()
        yield [
            length,
            f"{60 * value['wrap_up_time']:.0f} s",
            f"{value['availability']:.2f}",
            f"{value['extra_agents']:.2f}",
            f"{fit['fitted_blocked'].sum() / fit['observed_blocked'].sum() - 1:+.0%}",
            f"{(need(fit) - true_need).mean():+.2f}",
        ]


@click.command(help=__doc__)
@click.option("--duration", default="80 d", show_default=True, help="The length of the log.")
def main(duration: str) -> None:
    enable_cache()
    header = ["interval", "wrap-up", "availability", "extra agents", "blocked calls", "need"]
    click.echo(markdown(header, rows(duration)))


if __name__ == "__main__":
    main()
