"""A configuration from wherever it is kept, with the table that its [day] may name."""

from dataclasses import replace
from pathlib import Path

from qbdjax.config.configuration import Configuration, check_configuration
from qbdjax.config.day import KEYS_OF_A_DAY
from qbdjax.config.files import Document, Source, read_document
from qbdjax.config.keys import BY_INTERVAL
from qbdjax.config.overrides import Overrides


def read_configuration(
    source: Source, overrides: Overrides = (), *, optional: tuple[str, ...] = ()
) -> Configuration:
    """Read and check a TOML file, a result file or a mapping. See `check_configuration`."""
    document = read_document(source, overrides)
    if not BY_INTERVAL.keys() <= set(optional) and "table" in document.top.section("day"):
        document = _with_lists(document)
    return check_configuration(document, optional)


def _with_lists(document: Document) -> Document:
    """With lists in place of ``day.table``, so that it needs no other file."""
    from qbdjax.model.day_table import lists_of  # brings in pandas

    (top, files), day = document, document.top.section("day")
    day.allow(KEYS_OF_A_DAY)
    if isinstance(table := day.get("table"), str):
        files = (*files, Path(table))
    kept = {key: value for key, value in day.table.items() if key not in ("table", "reading")}
    return Document(replace(top, table={**top.table, "day": kept | lists_of(top)}), files)
