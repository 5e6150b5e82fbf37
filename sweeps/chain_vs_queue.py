"""How far the chain is from the real queue when patience is not exponential.

python -m sweeps.chain_vs_queue
"""

import tomllib
from collections.abc import Iterator

import click
import xarray as xr

import qbdjax as qj
from qbdjax.engine.cache import enable_cache
from sweeps.report import CONFIGS, markdown, trusted

CASES = {
    "as configured": {},
    "no orbit": {"model.retrial_prob": 0, "model.feedback_prob": 0, "model.arrival_rate": 4.2},
    "return after 1 h": {"model.retrial_time": "1 h"},
    "60% redial after 30 s": {"model.redial_prob": 0.6, "model.retrial_time": "30 s"},
}
# Each measure's factor to percent or seconds.
SHOWN = {"blocked_fraction": 100, "abandoned_fraction": 100, "service_level": 100, "asa": 60}


def simulations(duration: str | None = None) -> Iterator[tuple[str, xr.Dataset]]:
    """Every law as configured, and in each other case the law furthest from exponential."""
    tables = tomllib.loads((CONFIGS / "chain_vs_queue.toml").read_text("utf-8"))
    for case, overrides in CASES.items():
        for law in tables["patience"]:
            if not overrides or law["family"] == "deterministic":
                result = qj.simulate(
                    tables | {"patience": law}, overrides=overrides, duration=duration
                )
                yield case, trusted(result)


def comparison(result: xr.Dataset, name: str) -> str:
    """The chain's value, then the simulated one; in bold if they differ beyond chance."""
    value, upper, chain = (SHOWN[name] * float(result[name + x]) for x in ("", "_upper", "_chain"))
    text = f"{chain:.2f} / {value:.2f} ± {upper - value:.2f}"
    return f"**{text}**" if abs(chain - value) > 2 * (upper - value) else text


@click.command(help=__doc__)
@click.option("--duration", metavar="TIME", help="The length of each run, for a quicker table.")
def main(duration: str | None) -> None:
    enable_cache()
    rows = [
        [case, result["patience"].item(), *(comparison(result, name) for name in SHOWN)]
        for case, result in simulations(duration)
    ]
    header = ["case", "patience", "blocked (%)", "abandoned (%)", "service level (%)", "ASA (s)"]
    click.echo(markdown(header, rows))


if __name__ == "__main__":
    main()
