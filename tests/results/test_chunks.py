import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qbdjax.results.chunks import Chunks


@given(st.lists(st.integers(1, 9), max_size=4), st.integers(1, 200), st.sets(st.integers(0, 3)))
def test_boxes_cover_each_point_once_and_keep_to_their_size(shape, most, thin):
    chunks, visits = Chunks.of_at_most(most, shape, thin), np.zeros(shape, int)
    for index in range(len(chunks)):
        visits[chunks.slices(index)] += 1
        assert 1 <= chunks.points_in(index) <= most
    assert (visits == 1).all()
    assert all(size == 1 for axis, size in enumerate(chunks.size) if axis in thin)


def test_the_last_axes_stay_whole_and_the_next_is_split_evenly():
    assert Chunks.of_at_most(1000, (7, 11, 10, 10)).size == (1, 6, 10, 10)
