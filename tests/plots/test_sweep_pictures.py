import numpy as np
import pytest

import qbdjax as qj
from tests.plot_cases import design, fail, line, sweep, words

RATES = np.linspace(10, 20, 11)


def test_few_values_make_lines_with_plain_names_and_units():
    figure = qj.plot(sweep(agents=[50, 60], arrival_rate=RATES))
    level, asa = figure.axes
    np.testing.assert_array_equal(line(asa, "60"), np.column_stack([RATES, range(11, 22)]))
    assert " ".join(asa.get_xlabel().split()) == "Arrival rate of first attempts (per min)"
    assert asa.get_ylabel() == "Average speed of answer (min)"
    assert level.yaxis.get_major_formatter()(0.25) == "25%"


def test_two_long_axes_make_a_heat_map_in_rising_order():
    result = sweep(arrival_rate=RATES[::-1], agents=np.arange(50, 60))
    axes = qj.plot(result, measures="asa").axes[0]
    assert axes.get_ylabel() == "Agents"
    np.testing.assert_array_equal(axes.collections[0].get_array(), result["asa"].values[::-1].T)


def test_other_axes_are_cut_in_the_middle_and_named():
    result = sweep(feedback_prob=[0, 0.1, 0.2], agents=[50, 55, 60, 65], arrival_rate=RATES)
    figure = qj.plot(result, measures="asa")
    assert line(figure.axes[0], "50")[0, 1] == 44
    assert "= 10%" in words(figure)


def test_a_slice_is_picked_in_any_unit():
    result = sweep(feedback_prob=[0, 0.1, 0.2], agents=[50, 55, 60, 65], arrival_rate=RATES)
    at = {"arrival_rate": "720/h", "feedback_prob": "0%,20%"}
    axes = qj.plot(result, measures="asa", x="agents", at=at).axes[0]
    assert line(axes, "20%").tolist() == [[50, 90], [55, 101], [60, 112], [65, 123]]


def test_points_that_are_not_ok_are_marked_on_lines():
    result = fail(fail(sweep(arrival_rate=RATES), 2, arrival_rate=10), 1, arrival_rate=9)
    figure = qj.plot(result, measures="asa")
    marks = {x.get_marker(): x.get_xdata().tolist() for x in figure.axes[0].lines[1:]}
    assert marks == {"o": [19], "x": [20]}
    assert "Of 11 points in view: 1 inaccurate, 1 unstable." in words(figure)


def test_thinning_a_large_map_hides_no_failed_point():
    result = sweep(arrival_rate=np.arange(1.0, 2001), agents=np.arange(1, 11))
    figure = qj.plot(fail(result, 3, arrival_rate=1001, agents=4), measures="asa")
    (hatched,) = [each for each in figure.axes[0].collections if each.get_hatch()]
    (corners,) = [path.vertices for path in hatched.get_paths()]
    np.testing.assert_allclose(corners[:4].mean(0), [1002, 5], rtol=0.005)
    assert "400 of 2,000 values" in words(figure)


def test_a_design_is_drawn_against_each_parameter():
    result = design(20)
    rate, agents = qj.plot(result, measures="asa").axes
    for axes, key in ((rate, "arrival_rate"), (agents, "agents")):
        dots = axes.collections[0].get_offsets()
        np.testing.assert_array_equal(dots, np.column_stack([result[key], result["asa"]]))
    coloured = qj.plot(result, measures="asa", x="agents", y="arrival_rate").axes[0]
    np.testing.assert_array_equal(coloured.collections[0].get_array(), result["asa"])


def test_names_make_bars_and_stay_plain_text(tmp_path):
    names = [r"$\frac$", "_low", "a\nb"]
    qj.plot(sweep(patience=names), tmp_path / "bars.svg", measures="asa", title="$5 to $^")
    assert "<!-- $5 to $^ -->" in (tmp_path / "bars.svg").read_text("utf-8")
    figure = qj.plot(sweep(patience=names, arrival_rate=RATES), measures="asa")
    assert [text.get_text().strip() for text in figure.legends[0].texts][1:] == ["_low", "a b"]


def test_a_single_centre_is_given_in_figures():
    assert "50%" in words(qj.plot(sweep()))


@pytest.mark.parametrize("options", [{}, {"log": True}, {"y": "agents", "log": True}])
def test_a_sweep_with_no_good_point_still_draws(tmp_path, options):
    result = fail(sweep(agents=[50, 60], arrival_rate=RATES), 2)
    assert "22 unstable" in words(qj.plot(result, tmp_path / "a.svg", measures="asa", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "servce_level"}, "Did you mean 'service_level'"),
        ({"x": "agent"}, "Did you mean 'agents'"),
        ({"x": "service_time"}, "fixed at 5 min"),
        ({"x": "agents", "y": "agents"}, "two axes"),
        ({"y": "agents", "lines": "agents"}, "one of the two"),
        ({"at": {"agents": 70}}, "runs from 50 to 60"),
        ({"at": {"arrival_rate": "5 kg"}}, "arrival_rate"),
        ({"at": {"agents": []}}, "empty"),
    ],
)
def test_a_request_that_cannot_be_met_is_named(options, message):
    with pytest.raises(qj.InputError, match=message):
        qj.plot(sweep(agents=[50, 60], arrival_rate=RATES), **options)
