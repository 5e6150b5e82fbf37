"""What every command shows: progress on a terminal, and text under any code page."""

import os
import re
import sys
import threading
import time

import click
import pytest
from click.testing import CliRunner

from qbdjax.cli import COMMANDS, console, main


class Terminal:
    """A real one, as standard error."""

    def __init__(self):
        self.received = b""
        self.screen, program = os.openpty()
        self.stream = open(program, "w", encoding="utf-8")  # noqa: SIM115
        threading.Thread(target=self.listen, daemon=True).start()

    def listen(self):
        try:
            while True:
                self.received += os.read(self.screen, 4096)
        except OSError:  # the program has closed it
            os.close(self.screen)

    def wait_for(self, pattern):
        for _ in range(3000):
            text = re.sub(r"\x1b\[[\d;?]*\w", "", self.received.decode(errors="ignore"))
            if re.search(pattern, text):
                return
            time.sleep(0.01)
        raise AssertionError(f"{pattern} is not in {text!r}")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_silent_command_shows_what_it_does_and_how_far_it_is(monkeypatch, capsys):
    terminal = Terminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal.stream)
    with terminal.stream, console.running_command():
        terminal.wait_for(r"ing +00:\d\d")
        with console.progress_bar() as report:
            for done in (0, 1000, 3000):
                report(done, 9000)
            terminal.wait_for(r"3,000 of 9,000 points, [\d,.]+/s, \d\d:\d\d left")
            console.say("the result")
            console.note("a remark")
            terminal.wait_for("a remark")
    assert capsys.readouterr().out == "the result\n"
    assert b"\x1b[?25h" in terminal.received.rpartition(b"\x1b[?25l")[2]  # the cursor is back


@pytest.mark.parametrize(
    ("code_page", "expected"),
    [
        ("utf-8", "Яé 2 × 3 ± 1 \\udcff"),
        ("cp1252", "\\u042fé 2 × 3 ± 1 \\udcff"),
        ("cp1251", "Я\\xe9 2 x 3 ± 1 \\udcff"),
        ("cp874", "\\u042f\\xe9 2 x 3 +/- 1 \\udcff"),
    ],
)
def test_what_a_code_page_lacks_is_escaped(monkeypatch, code_page, expected):
    text = "Яé 2 × 3 ± 1 \udcff"  # the last is from a file name that is not valid text

    @click.command()
    def command():
        console.say(text)
        console.print_table([text], [])
        console.note(text)

    monkeypatch.setattr("qbdjax.cli.info.command", command)
    done = CliRunner(charset=code_page).invoke(main, ["info"], catch_exceptions=False)
    assert (done.stdout, done.stderr) == (f"{expected}\n  {expected}\n", f"{expected}\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_an_example(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert re.search(rf"Examples?:\n\s+qbdjax {command}\b", text)
