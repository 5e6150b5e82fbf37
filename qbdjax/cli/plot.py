"""``qbdjax plot``."""

import warnings
from pathlib import Path
from typing import Any

import click

from qbdjax.cli import console
from qbdjax.errors import InputError


@click.command("plot")
@click.argument("file")
@console.output_option("OUT.png|svg|pdf", required=False)
@click.option(
    "-m", "--measure", "measures", multiple=True, metavar="NAME", help="Draw this. Repeatable."
)
@click.option("-x", "--x", metavar="AXIS", help="The horizontal axis of a sweep.")
@click.option("-y", "--y", metavar="AXIS", help="Draw a heat map, with this axis upwards.")
@click.option("--lines", metavar="AXIS", help="Draw a line for each value of this axis.")
@click.option(
    "--at",
    multiple=True,
    metavar="AXIS=VALUE",
    help="Cut a sweep here, as in agents=100 or agents=90,100,110; or pick a day, as in "
    "day=2024-01-31. Repeatable.",
)
@click.option("--log", is_flag=True, help="Put the measures on a logarithmic scale.")
@click.option("--title", metavar="TEXT", help="The title above the picture.")
@console.force_option
def command(
    file: str, output: str | None, measures: tuple[str, ...], at: tuple[str, ...], **options: Any
) -> None:
    """Draw a result file as PNG, SVG or PDF.

    No option is needed. With no -o, the picture is FILE with the ending .png.

    \b
    Example:
      qbdjax plot out.nc
      qbdjax plot out.nc -o level.svg -m service_level --lines agents --at feedback_prob=10%
    """
    from qbdjax.plots.figures import plot

    picked: dict[str, list[str]] = {}
    for text in at:
        axis, _, value = (part.strip() for part in text.partition("="))
        if not axis or not value:
            raise InputError(f"--at {text}: write an axis and its value, as in --at agents=100.")
        picked.setdefault(axis, []).append(value)
    output = output or str(Path(file).parent / f"{Path(file).stem}.png")
    names = [name.strip() for text in measures for name in text.split(",")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        plot(file, output, measures=names, at=picked, **options)
    for message in dict.fromkeys(_plainly(str(warning.message)) for warning in caught):
        console.note(message)
    console.say(f"Wrote {output}.")


def _plainly(warning: str) -> str:
    """Matplotlib warns of each missing letter in turn."""
    if warning.startswith("Glyph"):
        return (
            "Some letters are drawn as boxes. Install a font that has them, such as Noto Sans CJK."
        )
    return warning
