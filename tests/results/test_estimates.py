"""Population means, quantiles and distribution functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data

from helpers import discrete_survey


def test_estimates_recover_the_population_and_not_the_respondents():
    laws = [stats.gamma(2.8), stats.gamma(2.5)]
    X, y = make_callback_data(100_000, outcomes=laws, beta=-1, random_state=0)
    model = CallbackDRM("log", "log").fit(X, y)
    assert (X["outcome"].groupby(y["group"]).mean() < [2.6, 2.3]).all()
    assert_allclose(model.mean(), [2.8, 2.5], atol=0.04)
    assert_allclose(model.quantile([0.1, 0.5]), np.transpose([law.ppf([0.1, 0.5]) for law in laws]), atol=0.04)
    assert_allclose(model.cdf([1, 3]), np.transpose([law.cdf([1, 3]) for law in laws]), atol=0.01)


def test_cdf_and_quantile_are_inverse_step_functions():
    model = CallbackDRM().fit(*discrete_survey())
    assert_allclose(model.cdf([0.5, 1, 1.5, 6, np.nan])[0], [0, *[model.masses_[0, 0]] * 2, 1, np.nan])
    steps = model.cdf(np.arange(1, 6))[1].to_numpy()
    assert list(model.quantile([0, *steps, 1])[1]) == [1, 1, 2, 3, 4, 5, 6]
    assert list(model.quantile(steps + 1e-6)[1]) == [2, 3, 4, 5, 6]
    with pytest.raises(ValueError, match="from 0 to 1"):
        model.quantile(50)


def test_vector_outcome():
    X, y = make_callback_data(
        3000,
        outcomes=lambda rng, size: rng.normal([0, 5], size=(size, 2)),
        r_basis="identity",
        beta=[[-0.5, 0.1]],
        random_state=0,
    )
    test = CallbackELRTest().fit(X, y)
    assert (test.df_, test.beta_.shape) == (2, (2, 2))
    assert_allclose(test.mean(), [[0, 0], [5, 5]], atol=0.1)
    assert_allclose(test.quantile(0.5, outcome="outcome_1"), 5, atol=0.1)
    assert test.statistic_ == pytest.approx(
        CallbackELRTest().fit(X @ np.array([[1, 2], [3, -1]]), y).statistic_, abs=1e-6
    )
    with pytest.raises(ValueError, match="Choose one outcome"):
        test.cdf(0)
