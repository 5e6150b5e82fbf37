"""``qbdjax export``."""

import click

from qbdjax.cli import console

_SPREADSHEET_ROWS = 1_048_575  # below the header


@click.command("export")
@click.argument("file")
@console.output_option("OUT.csv|OUT.parquet")
@click.option(
    "--variable",
    "variables",
    multiple=True,
    metavar="NAME",
    help="A column to write, beside the coordinates and the status. Repeatable. Default: all.",
)
@click.option(
    "--along",
    multiple=True,
    metavar="DIMENSION",
    help="Another table of the result, such as a fit's parameter. Repeatable.",
)
@console.force_option
def command(
    file: str, output: str, variables: tuple[str, ...], along: tuple[str, ...], force: bool
) -> None:
    """Convert a result file to CSV or Parquet, one row for each point.

    The name of the output gives the format: .csv or .tsv, with or without .gz, or .parquet. A file
    of any size is converted in little memory.

    \b
    Example:
      qbdjax export out.nc -o out.csv
      qbdjax export out.nc -o losses.parquet --variable p_loss
      qbdjax export fit.nc -o estimates.csv --along parameter
    """
    from qbdjax.files import check_output
    from qbdjax.results.export import ResultTable, open_to_stream
    from qbdjax.tables.units import TIME_UNITS

    with open_to_stream(file) as result:
        path = check_output(output, force=force, inputs=[file])
        rows = ResultTable(result, variables, along)
        with console.progress_bar("rows") as report:
            count = rows.write(path, report)
        console.say(
            f"Wrote {output}: {count:,} row{'s' * (count != 1)}, {len(rows.names)} columns."
        )
        timed: dict[str, list[str]] = {}
        for name in rows.names:
            if (unit := result[name].attrs.get("units", "1").removesuffix("-1")) in TIME_UNITS:
                timed.setdefault(unit, []).append(name)
        for unit, names in timed.items():
            which = f": {', '.join(names)}" if len(timed) > 1 else ""
            console.say(f"Times are in {unit}, and rates per {unit}{which}.")
        others = [str(dim) for dim in result.dims if dim not in rows.dims]
    if others and not (variables or along):
        console.say(f"The file has other tables, for --along: {', '.join(others)}.")
    if count > _SPREADSHEET_ROWS and path.suffix.lower() in (".csv", ".tsv"):
        console.note(f"A spreadsheet shows only the first {_SPREADSHEET_ROWS:,} of these rows.")
