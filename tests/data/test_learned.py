"""The bases "rank" and "categories"."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from callbacktest import BasisSelector, CallbackDRM, CallbackELRTest, SurveyDesign
from callbacktest.datasets import make_callback_data

from helpers import as_counts, discrete_survey


def ranked(X, y, **options):
    return CallbackELRTest("rank", "rank").fit(X, y, **options)


def test_rank_is_the_scaled_mid_rank(example):
    X, y = example
    by_hand = CallbackELRTest().fit((X.rank() - 0.5) / X.count(), y)
    test = ranked(X, y)
    assert_allclose([test.statistic_, *test.phi_.ravel()], [by_hand.statistic_, *by_hand.phi_.ravel()], atol=1e-7)
    assert ranked(-1 / X, y).statistic_ == pytest.approx(test.statistic_, abs=1e-9)
    new = [1, 30_000.5, 1e9]
    shares = [0.5 / X.count().item(), (X <= 30_000.5).sum().item() / X.count().item(), 1 - 0.5 / X.count().item()]
    assert_allclose(test.response_proba(new), by_hand.response_proba(shares))


def test_ranks_follow_frequencies_and_design_weights():
    X, y = discrete_survey()
    X_few, y_few, counts = as_counts(X, y)
    assert_allclose(ranked(X_few, y_few, sample_weight=counts).phi_, ranked(X, y).phi_, atol=1e-7)
    assert_allclose(ranked(X_few, y_few, design=SurveyDesign(counts)).phi_, ranked(X, y).phi_, atol=1e-6)


def test_each_column_of_a_vector_outcome_is_ranked_alone():
    X, y = make_callback_data(500, outcomes=lambda rng, size: rng.poisson(4, (size, 2)), r_basis="rank", random_state=0)
    assert ranked(X, y).statistic_ == pytest.approx(CallbackELRTest().fit(X.rank(), y).statistic_, abs=1e-7)


def test_categories_on_complete_data_is_the_g_test():
    X, y = discrete_survey(n_groups=3)
    seen = X["outcome"].notna()
    test = CallbackELRTest(q_basis="categories").fit(X[seen], y["group"][seen])
    table = pd.crosstab(X["outcome"], y["group"])
    expected = stats.chi2_contingency(table, lambda_="log-likelihood")
    assert (test.statistic_, test.df_) == (pytest.approx(expected.statistic), expected.dof)
    assert_allclose(test.proportions(), table / table.sum(), atol=1e-7)
    with pytest.raises(ValueError, match=r"\(2.5\) is outside the domain"):
        test.predict_proba([2.5])


@pytest.mark.slow
def test_both_serve_in_a_grid_and_too_many_categories_are_refused(example):
    X, y = make_callback_data(4000, outcomes=stats.randint(1, 4), beta=[[1, -1]], r_basis="categories", random_state=0)
    selector = BasisSelector(CallbackELRTest(q_basis="rank"), {"r_basis": ["rank", "categories"]}).fit(X, y)
    assert selector.best_params_ == {"r_basis": "categories"}
    assert selector.test("bootstrap", 19, 0).pvalue > 0.05
    with pytest.raises(ValueError, match=r"at most 50 values.*Use 'rank'"):
        CallbackDRM("categories").fit(*example)
