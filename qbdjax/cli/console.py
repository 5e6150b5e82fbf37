"""What the commands share: options, printing and progress. Users' text is never read as markup."""

import gc
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

force_option = click.option("--force", is_flag=True, help="Replace the output if it exists.")
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the configuration, as in model.agents=5. Repeatable.",
)
device_option = click.option(
    "--device", metavar="NAME", help="Solve on cpu, gpu or gpu:N. Default: all local devices."
)


def output_option(metavar: str = "OUT.nc", *, required: bool = True) -> Callable[[Any], Any]:
    """The -o option. It passes ``output`` as text, for `check_output`."""
    return click.option(
        "-o", "--output", required=required, metavar=metavar, help="The file to write."
    )


@contextmanager
def quick_imports() -> Iterator[None]:
    """Keep the collector from searching what JAX's import makes: a tenth of a short command."""
    if "jax" in sys.modules:  # the command runs inside another program
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _printable(text: object) -> str:
    """Text from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def say(text: str = "") -> None:
    """Print a line of the result."""
    click.echo(_printable(text))


def note(text: str) -> None:
    """Print a warning or a remark, to standard error."""
    click.echo(_printable(text), file=sys.stderr)  # which a progress bar redirects above itself


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def logged_notes() -> Iterator[None]:
    """Show what the library logs, such as that a run carries on, as notes."""
    logger, handler = logging.getLogger("qbdjax"), _NoteHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, align: str = ""
) -> None:
    """Print aligned columns, never cut or wrapped, so that a pipe gets every digit.

    ``align`` has "l" or "r" for each column; by default all but the first are to the right. Floats
    are shown with `number`.
    """
    lines = [
        [number(cell) if isinstance(cell, float) else _printable(cell) for cell in row]
        for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = (align or "l").ljust(len(header), "r")
    for index, line in enumerate(lines):
        cells = [
            cell.ljust(width) if side == "l" else cell.rjust(width)
            for cell, width, side in zip(line, widths, sides, strict=True)
        ]
        click.secho(f"  {'  '.join(cells)}".rstrip(), bold=index == 0)


def number(value: float, digits: int = 4) -> str:
    """A number to ``digits`` significant digits, with no exponent for thousands. NaN is a dash."""
    if value != value:
        return "-"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


@contextmanager
def progress_bar(unit: str = "points") -> Iterator[Callable[[int, int], None]]:
    """Yield ``report(done, total)``, which draws the rate and the time left on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeRemainingColumn

    columns = (
        SpinnerColumn(),
        BarColumn(bar_width=24),
        TextColumn(f"{{task.completed:,}} of {{task.total:,}} {unit}"),
        TextColumn("{task.fields[rate]}"),
        TimeRemainingColumn(),
        TextColumn("left"),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, speed_estimate_period=120
    ) as bar:

        def report(done: int, total: int) -> None:
            if not bar.tasks:  # work that an earlier run did must not count towards the rate
                bar.add_task("", total=total, completed=done, rate="")
            task = bar.tasks[0]
            bar.update(task.id, completed=done, total=total)
            bar.update(task.id, rate=f"{task.speed:,.0f}/s" if task.speed else "")

        yield report
