"""CSV that loses no digit, and whose text a spreadsheet does not take for a formula."""

import gzip
import re
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd

from qbdjax.files import PathLike, atomic_output

_FORMULA = re.compile(r"[\t\r\n]|\s*[-+=@－＋＝＠]")
# Where lists are separated by semicolons, a spreadsheet starts a new cell at one.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_ROWS = 8192  # held as text at a time


def write_csv(frames: pd.DataFrame | Iterable[pd.DataFrame], path: PathLike) -> int:
    """Write frames with the same columns end to end as UTF-8, and count the rows.

    A name that ends in .tsv gets tabs, and a further .gz compression. The file appears whole or not
    at all.
    """
    name = str(path).lower()
    separator = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
    opener = partial(gzip.open, compresslevel=3) if name.endswith(".gz") else open
    count = 0
    with atomic_output(path) as scratch, opener(scratch, "wb") as stream:
        for number, frame in enumerate([frames] if isinstance(frames, pd.DataFrame) else frames):
            if number == 0:
                stream.write(f"{separator.join(map(_text, frame.columns))}\n".encode())
            for first in range(0, len(frame), _ROWS):
                columns = [_cells(cells) for _, cells in frame.iloc[first : first + _ROWS].items()]
                lines = map(separator.join, zip(*columns, strict=True))
                stream.write("".join((line or '""') + "\n" for line in lines).encode())
            count += len(frame)
    return count


def _cells(column: pd.Series) -> list[str]:
    # Axes and fixed parameters repeat, so each distinct value is spelt once.
    codes, distinct = pd.factorize(column)
    values, kind = np.asarray(distinct), column.dtype.kind
    if kind == "M":
        exact = np.datetime_as_string(values, "ms").tolist()
        texts = [text.replace("T", " ").removesuffix(".000") for text in exact]
    elif values.dtype == np.float32:
        texts = values.astype(str).tolist()  # the digits that it has, not those of a float64
    else:
        texts = list(map(repr if kind in "fiub" else _text, values.tolist()))
    return np.array([*texts, ""], object)[codes].tolist()  # a missing value has the code -1


def _text(value: object) -> str:
    text = str(value)
    if isinstance(value, str) and _FORMULA.match(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
