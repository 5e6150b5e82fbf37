"""A centre and its rows give the same numbers in every command."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import qbdjax as qj
from tests.roster_cases import MODEL, as_fit, table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MEASURES = ("service_level", "abandoned_fraction", "blocked_fraction", "occupancy", "asa")
ERLANG_A = {"patience": {"family": "exponential", "mean": "2 min"}}


def assert_same(found, expected, tolerance):
    assert (found.status == 0).all()
    for name in MEASURES:
        unit = 60 if name == "asa" and found.time_unit == "s" else 1
        values = found[name].values.ravel() / unit
        assert_allclose(values, expected[name], tolerance, tolerance * (4 if name == "asa" else 1))


@st.composite
def centres(draw):
    def between(low, high):
        return round(draw(st.floats(low, high)), 3)

    model = {"waiting_room": draw(st.integers(1, 6)), "retrial_time": between(5, 40)}
    model |= {f"{x}_prob": between(0.05, 0.5) for x in ("retrial", "redial", "feedback")}
    fit = {"availability": between(0.7, 1.1), "extra_agents": between(0, 1)}
    fit |= {"wrap_up_time": between(0, 0.5)}
    # Fractions of a call show that the rows are means, and not counts.
    calls = [draw(st.integers(4, 30)) + 0.25 for _ in range(4)]
    rows = table(calls, handle_time=[between(150, 300) for _ in calls])
    patience = {"family": "exponential", "mean": between(1, 4)}
    return {"model": model, "patience": patience, "fit": fit}, rows


@pytest.mark.manual
@settings(max_examples=4, phases=[Phase.generate])  # shrinking would take minutes
@given(centres())
def test_every_command_gives_the_same_measures_through_a_day(case):
    configuration, rows = case
    model, fit = configuration["model"], configuration["fit"]
    stored = as_fit(configuration, **fit, transient=True)
    plan = qj.staff(rows, stored)
    rows = rows.assign(agents=plan.agents.values)

    agents = fit["availability"] * rows.agents.values + fit["extra_agents"]
    center = qj.CallCenter(
        arrival_rate=rows.calls.values / 30,
        service_rate=1 / (rows.handle_time.values / 60 + fit["wrap_up_time"]),
        agents=agents,
        capacity=agents + model["waiting_room"],
        retrial_rate=1 / model["retrial_time"],
        patience=qj.Exponential(configuration["patience"]["mean"]),
        **{key: value for key, value in model.items() if key.endswith("_prob")},
    )
    day = qj.solve_day(center, 30.0)
    assert (day.status == 0).all()
    expected = {name: np.asarray(getattr(day.measures, name)) for name in MEASURES}

    roster = qj.predict(stored, rows)
    report = rows.drop(columns="calls").assign(offered=roster.predicted_offered.values)
    swept = qj.sweep(configuration | {"day": {"table": rows}})
    for found in (plan, roster, swept, qj.predict(stored, report)):
        assert_same(found, expected, 4e-5)


@pytest.mark.manual
@settings(max_examples=3, phases=[Phase.generate])
@given(centres())
def test_every_command_gives_the_same_measures_in_steady_intervals(case):
    configuration, rows = case
    stored = as_fit(configuration, **configuration["fit"])
    plan = qj.staff(rows, stored)
    rows = rows.assign(agents=plan.agents.values)
    roster = qj.predict(stored, rows)
    report = rows.drop(columns="calls").assign(offered=roster.predicted_offered.values)
    expected = {name: roster[name].values for name in MEASURES}
    for found in (plan, qj.predict(stored, report)):
        assert_same(found, expected, 1e-5)

    whole = {key: configuration[key] for key in ("model", "patience")}
    points = {"arrival_rate": rows.calls / 30, "service_time": rows.handle_time / 60}
    swept = qj.sweep(whole | {"design": {"table": points | {"agents": rows.agents}}})
    assert_same(qj.predict(whole, rows), {name: swept[name].values for name in MEASURES}, 1e-5)


@pytest.mark.parametrize(("calls", "agents", "level"), [(7.5, 1.5, 0.652), (33.5, 5.5, 0.738)])
def test_a_fraction_of_an_agent_is_used_as_it_was_fitted(calls, agents, level):
    fit, rows = as_fit(ERLANG_A, transient=True), table([calls] * 12, agents=agents)
    for volume in ("first_attempts", "offered"):
        found = qj.predict(fit, rows.rename(columns={"calls": volume}))
        assert found.service_level[-1] == pytest.approx(level, abs=5e-4)


@pytest.mark.parametrize("volume", ["first_attempts", "offered"])
@pytest.mark.parametrize(
    ("start", "options"),
    [
        (["23:00", "23:30", "00:00", "00:30"], {}),
        (
            pd.date_range(
                "2026-03-29 01:00", periods=4, freq="30min", tz="Europe/Berlin"
            ).tz_localize(None),
            {"timezone": "Europe/Berlin"},
        ),
    ],
)
def test_midnight_and_a_change_of_clocks_keep_the_queue(volume, start, options):
    fit = as_fit(ERLANG_A, transient=True)
    rows = table([20.5, 60.5, 10.5, 10.5], agents=4).rename(columns={"calls": volume})
    found, usual = qj.predict(fit, rows.assign(start=start), **options), qj.predict(fit, rows)
    assert_allclose(found.service_level, usual.service_level, atol=1e-6)
    assert usual.service_level[2] < usual.service_level[3] - 0.03


@pytest.mark.parametrize("transient", [False, True])
def test_a_fit_is_solved_as_its_solver_table_says(transient):
    rows, fit = table([48, 48], agents=6), as_fit(MODEL, availability=0.9)
    coarse = {"solver.method": "spectral", "solver.modes": 2}
    assert (qj.predict(fit, rows, transient=transient).status == 0).all()
    assert (qj.predict(fit, rows, transient=transient, overrides=coarse).status == 1).all()


def test_values_that_a_fit_table_fixes_win_over_the_callers_own():
    rows, model = table([48, 48], agents=6), MODEL["model"] | {"redial_prob": 0.1}
    fixed = qj.predict(as_fit(MODEL, redial_prob=0.1, patience_mean="1 min"), rows)
    plain = qj.predict({"model": model, "patience": {"family": "exponential", "mean": 1}}, rows)
    assert_allclose(fixed.service_level, plain.service_level, atol=1e-9)
    with pytest.raises(qj.InputError, match=r"fit\.availability: only a fit can estimate"):
        qj.predict(as_fit(MODEL, availability="free"), rows)


def test_a_ringing_phone_takes_the_agent_and_keeps_the_caller_waiting():
    rows = table([100, 100], agents=16, handle_time=172)
    ringing = qj.predict(as_fit({}, ring_time="8 s"), rows)
    plain = qj.predict({"model": {"answer_within": "12 s"}}, rows.assign(handle_time=180))
    assert_allclose(ringing.service_level, plain.service_level)
    assert_allclose(ringing.asa, plain.asa + 8 / 60)
