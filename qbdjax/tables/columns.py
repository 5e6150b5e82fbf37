"""A column of text cells that holds each distinct text once, so that each is parsed once."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from qbdjax.errors import InputError

FILE = 1 << 32  # in joined tables, a line is its file's number times this, plus its own number
_INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\ufeff\u200b\u200e\u200f\u202a\u202c"))


def clean(text: str) -> str:
    """A cell without padding, invisible marks, full-width forms or a spreadsheet's ="..." wrap."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).replace("\u2212", "-")
        text = " ".join(text.split())
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def all_clean(texts: list[str]) -> list[str]:
    """`clean` of each. One look at all of them spares most columns that."""
    whole = '"'.join(["", *texts, ""])
    is_clean = (
        whole.isascii() and whole.isprintable() and not any(x in whole for x in (' "', '" ', '"='))
    )
    return texts if is_clean else list(map(clean, texts))


def squashed(text: str) -> str:
    """Only the letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


@dataclass(frozen=True)
class Column:
    """The cell of row n is ``texts[codes[n]]``, and stands on line ``lines[n]`` of ``source``."""

    source: str
    name: str
    texts: list[str]
    codes: np.ndarray
    lines: np.ndarray
    files: Sequence[str] = ()  # of joined tables

    def __len__(self) -> int:
        return len(self.codes)

    def place(self, row: int) -> str:
        """The file and the line of a row, for a message."""
        return place_of(self.lines[row], self.files or [self.source])

    def tally(self, most: int = 8) -> str:
        """The commonest cells with their numbers of rows, for a message."""
        counts = pd.Series(self.cells()).value_counts()
        shown = [f"{quoted(str(text))} ({count:,})" for text, count in counts[:most].items()]
        return ", ".join(shown) + f" and {len(counts) - most:,} more" * (len(counts) > most)

    def cells(self) -> np.ndarray:
        """The text of every row."""
        return self.map(str, object)

    def map(self, parse: Callable[[str], Any], dtype: Any = float) -> np.ndarray:
        """``parse`` of every row's cell."""
        return np.fromiter(map(parse, self.texts), dtype, len(self.texts))[self.codes]

    def take(self, rows: np.ndarray) -> "Column":
        """The chosen rows. Texts of the others go, lest they sway a guess about the column."""
        codes, used = pd.factorize(self.codes[rows])
        texts = [self.texts[code] for code in used.tolist()]
        return replace(self, texts=texts, codes=codes.astype(np.int32), lines=self.lines[rows])

    def filled_down(self) -> "Column":
        """Each empty cell takes the text above it, as under a merged cell."""
        is_own = self.map(bool, bool) | (np.diff(self.lines // FILE, prepend=-1) != 0)
        rows = np.where(is_own, np.arange(len(self)), 0)
        return replace(self, codes=self.codes[np.maximum.accumulate(rows)])

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise about the first ``wrong`` row, if any. ``problem`` follows the quoted cell."""
        if wrong.any():
            self.fail(int(wrong.argmax()), problem)

    def fail(self, row: int, problem: str) -> NoReturn:
        """Raise about one row. ``problem`` follows the quoted cell."""
        text = self.texts[self.codes[row]]
        cell = quoted(text) if text else "the empty cell"
        raise InputError(f"{self.place(row)}, column {quoted(self.name)}: {cell} {problem}")


def place_of(line: int, files: Sequence[str]) -> str:
    return f"{files[int(line) // FILE]}, line {int(line) % FILE}"


def listed(texts: Sequence[str], most: int = 25) -> str:
    """Names for a message."""
    names = [quoted(text) for text in texts if text]
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def quoted(text: str) -> str:
    """A user's text for a message: short, and with no control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
