import subprocess
import sys
import tomllib

import pytest
from click.testing import CliRunner

import qbdjax as qj
from qbdjax.calldata.forecasts import read_forecast
from qbdjax.cli import main
from qbdjax.cli.reading import print_reading
from tests.exports import EXPORTS, export


def read(*arguments):
    return CliRunner().invoke(main, ["read", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def reading(tmp_path):
    return tmp_path / "reading.toml"


def test_the_totals_come_first_and_no_jax_is_loaded(reading):
    code = (
        "import sys; from qbdjax.cli import main; main(sys.argv[1:], standalone_mode=False); "
        "assert 'jax' not in sys.modules"
    )
    arguments = ["read", EXPORTS / "closed_day_a.csv", "--save", reading]
    output = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    assert [" ".join(line.split()) for line in output.splitlines()[:9]] == [
        "Read 5 rows from closed_day_a.csv as a call log.",
        "period 2026-03-17 09:00 to 2026-03-17 09:07",
        *("offered 5", "answered 3", "abandoned 2", "mean wait 36.6 s"),
        *("mean wait if answered 16 s", "mean handle time 240 s", "rows left out 0"),
    ]


def test_a_report_has_the_same_totals_as_a_forecast(capsys):
    path = EXPORTS / "answered_plus_abandoned.csv"
    shown = read(path).output.splitlines()[1:7]
    for found in (qj.read_intervals(path), read_forecast(path)):
        print_reading(found.attrs)
        assert capsys.readouterr().out.splitlines()[1:7] == shown


def test_an_unfinished_reading_is_finished_by_editing(reading):
    path = EXPORTS / "wait_guess_total.csv"
    assert read(path, "--save", reading).exit_code == 2
    text = reading.read_text()
    assert "'in_queue': '10', '45'" in text and "wait" not in tomllib.loads(text)["columns"]
    assert read(path, "--reading", reading).exit_code == 2
    for field, header in {"wait": "in_queue", "handle_time": "agent_time"}.items():
        text = text.replace(f'# {field} = "HEADER"  # OPEN', f'{field} = "{header}"')
    reading.write_text(text)
    assert qj.read_calls(path, reading=reading).wait.sum() == 187
    assert qj.read_calls(path, reading=reading, columns={"wait": "pre_queue"}).wait.sum() == 120


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("call_legs.csv", '# VALUE = "queue"  # OPEN'),
        ("missed_reason.csv", '# "missed reason" = { not = ["VALUE"] }  # OPEN'),
        ("not_abandoned_no_agent.csv", '# "no talk" = "MEANING"  # OPEN'),
        ("empty_queue_cell.csv", '# queue = "NAME"  # OPEN'),
        ("hidden_sheet.xlsx", '# sheet = "Sheet1"  # OPEN'),
    ],
)
def test_an_open_choice_is_marked_and_stays_open(reading, name, line):
    assert read(EXPORTS / name, "--save", reading).exit_code == 2
    assert line in reading.read_text()
    assert read(EXPORTS / name, "--reading", reading).exit_code == 2


def test_a_choice_between_columns_cannot_be_passed_over(tmp_path, reading):
    path = tmp_path / "log.csv"
    path.write_text(
        "arrival,outcome,wait,talk,Skill,Split\n2026-03-17 09:00:05,answered,1,99,a,b\n"
    )
    assert read(path, "--save", reading).exit_code == 2
    assert "queue is still open" in read(path, "--reading", reading).output
    assert read(path, "--reading", reading, "--column", "queue=Split").exit_code == 0


def test_a_saved_reading_guesses_nothing(tmp_path, reading):
    path = tmp_path / "report.csv"
    path.write_text(export("total_handle_time.csv").replace("2026-05-04", "13/05/2026"))
    assert read(path, "--save", reading).exit_code == 0
    header = "Interval start,Contacts queued,Contacts handled incoming,Contact handle time,Queue"
    path.write_text(f"{header}\n01/06/2026 09:00,2,2,180,a\n01/06/2026 09:30,2,2,180,b\n")
    found = read_forecast(path, reading=reading)
    assert found.handle_time.values.tolist() == [90, 90] and found.start.dt.month[0] == 6
    path.write_text(path.read_text().replace("Contact handle time", "AHT"))
    with pytest.raises(qj.InputError, match="no column 'Contact handle time'"):
        read_forecast(path, reading=reading)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("colums = {}", "Did you mean 'columns'"),
        ('day_first = "yes"', "day_first cannot be 'yes'"),
        ('[columns]\nwiat = "x"', "Did you mean 'wait'"),
        ('[where]\nOutcome = { nto = "x" }', "no test 'nto'"),
        ("queue = Care", "not valid TOML"),
        ('[where]\nOutcome = { not = ["VALUE"] }', "in place of VALUE"),
    ],
)
def test_a_faulty_reading_names_its_fault(reading, text, message):
    reading.write_text(text)
    run = read(EXPORTS / "queued_time_duration.csv", "--reading", reading)
    assert run.exit_code == 2 and message in run.output


def test_a_reading_is_not_overwritten_and_a_misspelt_value_shows(reading):
    path = EXPORTS / "queued_time_duration.csv"
    assert (
        "'lots', which no row has"
        in read(path, "--where", "Outcome!=lots", "--save", reading).output
    )
    assert "--force" in read(path, "--save", reading).output


def test_a_day_takes_a_reading_file_beside_its_configuration(tmp_path, reading):
    from qbdjax.config.files import read_document
    from qbdjax.model.day_table import lists_of

    (tmp_path / "roster.csv").write_text(
        "start,n,handle_time,agents\n08:00,9,240,2\n08:30,6,240,3\n"
    )
    reading.write_text('[columns]\ncalls = "n"')
    (tmp_path / "day.toml").write_text('[day]\ntable = "roster.csv"\nreading = "reading.toml"')
    lists = lists_of(read_document(tmp_path / "day.toml").top)
    assert lists["arrival_rate"] == ["9/1800 s", "6/1800 s"]
