import numpy as np

from qbdjax.model.timeline import Timeline

# Rows of 10 s that start at 50, 0, 10 and 40: a gap of 20 s follows the second in time.
TIMELINE = Timeline.of(np.array([50.0, 0, 10, 40]), 10)


def test_rows_come_in_the_order_of_time_with_a_gap_as_one_interval():
    assert TIMELINE.length.tolist() == [10, 10, 20, 10, 10]
    assert TIMELINE.spread(np.array([4, 1, 2, 3])).tolist() == [1, 2, 0, 3, 4]
    assert TIMELINE.carried(np.array([np.nan, np.nan, 2, 3])).tolist() == [2, 2, 2, 3, 3]
    assert TIMELINE.rows_before().tolist() == [3, 1, 1, 3]


def test_a_gap_can_be_cut_into_equal_intervals():
    assert TIMELINE.in_steps(10).spread(np.array([4, 1, 2, 3])).tolist() == [1, 2, 0, 0, 3, 4]
