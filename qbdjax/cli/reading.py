"""The options of every command that reads call data, and the account of what was read."""

import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

import click

from qbdjax.cli import console


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict:
    pairs = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals and option.name != "units":
            raise click.BadParameter(f"{text!r} is not of the form {option.metavar}.")
        key, value = (key, value) if equals else ("", key)
        pairs[key.strip().lower()] = value.strip()
    return pairs


def _mapping(flag: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(
        f"--{flag}", f"{flag}s", multiple=True, metavar=metavar, callback=_pairs, help=text
    )


_OPTIONS = {
    "columns": _mapping("column", "FIELD=HEADER", 'Name a column, as in offered="Calls in".'),
    "units": _mapping("unit", "[FIELD=]UNIT", "The unit of bare numbers, as in ms or asa=min."),
    "outcomes": _mapping("outcome", "WORD=MEANING", "A log's own word, as in lost=abandoned."),
    "day_first": click.option(
        "--day-first/--month-first", default=None, help="How to read a date such as 01/02/2024."
    ),
    "decimal": click.option("--decimal", metavar="MARK", help="The decimal mark, '.' or ','."),
    "encoding": click.option("--encoding", metavar="NAME", help="A code page, such as cp1252."),
    "sheet": click.option("--sheet", metavar="NAME", help="The sheet of a workbook."),
    "queue": click.option(
        "--queue",
        multiple=True,
        metavar="NAME",
        help="The queue to read. Repeat it to pool a log's.",
    ),
    "interval": click.option(
        "--interval",
        metavar="TIME",
        help='The length of an interval, as in "15 min". Default: from the rows; 30 min for logs.',
    ),
    "timezone": click.option(
        "--timezone", metavar="ZONE", help="The centre's time zone, such as Europe/Berlin."
    ),
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options. The command gets those given as one argument, ``reading``."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        values = {name: arguments.pop(name) for name in _OPTIONS}
        reading = {name: value for name, value in values.items() if value not in (None, (), {})}
        command(reading=reading, **arguments)

    for option in reversed(_OPTIONS.values()):
        option(gathered)
    return gathered


def print_reading(attrs: Mapping[str, Any]) -> None:
    """Say how many rows were read, which were dropped and why, and what was assumed."""
    if not attrs.get("rows_read"):
        return
    dropped = json.loads(attrs["dropped_rows"])
    ending = " Left out:" if dropped else ""
    console.say(f"Read {attrs['rows_read']:,} rows from {attrs['sources']}.{ending}")
    width = len(f"{max(dropped.values(), default=0):,}")
    for reason, count in dropped.items():
        console.say(f"  {count:>{width},}  {reason}")
    for note in json.loads(attrs["reading_notes"]):
        console.say(f"Note: {note}")
