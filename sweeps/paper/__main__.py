"""Redraw the paper's studies and print their tables.

python -m sweeps.paper -o docs/images
"""

from pathlib import Path

import click
import jax

from qbdjax.engine.cache import enable_cache
from qbdjax.plots.drawing.style import house_style
from sweeps.paper import beta_alpha, convergence, example, patience
from sweeps.report import folder_option

STUDIES = {
    "example": example,
    "convergence": convergence,
    "patience": patience,
    "beta_alpha": beta_alpha,
}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(STUDIES)))
@folder_option
def main(names: tuple[str, ...], folder: Path) -> None:
    enable_cache()
    with jax.enable_x64(True), house_style():
        for name in names or STUDIES:
            click.echo(f"## {name}\n\n{STUDIES[name].study(folder)}")


if __name__ == "__main__":
    main()
