"""``qbdjax show``."""

import importlib
import os

import click

from qbdjax.cli import console
from qbdjax.errors import InputError
from qbdjax.files import user_path

# The command that writes each kind of result also knows how to summarise it.
_COMMAND_OF_KIND = {
    "sweep": "sweep",
    "sensitivity": "sensitivity",
    "simulation": "simulate",
    "fit": "fit",
    "prediction": "predict",
    "plan": "staff",
    "schedule": "schedule",
}


@click.command("show")
@click.argument("file")
def command(file: str) -> None:
    """Summarise a result file, or report on a sweep that is not finished.

    \b
    Example:
      qbdjax show out.nc
    """
    from qbdjax.cli.summaries.sweep import print_unfinished
    from qbdjax.results.checkpoints import Checkpoints
    from qbdjax.results.netcdf import partial_folder

    path = user_path(file)
    if os.path.isdir(path) and path.suffix == ".partial":
        print_unfinished(Checkpoints(path), str(path.with_suffix("")))
        return
    folder = partial_folder(path)
    if os.path.isdir(folder):
        print_unfinished(Checkpoints(folder), file)
        if not path.exists():
            return
        console.say("\nUntil it is finished, the file holds this earlier result.")
    _print_result(file)


def _print_result(file: str) -> None:
    from qbdjax.results.netcdf import open_result

    with open_result(file) as result:
        kind, version = result.attrs["result_kind"], result.attrs.get("qbdjax_version", "")
        if kind not in _COMMAND_OF_KIND:
            raise InputError(f"{file} holds a {kind}, which this qbdjax does not know. Upgrade it.")
        console.say(f"{file}: {kind}, computed by qbdjax {version}.")
        module = importlib.import_module(f"qbdjax.cli.{_COMMAND_OF_KIND[kind]}")
        try:
            module.print_summary(result)
        except (RuntimeError, KeyError) as error:  # unreadable data, or a part that is gone
            raise InputError(
                f"{file} is damaged or incomplete ({error}). Copy or compute it again."
            ) from error
