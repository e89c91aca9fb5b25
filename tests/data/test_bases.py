"""Bases of every kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

from callbacktest import CallbackELRTest
from callbacktest.datasets import make_callback_data

from helpers import as_counts


@pytest.mark.parametrize(
    "basis",
    [PolynomialFeatures(2), ("identity", "square", lambda y: 3 * y - y**2 + 7), [lambda y: np.c_[y * 0, y], np.square]],
)
def test_redundant_columns_are_dropped(basis):
    X, y = make_callback_data(800, outcomes=stats.gamma(3), random_state=0)
    test, plain = (CallbackELRTest(each, each).fit(X, y) for each in (basis, ("identity", "square")))
    assert test.df_ == 2
    assert test.statistic_ == pytest.approx(plain.statistic_, abs=1e-7)
    assert_allclose(test.theta_, plain.theta_, atol=1e-6)
    assert "dropped as redundant" in test.summary(details=True)


def test_a_transformer_is_cloned_and_sees_frequencies():
    X, y = make_callback_data(1500, outcomes=stats.gamma(3), random_state=0)
    X, spline = np.ceil(X * 4), SplineTransformer(n_knots=3, knots="quantile")
    rows, counted = (CallbackELRTest("log", spline).fit(*data) for data in ((X, y), as_counts(X, y)))
    assert rows.df_ == 4
    assert counted.statistic_ == pytest.approx(rows.statistic_)
    assert not hasattr(spline, "n_features_in_")
