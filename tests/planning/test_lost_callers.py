"""A plan may not meet its target by turning callers away, and keep quiet about it."""

import pytest

import qbdjax as qj
from tests.roster_cases import MODEL, counted, table
from tests.sweep_cases import run

CALLS = [48, 48]
FEW_LINES = {"model.waiting_room": 0}


@pytest.mark.parametrize("transient", [False, True])
def test_a_plan_that_blocks_many_calls_warns_and_names_the_target(transient):
    with pytest.warns(
        UserWarning, match=r'busy signal .* give up for good.* "blocked_fraction<=1%"'
    ):
        plan = qj.staff(table(CALLS), MODEL, transient=transient, overrides=FEW_LINES)
    assert (plan.agents == 1).all() and (plan.service_level == 1).all()


@pytest.mark.filterwarnings("error:Callers are")
def test_a_target_on_blocking_ends_the_warning():
    targets = ["service_level>=80%", "blocked_fraction<=5%"]
    plan = qj.staff(table(CALLS), MODEL, targets=targets, transient=True, overrides=FEW_LINES)
    assert 0.02 < plan.overall_blocked_fraction <= 0.05


def test_a_rule_that_forgives_hang_ups_does_not_hide_them():
    hasty = {"model.service_level_rule": "answered", "patience.mean": "10 s"}
    with pytest.warns(UserWarning, match=r'hang up.* "abandoned_fraction<=5%"'):
        qj.staff(table(CALLS), MODEL, transient=True, overrides=hasty)


def test_the_summary_and_the_plot_of_a_roster_show_them(tmp_path):
    with pytest.warns(UserWarning, match="To staff against that"):
        roster = qj.predict(MODEL, table([30, 51], agents=[3, 4]), transient=True)
    roster.to_netcdf(tmp_path / "roster.nc")
    said, exact = (
        " ".join(run("show", tmp_path / "roster.nc").output.split()),
        counted([30, 51], [3, 4]),
    )
    blocked, lost = (exact[f"overall_{name}_fraction"] for name in ("blocked", "unresolved"))
    assert f"blocked {blocked:.1%}, callers who give up {lost:.1%}" in said
    assert "blocked_fraction (%)" in said and "Warning: Callers are turned away" in said
    figure = qj.plot(roster)
    assert "blocked" in figure.axes[-1].get_ylabel()
    assert any("turned away" in text.get_text() for text in figure.texts)
