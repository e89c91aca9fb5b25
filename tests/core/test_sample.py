"""Collapsing outcomes to their support."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from callbacktest._core.units import Units, find_support


@pytest.mark.slow
@given(
    st.lists(
        st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.0, 1 + 2e-16, 1 + 5e-16]), min_size=1
    )
)
def test_support_is_the_sorted_distinct_values(values):
    values = np.array(values)
    support, order, point = find_support(values[None])
    assert_array_equal(support[0], np.unique(values))
    assert_array_equal(support[0, point], values[order])


def test_support_separates_values_that_differ_in_the_last_bit():
    values = 1 + np.random.default_rng(0).permutation(1000) * np.finfo(float).eps
    assert_array_equal(find_support(values[None])[0][0], np.sort(values))


def test_several_sets_of_weights_are_tabulated_as_each_is_alone():
    rng = np.random.default_rng(0)
    # Ten of the rows are outside the analysis.
    rows, weights = rng.permutation(100), rng.integers(5, size=(3, 100)).astype(float)
    units = Units(rows[:60], *rng.integers(6, size=(2, 60)), rows[60:90], rng.integers(24, size=30), (2, 3, 7), 2)
    for together, alone in zip(units.tabulate(weights), zip(*map(units.tabulate, weights), strict=True), strict=True):
        assert_array_equal(together, np.concatenate(alone))
