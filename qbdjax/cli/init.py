"""``qbdjax init``."""

import shlex
from importlib import resources

import click

from qbdjax.cli import console
from qbdjax.files import atomic_output, check_output


@click.command("init")
@click.argument("file", default="qbdjax.toml")
@console.force_option
def command(file: str, force: bool) -> None:
    """Write a commented starter configuration (default: qbdjax.toml).

    \b
    Example:
      qbdjax init centre.toml
    """
    check_output(file, force=force)
    with atomic_output(file) as scratch:
        scratch.write_bytes(resources.files("qbdjax.cli").joinpath("starter.toml").read_bytes())
    console.say(f"Wrote {file}. Edit it, then run:\n  qbdjax sweep {shlex.quote(file)} -o out.nc")
