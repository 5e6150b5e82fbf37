"""The options and the output that staff, schedule and predict share."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

from qbdjax.cli import console
from qbdjax.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_ENDINGS = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".parquet", ".nc")

model_option = click.option(
    "--model", required=True, metavar="CONFIG_OR_FIT", help="How the callers behave."
)
shrinkage_option = click.option(
    "--shrinkage", default="0", metavar="SHARE", help="Scheduled time off the phones, as in 30%."
)
confidence_option = click.option(
    "--confidence",
    metavar="SHARE",
    help="Meet the targets on that share of days, as in 90%, and not over all calls.",
)
_DEMAND_OPTIONS = (
    click.option(
        "--history",
        multiple=True,
        metavar="FILE",
        help="A report or a call log of past days, for the forecast's errors. Repeatable.",
    ),
    click.option(
        "--history-reading", metavar="FILE", help="How to read the history: see qbdjax read."
    ),
    click.option("--offered", is_flag=True, help="The forecast's calls include repeats."),
)


def target_option(text: str) -> Callable[[Any], Any]:
    return click.option("--target", "targets", multiple=True, metavar="BOUND", help=text)


def demand_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options. The command gets them, and any --confidence, as the keywords ``demand``."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        names = arguments.keys() & {"history", "history_reading", "confidence", "offered"}
        given = {name: arguments.pop(name) for name in names}
        command(demand={name: value for name, value in given.items() if value}, **arguments)

    for option in reversed(_DEMAND_OPTIONS):
        option(gathered)
    return gathered


def input_files(demand: dict[str, Any]) -> tuple[str, ...]:
    return *demand.get("history", ()), *filter(None, [demand.get("history_reading")])


def check_table_output(output: str | None, force: bool, inputs: Iterable[Any]) -> None:
    """For an output that may be a table or a NetCDF file."""
    from qbdjax.files import check_output

    if output is not None:
        check_output(output, force=force, inputs=tuple(inputs))
        if not output.lower().endswith(_ENDINGS):
            raise InputError(f"{output}: end the name in one of {', '.join(_ENDINGS)}.")


def write_table_output(result: xr.Dataset, output: str | None) -> None:
    from qbdjax.results.export import export
    from qbdjax.results.netcdf import write_result

    if output is not None:
        if output.lower().endswith(".nc"):
            write_result(result, output)
        else:
            export(result, output, force=True)
        console.say(f"Wrote {output}.")
