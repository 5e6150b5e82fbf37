"""The options of every command that reads call data, and the account of what was read."""

import functools
import json
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import click

from qbdjax.cli import console
from qbdjax.errors import InputError

_MOST_NAMED = 20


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
    "total": click.option(
        "--total", multiple=True, metavar="FIELD", help="A duration that is a sum over the calls."
    ),
    "mean": click.option(
        "--mean", multiple=True, metavar="FIELD", help="A duration that is a mean for one call."
    ),
    "handle_time": click.option(
        "--handle-time", metavar="TIME", help="For a table with no handle time, as in 180s."
    ),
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
        values["totals"] = _totals(values.pop("total"), values.pop("mean"))
        reading = {name: value for name, value in values.items() if value not in (None, (), {})}
        try:
            command(reading=reading, **arguments)
        except InputError as error:
            print_reading(getattr(error, "account", {}))
            if commands := [_command_with(flags) for flags in getattr(error, "flags", ())]:
                lead = "Then run:" if len(commands) == 1 else "Run one of these:"
                lines = [f"{error.args[0]}\n{lead}", *commands]
                raise InputError("\n  ".join(lines)) from error
            raise

    for option in reversed(_OPTIONS.values()):
        option(gathered)
    return gathered


def _totals(sums: tuple[str, ...], means: tuple[str, ...]) -> dict[str, bool]:
    totals: dict[str, bool] = {}
    for is_total, texts in {True: sums, False: means}.items():
        for field in ",".join(texts).lower().replace(",", " ").split():
            if totals.setdefault(field, is_total) != is_total:
                raise click.UsageError(f"{field} has both --total and --mean. Keep one.")
    return totals


def _command_with(flags: list[str]) -> str:
    """The command that is running, with ``flags`` added."""
    from qbdjax.calldata.reading import shell_line

    context = click.get_current_context()
    words = ["qbdjax", context.info_name or ""]
    for parameter in context.command.params:
        name = parameter.name or ""
        if context.get_parameter_source(name) != click.core.ParameterSource.COMMANDLINE:
            continue
        value = context.params[name]
        if isinstance(value, bool):
            words.append((parameter.opts if value else parameter.secondary_opts)[0])
            continue
        if isinstance(value, dict):
            value = tuple(f"{key}={text}" if key else text for key, text in value.items())
        flag = parameter.opts[:1] if isinstance(parameter, click.Option) else []
        for each in value if isinstance(value, tuple) else (value,):
            words += [*flag, str(each)]
    return shell_line([*words, *flags])


def print_reading(attrs: Mapping[str, Any]) -> None:
    """Say what each column was taken for, which rows were dropped and why, and what was assumed."""
    if not attrs.get("rows_read"):
        return
    console.say(f"Read {attrs['rows_read']:,} rows from {attrs['sources']}.")
    columns = json.loads(attrs.get("columns_read", "[]"))
    if used := [row for row in columns if row[1]]:
        console.print_table(["column", "taken for", ""], used, align="lll")
    others = [f"{header} ({why})" if why else header for header, field, why in columns if not field]
    if others:
        more = f" and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
        text = f"Columns not used: {', '.join(others[:_MOST_NAMED])}{more}."
        console.say(textwrap.fill(text, 100, subsequent_indent="  "))
    if dropped := json.loads(attrs["dropped_rows"]):
        console.say("Rows left out:")
        width = len(f"{max(dropped.values()):,}")
        for reason, count in dropped.items():
            console.say(f"  {count:>{width},}  {reason}")
    for note in json.loads(attrs["reading_notes"]):
        console.say(f"Note: {note}")
