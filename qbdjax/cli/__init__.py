"""The ``qbdjax`` command. Each subcommand is the ``command`` of the module with its name."""

import importlib
from typing import Any

import click

from qbdjax._version import __version__
from qbdjax.cli import console
from qbdjax.errors import InputError

COMMANDS = (
    "init",
    "sweep",
    "sensitivity",
    "simulate",
    "read",
    "fit",
    "predict",
    "staff",
    "schedule",
    "show",
    "plot",
    "export",
    "info",
)


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"qbdjax.cli.{cmd_name}").command

    def main(self, *arguments: Any, **options: Any) -> Any:  # type: ignore[override]
        console.escape_what_cannot_be_encoded()
        return super().main(*arguments, **options)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with console.running_command():
                return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="qbdjax")
def main() -> None:
    """Solve call-centre queues with redials, feedback and general patience.

    \b
    Example:
      qbdjax init centre.toml
      qbdjax sweep centre.toml -o out.nc
    """
