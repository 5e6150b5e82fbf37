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
_COUNTS = ("offered", "calls", "forecast", "answered", "abandoned", "diverted", "blocked")
_MEANS = {
    "mean_wait": "mean wait",
    "asa": "mean wait if answered",
    "handle_time": "mean handle time",
}


def _pairs(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict:
    pairs = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals and option.name not in ("units", "legs"):
            raise click.BadParameter(f"{text!r} is not of the form {option.metavar}.")
        key, value = (key, value) if equals else ("", key)
        pairs[key.strip().lower()] = value.strip()
    return pairs


def _mapping(flag: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(
        f"--{flag}", f"{flag}s", multiple=True, metavar=metavar, callback=_pairs, help=text
    )


_OPTIONS = {
    "reading": click.option(
        "--reading", metavar="FILE", help="Read as qbdjax read saved it. Flags override it."
    ),
    "where": click.option(
        "--where",
        multiple=True,
        metavar="HEADER=VALUE",
        help='Keep only such rows, as in "Call Type=Inbound". != leaves them out. Repeatable.',
    ),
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
    "legs": _mapping("leg", "VALUE=KIND", 'A row of a call with several, as in "Desk*=agent".'),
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
        help="The queue to read. Repeat it to pool several, or give all.",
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
        values["where"] = _filters(values["where"])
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


def _filters(texts: tuple[str, ...]) -> dict[str, Any]:
    filters: dict[str, dict[str, list[str]]] = {}
    for text in texts:
        header, equals, value = text.partition("=")
        if not equals:
            raise click.UsageError(f"--where {text!r} is not of the form HEADER=VALUE.")
        tests = filters.setdefault(header.removesuffix("!").strip(), {})
        tests.setdefault("not" if header.endswith("!") else "is", []).append(value.strip())
    return {x: tests["is"] if "not" not in tests else tests for x, tests in filters.items()}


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
    if "--save" in words and "--force" not in words:  # the unfinished reading is there by now
        words.append("--force")
    return shell_line([*words, *flags])


def print_reading(attrs: Mapping[str, Any], how: str = "") -> None:
    """Give the totals, what each column was taken for, the rows left out and the assumptions."""
    if not attrs.get("rows_read"):
        return
    console.say(f"Read {attrs['rows_read']:,} rows from {_files(attrs['sources'])}{how}.")
    if totals := json.loads(attrs.get("reading_totals", "{}")):
        _print_totals(totals)
    columns = json.loads(attrs.get("columns_read", "[]"))
    if used := [row for row in columns if row[1]]:
        console.print_table(["column", "taken for", ""], used, align="lll")
    others = [f"{header} ({why})" if why else header for header, field, why in columns if not field]
    if others:
        more = f" and {len(others) - _MOST_NAMED} more" * (len(others) > _MOST_NAMED)
        text = f"Columns not used: {', '.join(others[:_MOST_NAMED])}{more}."
        console.say(textwrap.fill(text, 100, subsequent_indent="  "))
    dropped = json.loads(attrs["dropped_rows"])
    rows = {x: count for x, count in dropped.items() if x in totals.get("rows_left_out", dropped)}
    later = {x: count for x, count in dropped.items() if x not in rows}
    for title, counts in {"Rows left out:": rows, "In the totals, but not used:": later}.items():
        if counts:
            console.say(title)
        for reason, count in counts.items():
            console.say(f"  {count:>{len(f'{max(counts.values()):,}')},}  {reason}")
    for note in json.loads(attrs["reading_notes"]):
        console.say(f"Note: {note}")


def _files(sources: str) -> str:
    names = sources.split(", ")
    return sources if len(names) < 6 else f"{len(names):,} files, {names[0]} to {names[-1]}"


def _print_totals(totals: Mapping[str, Any]) -> None:
    lines = {"period": f"{totals['first']} to {totals['last']}"}
    lines |= {x: f"{totals[x]:,.1f}".removesuffix(".0") for x in _COUNTS if x in totals}
    for name in (name for name in _MEANS if name in totals):
        lines[_MEANS[name]] = f"{totals[name]:,.1f}".removesuffix(".0") + " s"
    lines["rows left out"] = f"{sum(totals['rows_left_out'].values()):,}"
    for title, text in lines.items():
        console.say(f"  {title:{max(map(len, lines))}}  {text}")
    console.say()
