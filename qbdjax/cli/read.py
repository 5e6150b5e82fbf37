"""``qbdjax read``."""

from typing import Any

import click

from qbdjax.cli import console
from qbdjax.cli.reading import print_reading, reading_options
from qbdjax.errors import InputError


@click.command("read")
@click.argument("files", nargs=-1, required=True)
@click.option("--save", metavar="READING.toml", help="Write the reading, to edit and to keep.")
@reading_options
@console.force_option
def command(files: tuple[str, ...], save: str | None, reading: Any, force: bool) -> None:
    """Say how call logs, reports or forecasts are read, and give their totals.

    Check the totals against your phone system's own report. --save writes the reading, also of
    files that are not understood yet, with the open choices marked. Every command then reads by it
    with --reading, and guesses nothing.

    \b
    Example:
      qbdjax read calls/*.csv --where "Call Type=Inbound" --queue all --save reading.toml
      qbdjax fit calls/*.csv --reading reading.toml -o fit.nc
    """
    from qbdjax.calldata.reading import Reader
    from qbdjax.calldata.reading_file import reading_text
    from qbdjax.calldata.survey import survey
    from qbdjax.files import atomic_output, check_output

    path = None if save is None else check_output(save, force=force, inputs=files)
    reader = Reader(reading)

    def write(error: InputError | None = None) -> None:
        if path is not None:
            with atomic_output(path) as scratch:
                scratch.write_text(reading_text(reader, error), "utf-8", "replace")
            console.say(f"Wrote {save}" + (", with the open choices marked." if error else "."))

    try:
        kind = survey(files, reader)
    except InputError as error:
        if reader.unfinished:
            reader.unfinished()
        if reader.has_table or "--" in str(error):  # and not for a misspelt name
            write(error)
        raise
    print_reading(reader.attributes(), f" as a {kind}")
    write()
