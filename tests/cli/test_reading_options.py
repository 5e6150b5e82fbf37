import click
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli.reading import print_reading, reading_options


@click.command()
@click.argument("file")
@reading_options
def command(file, reading):
    found = qj.read_intervals(file, **reading)
    print_reading(found.attrs)
    click.echo(f"{found.start.values[0]} {found.handle_time.item()} {found.interval_seconds}")


def test_flags_reach_the_reader_and_dropped_rows_are_shown(tmp_path):
    file = tmp_path / "report.csv"
    file.write_text("start,queue,In=,AHT,agents\n1/2/24 8:00,a,9,90000,2\n1/2/24 8:00,b,1,1,1\n")
    flags = "--column offered=In= --unit ms --month-first --queue a --interval 15min"
    lines = CliRunner().invoke(command, [str(file), *flags.split()]).output.splitlines()
    assert lines[0] == "Read 2 rows from report.csv."
    assert lines[-3:] == [
        "Rows left out:",
        "  1  another queue",
        "2024-01-02T08:00:00.000000000 90.0 900.0",
    ]


def test_a_mapping_needs_both_sides():
    run = CliRunner().invoke(command, ["report.csv", "--column", "offered"])
    assert run.exit_code == 2
    assert "FIELD=HEADER" in run.output
