"""What the studies share: their configurations, Markdown tables and small pictures."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from qbdjax.files import atomic_output

CONFIGS = Path(__file__).parents[1] / "configs"
folder_option = click.option(
    "-o",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    required=True,
    help="The folder for the pictures.",
)


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def trusted(result: xr.Dataset) -> xr.Dataset:
    """The result, if every point of it is ok. No study may quote another."""
    if failed := int((result["status"] != 0).sum()):
        raise RuntimeError(f"{failed} of the study's {result['status'].size} points are not ok.")
    return result


def save_small(figure: Figure, path: Path) -> None:
    """Save a PNG with a palette, which takes a third of the space."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_output(path) as scratch:
        small = Image.open(image).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT)
        small.save(scratch, "png", optimize=True)
