"""The examples of the README and the manual print what the page shows, and links lead somewhere.

A page's `sh` and `python` blocks run in order, in a folder with a copy of configs/. A `toml` or
`csv` block whose first line is `# name.ext` is saved under that name. `console` blocks do not run.

A `text` block straight after an `sh` or `python` block is an excerpt of its output. Its lines must
be printed in that order. `...` stands for anything, spacing is free, and a decimal may be off by
one in its last digit. The numbers in a comment after a `print` must be printed too.
"""

import contextlib
import io
import re
import shlex
import shutil
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli import main
from qbdjax.core.measures import MEASURES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"{NUMBER.pattern}|[^\W\d]+|\S")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def agrees(shown, printed):
    if shown == printed or not all(map(NUMBER.fullmatch, (shown, printed))):
        return shown == printed
    a, b = (Decimal(text.replace(",", "")) for text in (shown, printed))
    return abs(a - b) <= (Decimal(10) ** a.as_tuple().exponent if "." in shown else 0)


def not_printed(excerpts, output):
    """Those that are not in the output, after the ones before them."""
    printed, start, missing = TOKEN.findall(output), 0, []
    for excerpt in excerpts:
        shown = TOKEN.findall(excerpt)
        places = range(start, len(printed) - len(shown) + 1)
        place = next((n for n in places if all(map(agrees, shown, printed[n:]))), None)
        if place is None:
            missing.append(excerpt)
        else:
            start = place + len(shown)
    return missing


def run_commands(text):
    output = ""
    for line in filter(None, text.replace("\\\n", " ").splitlines()):
        program, *arguments = shlex.split(line, comments=True)
        assert program == "qbdjax"
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.output}"
        output += result.output
    return output


def run_python(text, names):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(text, names)
    return output.getvalue()


@pytest.mark.manual
@each_page
def test_the_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    names, faults = {"__name__": "example"}, []
    for language, text, shown in BLOCK.findall(page.read_text("utf-8")):
        if language in ("python", "sh"):
            output = run_commands(text) if language == "sh" else run_python(text, names)
            missing = not_printed(re.split(r"\n|\.\.\.", shown), output)
            for comment in re.findall(r"print\(.*\)  # (.*)", text):
                missing += [x for x in NUMBER.findall(comment) if not_printed([x], output)]
            if missing:
                faults.append("\n".join([text, "does not print", *missing, "\nbut", output]))
        elif named := re.match(r"# (\S+\.(toml|csv))\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")
    if faults:
        pytest.fail("\n\n".join(faults), pytrace=False)


def test_an_excerpt_must_have_the_printed_numbers_in_their_order():
    output = "peak  67  493.54\nlevel 81.6%"
    assert not_printed(["peak 67 493.5", "level 81.7%"], output) == []
    for wrong in ("peak 68", "level 81.8%", "67 level", "peak 6", "peak -67"):
        assert not_printed([wrong], output) == [wrong]
    assert not_printed(["level", "peak"], output) == ["peak"]


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_references_are_complete():
    readme, api, measures = (
        (ROOT / name).read_text("utf-8")
        for name in ("README.md", "docs/reference/api.md", "docs/reference/measures.md")
    )
    assert [
        page for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme
    ] == []
    assert [name for name in qj.__all__ if not re.search(rf"[`.]{name}\b", api)] == []
    assert [name for name in MEASURES if f"| `{name}` |" not in measures] == []
