import numpy as np
import pytest

import qbdjax as qj
from tests.plot_cases import intervals, levels, line, words


def test_a_plan_shows_agents_in_order_of_time():
    figure = qj.plot(intervals("plan", 1).isel(interval=[2, 0, 1]))
    _, agents, level = figure.axes
    assert levels(agents, "on the phones") == [10, 20, 30]
    assert levels(agents, "scheduled, after shrinkage") == [20, 40, 60]
    assert level.get_ylabel() == "Service level"
    assert "Shrinkage: 50%" in words(figure)


def test_a_plan_shows_its_targets_and_no_measure_where_nobody_calls():
    plan = intervals("plan", 1, targets="service_level>=20%, asa<=1.5 min")
    plan["asa"] = ("interval", [0.0, 40.0, 80.0], {"units": "s"})
    plan["calls"][0] = 0
    *_, level, asa = qj.plot(plan).axes
    assert (line(level, "target")[0, 1], line(asa, "target")[0, 1]) == (0.2, 90)
    np.testing.assert_array_equal(asa.lines[0].get_ydata()[::3], [np.nan, 40, 80])


def test_a_long_plan_shows_each_days_peak_and_the_busiest_day():
    figure = qj.plot(intervals("plan", 10))
    assert levels(figure.axes[2], "on the phones") == list(range(30, 301, 30))
    assert levels(figure.axes[3], "on the phones") == [100, 200, 300]
    assert "Wednesday 2024-01-10" in words(figure)


def test_one_day_can_be_picked():
    plan = intervals("plan", 10)
    assert levels(qj.plot(plan, at={"day": "2024-01-02"}).axes[1], "on the phones") == [20, 40, 60]
    with pytest.raises(qj.InputError, match="from 2024-01-01 to 2024-01-10"):
        qj.plot(plan, at={"day": "2024-02-02"})
    with pytest.raises(qj.InputError, match="no option 'x'"):
        qj.plot(plan, x="agents")


def test_a_fit_shows_observed_against_fitted_and_the_patience_curve():
    figure = qj.plot(intervals("fit", 1, converged=0))
    dots, patience, _ = figure.axes
    assert dots.collections[0].get_offsets().tolist() == [[4, 5], [8, 10], [12, 15]]
    assert line(patience, "fitted")[:, 1].tolist() == [1, 0.6, 0.3]
    assert line(patience, "Kaplan-Meier, from the log")[:, 1].tolist() == [1, 0.5, 0.4]
    assert patience.get_xlabel() == "Time on hold (min)"
    assert "did not converge" in words(figure)
    assert "weibull, not estimated" in words(figure)


def test_days_compare_the_same_intervals_on_both_sides():
    prediction = intervals("prediction", 10)
    prediction["observed_abandoned"][[2, 3, 4, 5]] = np.nan
    _, _, abandoned, _, level, _ = qj.plot(prediction).axes
    assert levels(abandoned, "predicted")[:3] == [12, 48, 72]
    np.testing.assert_array_equal(line(abandoned, "observed")[:3, 1], [15, np.nan, 90])
    np.testing.assert_allclose(levels(level, "predicted"), (90 + 120 + 90) / 600)


@pytest.mark.parametrize("kind", ["plan", "fit", "prediction"])
def test_intervals_without_times_and_failed_ones_are_drawn(kind):
    result = intervals(kind, 1).drop_vars("start")
    result["status"][1] = 1
    figure = qj.plot(result, log=True)
    assert figure.axes[-1].get_xlabel() == "Interval"
    assert "Of 3 intervals: 1 inaccurate." in words(figure)
    assert "inaccurate" in [text.get_text() for text in figure.legends[0].texts]


def test_a_steady_plan_is_drawn_beside_what_it_delivers():
    plan = intervals("plan", 1)
    plan["transient_service_level"] = plan["service_level"] - 0.25
    axes = qj.plot(plan, measures="service_level").axes[-1]
    promised, delivered = (levels(axes, x) for x in ("promised", "delivered through the day"))
    np.testing.assert_allclose(promised, plan["service_level"])
    np.testing.assert_allclose(delivered, plan["service_level"] - 0.25)
