"""A reading as commented TOML: what was given and recognised, and the choices that are open."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qbdjax.calldata.options import KEYS, OPEN, as_key, as_toml
from qbdjax.calldata.reading import Reader
from qbdjax.errors import InputError

_KEY_OF = {key.flag: name for name, key in KEYS.items() if key.flag}
_KEY_OF |= {"--mean": "totals", "--month-first": "day_first"}


def reading_text(reader: Reader, error: InputError | None = None) -> str:
    """``error`` is what stopped the reading, if anything did."""
    settings = _settings(reader)
    choices = _choices(error) if error else {}
    like = "".join(f" like {Path(source).name}" for source in reader.sources[:1])
    lines = _remark(f"How qbdjax reads files{like}. Use it with --reading. Flags override it.")
    if error:
        lines += [
            "#",
            "# Not finished: settle the lines marked OPEN. One that starts with # is off.",
        ]
        lines += _remark(error.args[0])
    lines.append("")
    for name, key in KEYS.items():
        value, example = settings.get(name), key.example
        if isinstance(example, dict):
            entries = list(_entries(name, value, reader))
            for choice in choices.get(name, ()):
                field, _, other = choice.partition(" = ")
                if own := [n for n, x in enumerate(entries) if x.startswith(f"{field} = ")]:
                    entries[own[0]] += f"  # OPEN: or {other}"  # as TOML allows a key only once
                else:
                    entries.append(f"# {choice}  # OPEN")
            entries = entries or [f"# {next(_entries(name, example, reader))}"]
            lines += ["", *_remark(key.meaning), f"[{name}]", *entries]
        elif name in choices or value is not None:
            mark = "OPEN: " * (name in choices)
            line = f"{name} = {as_toml(example if value is None else value)}  # {mark}{key.meaning}"
            lines.append("# " * (value is None) + line)
    return "\n".join(lines) + "\n"


def _settings(reader: Reader) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for (key, field), value in reader.recognised.items():
        if value is None and key == "columns":
            value = OPEN
        if value is not None:
            settings[key] = settings.get(key, {}) | {field: value} if field else value
    for key, value in reader.options.items():
        settings[key] = settings.get(key, {}) | value if isinstance(value, dict) else value
    if reader.queues:
        names = list(reader.queues.values())
        settings["queue"] = names if names[1:] else names[0]
    return settings


def _entries(name: str, table: dict[str, Any] | None, reader: Reader) -> Iterator[str]:
    for field, value in (table or {}).items():
        line = f"{as_key(field)} = {as_toml(value)}"
        if name == "columns" and value == OPEN:
            among = reader.candidates.get(field, "the files differ, so save a reading for each")
            line += f'  # OPEN: {among}; or "" for none'
        yield line


def _choices(error: InputError) -> dict[str, list[str]]:
    """The keys whose flags the message names, each with the lines that those flags would be."""
    choices: dict[str, list[str]] = {}
    for flags in getattr(error, "flags", ()):
        for flag, text in zip(flags[::2], flags[1::2], strict=True):
            name, (field, equals, value) = _KEY_OF[flag], text.rpartition("=")
            entry: Any = flag == "--total" if name == "totals" else value
            field = text if name == "totals" else field if equals else "*"
            if name == "where" and field.endswith("!"):
                field, entry = field[:-1], {"not": [value]}
            choices.setdefault(name, []).append(f"{as_key(field)} = {as_toml(entry)}")
    if not choices:
        for flag, field, value in re.findall(r"(--[a-z-]+)(?: (\w+)=([\w%]*))?", error.args[0]):
            if flag in _KEY_OF:
                lines = choices.setdefault(_KEY_OF[flag], [])
                lines += [f"{field} = {as_toml(value)}"] * bool(field)
    return choices


def _remark(text: str) -> list[str]:
    lines = re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", " ", text).splitlines()
    return [f"# {part}" for line in lines for part in textwrap.wrap(line, 98)]
