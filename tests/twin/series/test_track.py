import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from twin.series.track import Track

SAMPLES = st.tuples(st.sampled_from([0, 0, 0, 7]), st.integers(1, 150), st.integers(-9, 9))


@given(st.lists(SAMPLES, min_size=1, max_size=20), st.integers(-70, 200))
def test_means_equal_those_of_the_series_written_out_second_by_second(samples, start):
    gaps, lengths, values = np.array(samples).T
    ends = np.cumsum(gaps + lengths)
    seconds = np.full(4000, np.nan)
    for end, length, value in zip(ends, lengths, values, strict=True):
        seconds[end - length : end] = value
    expected = seconds[np.arange(start, start + 480)].reshape(8, 60).mean(axis=1)
    assert_allclose(Track(ends - lengths, ends, values.astype(float)).over(start, 60, 8), expected, atol=1e-12)


def test_a_value_on_its_own_interval_comes_back_exactly():
    values = np.random.default_rng(0).normal(size=50)
    assert_array_equal(Track.regular(900, 900, values).over(900, 900, 50), values)


def test_a_sample_that_is_still_running_has_no_value():
    track = Track.regular(0, 3600, np.array([1.0, 2.0]))
    assert_array_equal(track.over(0, 1800, 4, ended_by=5400), [1, 1, np.nan, np.nan])
