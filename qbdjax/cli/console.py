"""What the commands share: options, printing and progress. Users' text is never read as markup."""

import codecs
import gc
import io
import logging
import os
import re
import sys
import textwrap
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import click

_PLAIN_SIGNS = {"×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "−": "-", "\xa0": " "}
_QUIET_SECONDS = 0.7  # before the status line appears
_START_SECONDS = 5.0  # for which garbage is not collected
# What the status line calls the work of a module. The first entry that is under way is shown.
_ACTIVITIES = {
    r"importlib\._bootstrap:": "Loading",
    r"jax\..*:(\w*compile\w*|lower|trace\w*)$": "Compiling",
    r"qbdjax\.(calldata|tables|config)\b": "Reading",
    r"qbdjax\.plots\b": "Drawing",
    r"qbdjax\.results\..*:\w*write": "Writing",
    r"qbdjax\.simulation\b": "Simulating",
    r"qbdjax\.calibration\b": "Fitting",
    r"qbdjax\.(engine|sweeping|planning)\b": "Solving",
}

force_option = click.option("--force", is_flag=True, help="Replace the output if it exists.")
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the configuration, as in model.agents=5. Repeatable.",
)
device_option = click.option(
    "--device", metavar="NAME", help="Solve on cpu, gpu or gpu:N. Default: the likely faster one."
)


def output_option(metavar: str = "OUT.nc", *, required: bool = True) -> Callable[[Any], Any]:
    """The -o option. It passes ``output`` as text, for `check_output`."""
    return click.option(
        "-o", "--output", required=required, metavar=metavar, help="The file to write."
    )


def escape_what_cannot_be_encoded() -> None:
    """Redirected output has the system's code page, which may lack the letters of a user's text."""

    def escape(error: Any) -> tuple[str, int]:
        text = error.object[error.start : error.end].translate(str.maketrans(_PLAIN_SIGNS))
        return text.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("qbdjax", escape)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="qbdjax")


@contextmanager
def running_command() -> Iterator[None]:
    """What every command runs in: it shows the library's notes, and progress on a terminal."""
    with _quick_start(), _logged_notes(), _status.shown():
        yield


@contextmanager
def _quick_start() -> Iterator[None]:
    """Spare a process that is ours alone some waits, which are a fifth of a short command."""
    if "jax" in sys.modules:  # the command runs inside another program
        yield
        return
    # Our matrices are small, and BLAS's idle threads spin on the cores that the solver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, finder := _NoDaskArrays())
    gc.disable()  # imports and tracing make many objects, and little garbage
    timer = threading.Timer(_START_SECONDS, gc.enable)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        sys.meta_path.remove(finder)
        gc.freeze()  # Python would search them once more as it exits
        gc.enable()


def start_jax() -> None:
    """For a command that computes, before its imports: programs load from the cache meanwhile."""
    is_first = "jax" not in sys.modules  # or else the process may have its programs already
    from qbdjax.engine.cache import enable_cache, loading_ahead

    enable_cache()
    if is_first:
        context = click.get_current_context()
        flags = [name for name, value in sorted(context.params.items()) if value]
        context.with_resource(loading_ahead(f"{context.info_name} {flags}"))


class _NoDaskArrays:
    """An xarray older than 2026.12 imports them, if it can, only to learn that ours are none."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name == "dask.array":
            raise ModuleNotFoundError("The qbdjax command has no use for dask.array.", name=name)


def _printable(text: object) -> str:
    """Text from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", str(text))


def say(text: str = "") -> None:
    """Print a line of the result."""
    with _status.hidden():
        click.echo(_printable(text))


def say_wrapped(text: str, before: str = "") -> None:
    """Print a paragraph of the result."""
    say(before + textwrap.fill(text, 100, break_on_hyphens=False))


def note(text: str) -> None:
    """Print a warning or a remark, to standard error."""
    with _status.hidden():
        click.echo(_printable(text), err=True)


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextmanager
def _logged_notes() -> Iterator[None]:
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
        with _status.hidden():
            click.secho(f"  {'  '.join(cells)}".rstrip(), bold=index == 0)


def number(value: float, digits: int = 4) -> str:
    """A number to ``digits`` significant digits, with no exponent for thousands. NaN is a dash."""
    if value != value:
        return "-"
    return f"{value:,.0f}" if 10**digits - 1 <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


@contextmanager
def progress_bar(unit: str = "points") -> Iterator[Callable[[int, int], None]]:
    """Yield ``report(done, total)``, which adds a bar and the time left to the status line."""
    try:
        yield lambda done, total: _status.count(done, total, unit)
    finally:
        _status.count(0, 0, "")


def progress_text(text: str) -> None:
    """Add ``text`` to the status line, for work whose end is not known."""
    _status.count(0, 0, text)


class _StatusLine:
    """A line on the terminal that says what a command is doing, whenever it has been silent.

    A thread of its own draws it, and reads the activity from the stacks of the other threads. So
    no slow step can be left without it, and the library needs to know nothing of terminals.
    """

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._display = ExitStack()
        self._live: Any = None
        self._began = self._printed = time.monotonic()
        self._count = 0, 0, ""
        self._first: tuple[float, int] | None = None  # the time and the count when work began

    @contextmanager
    def shown(self) -> Iterator[None]:
        if not (sys.stderr and sys.stderr.isatty()):
            yield
            return
        self._began = self._printed = time.monotonic()
        finished = threading.Event()
        thread = threading.Thread(target=self._keep_drawing, args=[finished], daemon=True)
        thread.start()
        try:
            yield
        finally:
            finished.set()
            with self.hidden():
                pass

    @contextmanager
    def hidden(self) -> Iterator[None]:
        with self._lock:
            self._display.close()
            self._live, self._printed = None, time.monotonic()
            yield

    def count(self, done: int, total: int, unit: str) -> None:
        # Neither an earlier run's work nor the wait for the compiler may count towards the rate.
        if done <= 0 or done < self._count[0]:
            self._first = None
        elif self._first is None:
            self._first = time.monotonic(), done
        self._count = done, total, unit

    def _keep_drawing(self, finished: threading.Event) -> None:
        if finished.wait(_QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        console = Console(stderr=True)
        spinner = Spinner("line" if console.options.ascii_only else "dots")
        while console.is_interactive and not finished.wait(0.1):
            with self._lock:
                if finished.is_set() or time.monotonic() < self._printed + _QUIET_SECONDS:
                    continue
                if self._live is None:
                    options: Any = {"auto_refresh": False, "redirect_stdout": False}
                    live = Live(console=console, transient=True, **options)
                    self._live = self._display.enter_context(live)
                self._live.update(self._drawn(spinner), refresh=True)

    def _drawn(self, spinner: Any) -> Any:
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        now, (done, total, unit), first = time.monotonic(), self._count, self._first
        cells = [spinner, f"{_activity():10}", _clock(now - self._began)]
        if total:
            text = f"{done:,} of {total:,} {unit}"
            if first and first[1] < done < total and now > first[0]:
                rate = (done - first[1]) / (now - first[0])
                text += f", {number(rate, 3)}/s, {_clock((total - done) / rate)} left"
            cells += [ProgressBar(total, done, width=12), text]
        elif unit:
            cells.append(unit)
        line = Table.grid(padding=(0, 1))
        line.add_row(*cells)
        return line


def _activity() -> str:
    stacks = sys._current_frames()
    del stacks[threading.get_ident()]
    frames = "\n".join(
        f"{frame.f_globals.get('__name__')}:{frame.f_code.co_name}"
        for innermost in stacks.values()
        for frame, _ in traceback.walk_stack(innermost)
    )
    found = (name for where, name in _ACTIVITIES.items() if re.search(f"(?m)^{where}", frames))
    return next(found, "Working")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}".removeprefix("0:")


_status = _StatusLine()
