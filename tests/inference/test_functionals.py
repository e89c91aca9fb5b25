"""Summaries of a fitted distribution."""

import numpy as np
import pytest

from callbacktest._inference.functionals import gini


def test_gini_is_half_the_relative_mean_difference():
    rng = np.random.default_rng(0)
    values, masses = rng.gamma(2, size=30), rng.dirichlet(np.ones(30))
    direct = masses @ np.abs(values[:, None] - values) @ masses / (2 * masses @ values)
    assert gini(values, masses[None]) == pytest.approx([direct])
    assert np.isnan(gini(values - 1, masses[None])).all()
