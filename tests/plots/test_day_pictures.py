import numpy as np
import pytest

import qbdjax as qj
from tests.day_configurations import closed_day


@pytest.fixture(scope="module")
def days():
    return qj.sweep(closed_day(day={"demand": [1, 1.25, 1.5], "extra_agents": [-1, 0]}))


def heights(axes):
    """Of each line of steps, which has three corners to an interval."""
    return np.array([line.get_ydata()[::3] for line in axes.lines])


def texts(figure):
    return " ".join(text.get_text() for text in figure.texts)


def test_four_panels_over_time_cut_at_the_day_as_given(days):
    figure = qj.plot(days, lines="extra_agents")
    calls, agents, orbit, level = figure.axes
    assert "factor on demand = 1." in texts(figure) and "First attempts" in calls.get_ylabel()
    assert heights(agents).tolist() == [[4, 4, 0, 0, 4, 4], [5, 5, 0, 0, 5, 5]]
    np.testing.assert_array_equal(heights(orbit), days["mean_orbit"].sel(demand=1))
    np.testing.assert_array_equal(heights(level), days["service_level"].sel(demand=1))
    np.testing.assert_allclose(heights(qj.plot(days).axes[0])[:, 0], [24, 30, 36])


def test_whole_days_are_drawn_as_any_sweep(days):
    for options in ({"measures": "overall_asa"}, {"measures": "asa", "x": "demand"}):
        (axes,) = qj.plot(days, **options).axes
        found = [line.get_ydata() for line in axes.lines]
        np.testing.assert_array_equal(found, days["overall_asa"].T)


def test_a_design_is_a_band():
    configuration = closed_day(
        day={"demand": {"start": 0.9, "stop": 1.1}}, design={"method": "sobol", "samples": 16}
    )
    result = qj.sweep(configuration)
    orbit = qj.plot(result).axes[2]
    np.testing.assert_allclose(heights(orbit)[0], result["mean_orbit"].median("sample"))
    with pytest.raises(qj.InputError, match="Use -x demand"):
        qj.plot(result, lines="demand")


def test_many_dates_show_the_busiest_or_the_one_asked_for(days):
    one = days.isel(demand=0, extra_agents=0, interval=np.tile(np.arange(6), 10))
    starts = np.datetime64("2026-03-02", "ns") + np.arange(60) * np.timedelta64(4, "h")
    rates = np.where(np.arange(60) == 20, 9.0, 1.0)
    long = one.assign_coords(start=("interval", starts), arrival_rate=("interval", rates))
    assert "Thursday 2026-03-05" in texts(qj.plot(long))
    assert heights(qj.plot(long, at={"day": "2026-03-03"}).axes[3]).shape == (1, 6)


def test_a_sampled_rule_is_a_parameter_of_a_design(days):
    rules = ("sample", np.array(["offered", "answered", "offered"], object))
    design = days.isel(extra_agents=0).swap_dims(demand="sample")
    figure = qj.plot(design.assign_coords(service_level_rule=rules), measures="overall_asa")
    assert [axes.get_xlabel() for axes in figure.axes] == ["Factor on demand", "Service level rule"]


def test_a_varied_rule_has_its_own_name_in_a_study():
    configuration = closed_day(
        model={"service_level_rule": ["offered", "answered"]},
        output={"measures": "service_level"},
        sensitivity={"samples": 8},
    )
    figure = qj.plot(qj.sensitivity(configuration))
    assert [x.get_text() for x in figure.axes[0].get_yticklabels()] == ["Service level rule"]
    assert "whole day" in texts(figure)
