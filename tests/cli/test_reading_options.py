import shlex

import click
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.cli.reading import print_reading, reading_options
from tests.exports import EXPORTS


@click.command()
@click.argument("file")
@reading_options
def account(file, reading):
    print_reading(qj.read_intervals(file, **reading).attrs)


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


def test_every_column_is_accounted_for():
    path = EXPORTS / "mean_beside_total.csv"
    output = CliRunner().invoke(account, [str(path), "--column", "abandoned="]).output
    lines = [" ".join(line.split()) for line in output.splitlines()]
    assert "Avg Talk Time talk_time s, a mean" in lines
    assert "ACW Time wrap_time s, a sum, divided by answered (it grows with the calls)" in lines
    assert "Columns not used: Abandoned." in lines


def test_the_command_in_a_refusal_works_once_its_blanks_are_filled():
    given = [str(EXPORTS / "unknown_headers.csv"), "--unit", "s", "--month-first"]
    refusal = str(CliRunner().invoke(account, given).exception)
    _, _, *arguments = shlex.split(refusal.splitlines()[-1])
    assert arguments[:4] == given
    headers = iter(["Opened", "Ended how", "Secs in line", "Secs with rep"])
    arguments = [x.replace("HEADER", next(headers)) if "HEADER" in x else x for x in arguments]
    assert "Secs with rep  handle_time" in CliRunner().invoke(account, arguments).output


def test_total_and_mean_settle_a_duration():
    given = [str(EXPORTS / "totals_of_parts.csv"), "--total", "talk_time", "--mean"]
    output = CliRunner().invoke(account, [*given, "hold_time"]).output
    assert "a sum, divided by answered (as told)" in output and "a mean (as told)" in output
    assert "both --total and --mean" in CliRunner().invoke(account, [*given, "talk_time"]).output
