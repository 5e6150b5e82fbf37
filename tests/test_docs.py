"""The examples of the README and the manual run, and their links lead somewhere.

A page's `sh` and `python` blocks run in order, in a folder with a copy of configs/. A `toml` or
`csv` block whose first line is `# name.ext` is saved under that name.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli import COMMANDS, main
from qbdjax.core.measures import MEASURES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "qbdjax"
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}\n{result.output}"


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "sh":
            for line in filter(None, text.replace("\\\n", " ").splitlines()):
                run_command(line)
        elif named := re.match(r"# (\S+\.(toml|csv))\n", text):
            Path(named[1]).write_text(text[named.end() :])


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text())):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_references_are_complete():
    readme, api, measures = (
        (ROOT / name).read_text()
        for name in ("README.md", "docs/reference/api.md", "docs/reference/measures.md")
    )
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme
    ] == []
    assert [name for name in qj.__all__ if not re.search(rf"[`.]{name}\b", api)] == []
    assert [name for name in MEASURES if f"| `{name}` |" not in measures] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_help_has_an_example(command):
    text = CliRunner().invoke(main, [command, "--help"]).output
    assert re.search(rf"Examples?:\n\s+qbdjax {command}\b", text)
