"""The inner problem."""

import numpy as np
from numpy.testing import assert_array_equal

from callbacktest._core.multipliers import solve_each


def test_a_singular_system_spares_the_rest_of_its_batch():
    solved = solve_each(np.array([2 * np.eye(2), np.ones((2, 2))]), np.ones((2, 2, 1)))
    assert_array_equal(solved[..., 0], [[0.5, 0.5], [np.nan, np.nan]])
