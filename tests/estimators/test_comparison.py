"""The rival tests."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackELRTest, compare_tests, simulate_power

from helpers import as_counts, discrete_survey


def test_rivals_are_scipys_tests_on_respondents():
    X, y = discrete_survey()
    seen = X["outcome"].notna()
    first, second = (values for _, values in X["outcome"][seen].groupby(y["group"]))
    expected = [
        CallbackELRTest().fit(X, y).pvalue_,
        stats.ttest_ind(first, second, equal_var=False).pvalue,
        stats.mannwhitneyu(first, second).pvalue,
        stats.ks_2samp(first, second).pvalue,
        CallbackELRTest().fit(X[seen], y["group"][seen]).pvalue_,
    ]
    assert_allclose(compare_tests(X, y)["pvalue"], expected, rtol=1e-6)
    X, y, counts = as_counts(X, y)
    assert_allclose(compare_tests(X, y, sample_weight=counts)["pvalue"], expected, rtol=1e-6)


def test_rivals_for_three_groups():
    X, y = discrete_survey(n_groups=3)
    samples = [values.dropna() for _, values in X["outcome"].groupby(y["group"])]
    table = compare_tests(X, y)
    assert_allclose(table["pvalue"][1:3], [stats.f_oneway(*samples).pvalue, stats.kruskal(*samples).pvalue])


@pytest.mark.slow
def test_size_holds_where_the_rivals_fail():
    table = simulate_power(400, beta=[-1, 0], n_simulations=100, rivals=True, random_state=0).set_index("test")
    assert table["power"].iloc[0] < 0.12
    assert (table["power"].iloc[1:] > 0.5).all()
    assert_allclose(table["se"], np.sqrt(table["power"] * (1 - table["power"]) / 100))
