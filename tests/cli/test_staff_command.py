import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qbdjax as qj
from tests.cf_check import assert_cf
from tests.sweep_cases import CONFIGS, DATA, run

TEXTBOOK = ["--model", "plain.toml", "--interval", "30 min", "--shrinkage", "30%"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plain.toml").write_text('[model]\nanswer_within = "20 s"\n')
    Path("day.csv").write_text("start,calls,handle_time\n09:00,100,180\n09:30,0,\n")


def test_the_shipped_example_meets_its_target_with_no_agent_to_spare():
    model = CONFIGS / "staffing.toml"
    done = run("staff", CONFIGS / "forecast.csv", "--model", model, "-o", "plan.nc")
    plan = xr.load_dataset("plan.nc")
    assert (plan.status == 0).all() and plan.sizes == {"interval": 24}
    assert done.output.partition("\n")[2] in run("show", "plan.nc").output
    assert_cf("plan.nc")

    busy = plan.isel(interval=plan.calls > 0)
    table = {"arrival_rate": busy.calls / 30, "service_time": busy.handle_time / 60}
    for fewer in (0, 1):
        solved = qj.sweep(
            model, overrides={"design.table": table | {"agents": busy.agents - fewer}}
        )
        assert ((solved.service_level >= 0.8) == (fewer == 0)).all()


def test_the_table_of_the_textbook_case():
    done = run("staff", "day.csv", *TEXTBOOK, "-o", "plan.csv")
    header, busy, idle = Path("plan.csv").read_text().splitlines()
    assert header.startswith("start,calls,handle_time,agents,scheduled,")
    assert busy.startswith("09:00,100,180,14,20,13.047") and idle.startswith("09:30,0,,0,0,")
    assert pd.read_csv("plan.csv")["status"].tolist() == ["ok", "ok"]
    assert "1970" not in done.output
    assert ["scheduled", "20", "10", "20", "10"] in map(str.split, done.output.splitlines())


def test_a_forecast_from_a_spreadsheet_gives_the_same_plan():
    text = "Week 10\n\nInterval Start;Forecast Calls;AHT\n9:00 AM;100,0;0:03:00\n9:30 AM;0;-\n"
    Path("sheet.csv").write_text(text + "Total;100;\n", encoding="utf-16", newline="\r\n")
    for name in ("day", "sheet"):
        assert run("staff", f"{name}.csv", *TEXTBOOK, "-o", f"{name}.tsv").exit_code == 0
    assert Path("sheet.tsv").read_text() == Path("day.tsv").read_text()


def test_an_unreachable_target_is_named_in_the_table_and_the_summary():
    targets = ["--target", "service_level>=0.8", "--target", "occupancy>=90%"]
    done = run("staff", "day.csv", *TEXTBOOK, *targets, "-o", "plan.csv")
    assert done.exit_code == 0
    assert "unreachable: in 1 of the intervals, first at 09:00" in done.output
    row = pd.read_csv("plan.csv").iloc[0]
    assert (row.status, row.limiting_target) == ("unreachable", "occupancy>=90%")
    assert np.isnan(row.agents)


def test_a_long_plan_prints_its_busiest_intervals():
    starts = pd.date_range("2026-03-02", periods=96, freq="15min")
    pd.DataFrame({"start": starts, "calls": range(96), "handle_time": 180}).to_csv("long.csv")
    lines = run("staff", "long.csv", "--model", "plain.toml").output.splitlines()
    assert [int(line.split()[2]) for line in lines if line.startswith("  2026-")] == list(
        range(86, 96)
    )


def test_a_plan_of_format_1_is_still_shown_and_exported():
    shutil.copy(DATA / "plan_format_1.nc", "old.nc")
    assert ["09:00", "100", "14", "13.05", "20", "14"] in [
        line.split()[:6] for line in run("show", "old.nc").output.splitlines()
    ]
    run("export", "old.nc", "-o", "old.csv")
    assert pd.read_csv("old.csv")["scheduled"].tolist() == [20, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "plan.xlsx"], "end the name in"),
        (["-o", "day.csv", "--force"], "also an input"),
        (["-o", "kept.csv"], "--force"),
        (["-o", "plan.csv", "--target", "service_level"], "a shell acts on"),
        (["-o", "plan.csv", "--model", "day.csv"], "not valid TOML"),
        (["-o", "plan.csv", "--set", "model.feedback_prob=0.1"], "retrial_time"),
    ],
)
def test_bad_input_exits_2_and_changes_no_file(options, message):
    Path("kept.csv").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run("staff", "day.csv", *TEXTBOOK, *options)
    assert done.exit_code == 2
    assert message in done.output
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
