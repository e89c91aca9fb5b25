"""Pairwise tests and the bootstrap test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import CallbackELRTest
from callbacktest._inference.homogeneity import holm

import oracle
from helpers import discrete_survey, fieldwork_survey, reference


@pytest.mark.slow
def test_pairs_are_tested_inside_the_joint_model():
    X, y = discrete_survey(n_groups=4)
    test = CallbackELRTest().fit(X, y)
    table = test.pairwise_tests()
    assert len(table) == 6
    for row in table.itertuples():
        tied = oracle.maximum(X, y, ~np.isin(np.arange(4), [row.group_1, row.group_2]))
        assert row.statistic == pytest.approx(2 * (test.loglik_ - tied), abs=1e-4)
    assert_allclose(table["pvalue"], stats.chi2.sf(table["statistic"], 1))
    assert table["pvalue_holm"].min() == pytest.approx(6 * table["pvalue"].min())


def test_one_pair_is_the_overall_test(fitted):
    assert fitted.pairwise_tests()[["statistic", "pvalue_holm"]].to_numpy().tolist() == [
        [fitted.statistic_, fitted.pvalue_]
    ]


def test_holm():
    assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])
    assert_allclose(holm(np.array([np.nan, 0.01, 0.7])), [np.nan, 0.03, 1])


@pytest.mark.slow
def test_bootstrap_test_resamples_the_null():
    X, y, bases = reference("lognormal")
    test = CallbackELRTest(*bases).fit(X, y)
    result = test.test("bootstrap", 599, 0)
    assert (result.statistic, result.n_resamples, result.n_failed) == (test.statistic_, 599, 0)
    assert result.pvalue == pytest.approx(test.pvalue_, abs=0.025)
    assert "599 bootstrap resamples" in test.summary(result)


@pytest.mark.parametrize("call", [{"calibration": "exact"}, {"calibration": "bootstrap", "n_resamples": 0}])
def test_bad_arguments(fitted, call):
    with pytest.raises(ValueError, match="must be"):
        fitted.test(**call)


@pytest.mark.slow
def test_pairs_with_refusals_and_uneven_effort():
    X, y = fieldwork_survey(n_groups=3)
    full = oracle.fieldwork_maximum(X, y, np.arange(3) > 0)
    for row in CallbackELRTest().fit(X, y).pairwise_tests().itertuples():
        tied = oracle.fieldwork_maximum(X, y, ~np.isin(np.arange(3), [row.group_1, row.group_2]))
        assert row.statistic == pytest.approx(2 * (full - tied), abs=1e-4)
