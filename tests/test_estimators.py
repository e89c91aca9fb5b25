"""Predictions, estimates, bases, exact limits and failures of the two estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer

from callbacktest import CallbackDRM, CallbackELRTest
from callbacktest.datasets import make_callback_data
from callbacktest.exceptions import DataWarning

import oracle
from helpers import as_counts, discrete_survey


def test_probabilities_follow_from_the_parameters():
    X, y = make_callback_data([500, 900], random_state=0)
    model = CallbackDRM("log", "identity").fit(X, y)
    seen, group = X["outcome"].notna().to_numpy(), y["group"].to_numpy()
    values, rows = X["outcome"][seen].to_numpy(), np.arange(seen.sum())
    prior = np.array([[500], [900]]) * np.exp(np.r_[[[0, 0]], model.theta_] @ [values**0, values])
    stages = oracle.stage_chances(model.alpha_[..., None] + (model.beta_ * np.log(values))[:, None])
    unseen = [500, 900] * (1 - model.eta_) / np.sum([500, 900] * (1 - model.eta_))

    assert_allclose(model.predict_proba(X)[seen], (prior / prior.sum(axis=0)).T)
    assert_allclose(model.predict_proba([np.nan]), [unseen])
    assert (model.predict(X) == model.predict_proba(X).argmax(axis=1)).all()
    assert_allclose(model.response_proba(values), 1 - stages[:, -1].T)
    weights = model.nonresponse_weights(X, y)
    assert_allclose(weights[seen], 1 / (1 - stages[group[seen], -1, rows]))
    assert not weights[~seen].any()
    joint = stages[:, :-1] * prior[:, None]
    own = joint[group[seen], y["attempt"][seen] - 1, rows] / joint.sum(axis=(0, 1))
    assert model.score(X, y) == pytest.approx(np.log(np.r_[own, unseen[group[~seen]]]).mean())


def test_weighted_score_equals_repeated_rows():
    X, y = discrete_survey()
    model = CallbackDRM().fit(X, y)
    assert model.score(*as_counts(X, y)) == pytest.approx(model.score(X, y))


def test_complete_data_is_logistic_regression():
    rng = np.random.default_rng(0)
    group = rng.integers(3, size=600)
    X = rng.normal(size=(600, 2)) + 0.3 * group[:, None]
    # In such large units the slopes are too small for the penalty to matter.
    logistic = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(1000 * X, group)
    model = CallbackDRM().fit(X, group)
    assert_allclose(model.predict_proba(X), logistic.predict_proba(1000 * X), atol=1e-6)
    assert_allclose(model.mean(), pd.DataFrame(X).groupby(group).mean().T, atol=1e-6)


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


def test_information_criteria(fitted):
    assert fitted.bic_ == pytest.approx(-2 * fitted.loglik_ + 7 * np.log(1800))
    assert fitted.null_model_.aic_ == pytest.approx(-2 * fitted.null_model_.loglik_ + 2 * 6)
    assert not fitted.null_model_.theta_.any()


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
    assert "dropped as redundant" in test.summary()


def test_a_transformer_is_cloned_and_sees_frequencies():
    X, y = make_callback_data(1500, outcomes=stats.gamma(3), random_state=0)
    X, spline = np.ceil(X * 4), SplineTransformer(n_knots=3, knots="quantile")
    rows, counted = (CallbackELRTest("log", spline).fit(*data) for data in ((X, y), as_counts(X, y)))
    assert rows.df_ == 4
    assert counted.statistic_ == pytest.approx(rows.statistic_)
    assert not hasattr(spline, "n_features_in_")


@pytest.mark.parametrize("solver", ["newton", "em"])
def test_empty_stages_and_full_response_are_exact_limits(solver):
    X, y = discrete_survey(3, 3)
    keep = ~((y["group"] == 0) & (y["attempt"] == 2)) & ~((y["group"] == 2) & X["outcome"].isna())
    X, y = X[keep], y[keep]
    model = CallbackDRM(solver=solver).fit(X, y)
    assert model.converged_
    assert (model.alpha_[0, 1], model.alpha_[2, 2], model.eta_[2]) == (-np.inf, np.inf, 1)
    assert np.isinf(model.alpha_).sum() == 2
    assert model.loglik_ == pytest.approx(oracle.maximum(X, y, np.arange(3) > 0), abs=2e-3)
    assert_allclose(model.response_proba([3])[0, 2], 1)
    assert model.coef_table()["se"].isna().sum() == 2


def test_a_group_that_all_answered_at_once_has_no_slope(example):
    X, y = example
    keep = (y["region"] == "North") | (y["attempt"] == 1)
    model = CallbackDRM("log", "log").fit(X[keep], y[keep])
    assert model.converged_
    assert list(np.isnan(model.beta_[:, 0])) == [False, True]


def test_a_group_with_one_stage_is_flagged(example):
    X, y = example
    with pytest.warns(DataWarning, match="group 'South' answered at a single stage"):
        test = CallbackELRTest("log", "log").fit(X, y.assign(attempt=y["attempt"].where(y["region"] == "North", 1)))
    assert "single stage" in " ".join(test.summary().split())


@pytest.mark.parametrize("by", ["group", "attempt"])
def test_separation_is_reported_wherever_numbers_appear(by):
    X, y = make_callback_data(200, outcomes=stats.uniform(1), random_state=0)
    # Nonrespondents would overlap with late respondents, so group 1 has none.
    keep = X["outcome"].notna() | (y["group"] == 0)
    X, y = X.add(2 * y[by], axis=0)[keep], y[keep]
    with pytest.warns(ConvergenceWarning, match="separation.*simpler bases"):
        test = CallbackELRTest().fit(X, y)
    assert not test.converged_
    assert "No conclusion" in test.summary()
    for method in ("mean", "coef_table", "pairwise_tests", "test"):
        with pytest.warns(ConvergenceWarning):
            result = getattr(test, method)()
    assert not result.converged


@pytest.mark.parametrize("solver", ["newton", "em"])
def test_running_out_of_iterations(example, solver):
    with pytest.warns(ConvergenceWarning, match="within 1 iterations. Raise max_iter"):
        model = CallbackDRM("log", "log", solver=solver, max_iter=1, tol=1e-30).fit(*example)
    assert not model.converged_


def test_small_pvalues_keep_their_digits():
    X, y, counts = as_counts(*discrete_survey())
    small, tiny = (CallbackELRTest().fit(X, y, counts * times) for times in (5000, 10**8))
    assert 0 < small.pvalue_ < 1e-20
    assert small.pvalue_ == pytest.approx(stats.chi2.sf(small.statistic_, 1), rel=1e-10, abs=0)
    assert f"{small.pvalue_:.3e}" in small.summary()
    log10 = (np.log(2) + special.log_ndtr(-np.sqrt(tiny.statistic_))) / np.log(10)
    assert tiny.statistic_ == pytest.approx(small.statistic_ * 20_000, rel=1e-7)
    assert tiny.test().log10_pvalue == pytest.approx(log10, abs=1e-6)
    assert f"{10 ** (log10 % 1):.3f}e{int(log10 // 1)}" in tiny.summary()


def test_summary(fitted, example):
    summary = fitted.summary()
    lines = [line.split() for line in summary.splitlines()]
    counts = pd.crosstab(example[1]["attempt"].fillna(0), example[1]["region"])
    assert ["Attempt", "2", *map(str, counts.loc[2])] in lines
    assert ["Nonrespondents", *map(str, counts.loc[0])] in lines
    assert ["Statistic", f"{fitted.statistic_:.6f}"] in lines
    assert "nonrespondent exactly when income is missing" in summary
    assert "!" not in summary
    assert repr(summary) == str(summary)
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()


def test_summary_html_keeps_labels_as_text(example):
    X, y = example
    page = CallbackDRM().fit(X, y.replace({"North": "<b>N</b>"})).summary()._repr_html_()
    assert "&lt;b&gt;N" in page
    assert "<b>" not in page


def test_concentrated_mass_is_flagged():
    X, y = make_callback_data(1500, beta=-2.5, alpha=[[-2, -2]], random_state=1)
    assert "A few respondents carry" in CallbackELRTest("log", "log").fit(X, y).summary()
